"""The nonlinear half of an iteration, from a subproblem's solution to the next reference.

The *defect* is how far a flight ends from the linear prediction. The stages are:
accept or damp the step; linearize again; correct the defect; and record why each deputy needs
another solve. Each writes into the engine's own iterate.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.batches import SolvedBatch, Unsolved
from guidance.scp.differential_correction import ON_BOUND, differential_correction
from guidance.scp.iterate import Iterate, Reason
from guidance.scp.ocp import Ocp
from guidance.scp.relinearization import relinearized

# A bound that moves by more than this share makes the solve that it held back out of date.
_MOVED_BOUND = 3e-4
# A correction that leaves more than this share of the defect shows that the response is off.
_SLOW = 0.3
# A step counts as at least this share of the delta-v, so that a last small one is not damped.
_LEAST_STEP = 1e-3
_BOUND_RELAXATION = 0.35
_FARTHEST = 10.0  # semi-major axes
# Zeroing can take away a trim that is needed, so it stops after this many unsettled solves.
_ZEROING_STEPS = 2


@dataclass(frozen=True, eq=False)
class _Solved:
    """What a solve was given and gave back. Arrays have a row for each of `deputies`."""

    deputies: Indices
    delta_v: Array
    bounds_m_s: Array
    is_on_bound: Mask
    """(rows, steps)"""
    spent_m_s: Array
    """On the reference."""
    had_own_response: Mask


def take_step(
    problem: Ocp, iterate: Iterate, batch: SolvedBatch, may_correct: bool
) -> tuple[Iterate, float]:
    """Return the iterate with a batch's solution, and the largest defect that is left, in m."""
    if not np.count_nonzero(batch.solved):
        return iterate, 0.0
    solved = _read(problem, iterate, batch)
    deputies = solved.deputies

    is_damped = _accept_or_damp(
        problem, iterate, deputies, _zeroed(iterate, deputies, solved.delta_v)
    )

    iterate, is_renewed = relinearized(iterate, deputies)

    defects_m = _defects_m(iterate, deputies)
    if may_correct:
        iterate = _correct(problem, iterate, deputies, defects_m)
    has_defect = defects_m > problem.accuracy_m
    # Solve after solve that leaves a defect shows that the response is off.
    if np.count_nonzero(is_slow := has_defect & (iterate.unsettled[deputies] > 2)):
        iterate = relinearized(iterate, deputies, is_slow)[0]
    is_renewed = is_renewed | (iterate.linearization.own[deputies] > solved.had_own_response)

    _record_reasons(problem, iterate, solved, has_defect, is_damped, is_renewed)
    close_steps(problem, iterate, deputies, solved.bounds_m_s == 0)
    iterate.solves[deputies] += 1
    return iterate, float(defects_m.max())


def close_steps(
    problem: Ocp, iterate: Iterate, deputies: Indices, before: Mask | None = None
) -> None:
    """Zero the bounds where the paths allow no thrust, and ask for a solve of whom that concerns.

    `before` were closed in the last solve. After a few solves they stay so, which ends any cycle.
    """
    if (closed := problem.closed_steps(deputies, iterate.paths.take(deputies, 0))) is None:
        return
    has_changed = np.zeros(len(deputies), dtype=bool)
    if before is not None:
        closed |= before & (iterate.solves[deputies, None] >= iterate.settings.free_solves)
        has_changed |= (before & ~closed & (iterate.bounds_m_s[deputies] > 0)).any(axis=1)
    iterate.bounds_m_s[deputies] = np.where(closed, 0.0, iterate.bounds_m_s[deputies])
    has_changed |= (closed & iterate.delta_v[deputies, :, :3].any(axis=2)).any(axis=1)
    iterate.reasons[deputies[has_changed]] |= Reason.CLOSED_STEPS


def _read(problem: Ocp, iterate: Iterate, batch: SolvedBatch) -> _Solved:
    """Take a batch's duals and its expected residuals, and return the rest of it."""
    deputies = batch.subproblem.deputies[batch.solved]
    delta_v = batch.answer.delta_v[batch.solved]
    bounds = iterate.bounds_m_s.take(deputies, 0)
    _take_duals(iterate, batch, deputies)
    _note_shortfall(iterate, deputies, delta_v, batch.is_soft)
    return _Solved(
        deputies=deputies,
        delta_v=delta_v,
        bounds_m_s=bounds,
        is_on_bound=problem.fleet_of(deputies).peak(delta_v) > bounds * (1 - ON_BOUND),
        spent_m_s=batch.subproblem.spent_m_s[batch.solved],
        had_own_response=iterate.linearization.own[deputies],
    )


def _record_reasons(
    problem: Ocp,
    iterate: Iterate,
    solved: _Solved,
    has_defect: Mask,
    is_damped: Mask,
    is_renewed: Mask,
) -> None:
    """Say why each deputy needs another solve. With any reason, this one counts as unsettled."""
    rows, settings = solved.deputies, iterate.settings
    # These make the solve itself out of date.
    outdated = _bounds_have_moved(iterate, solved) * int(Reason.MOVED_BOUNDS)
    if np.count_nonzero(is_renewed):
        spent = iterate.spent_m_s[rows]
        is_settled = np.isclose(spent, solved.spent_m_s, settings.settled_fuel_share, 0)
        outdated[is_renewed & ~is_settled] |= Reason.NEW_RESPONSE
    outdated *= iterate.unsettled[rows] < settings.max_bound_updates
    outdated |= is_damped * int(Reason.DAMPED_STEP)
    iterate.reasons[rows] = reasons = outdated | has_defect * int(Reason.DEFECT)
    if np.count_nonzero(is_unsettled := reasons > 0):
        _count_unsettled(iterate, rows[is_unsettled], solved.bounds_m_s[is_unsettled])
    if np.count_nonzero(is_short := iterate.has_shortfall[rows]):
        # Falling short on a response or on bounds that have since changed proves nothing.
        short = rows[is_short]
        iterate.shortfalls[short] += outdated[is_short] == 0
        if problem.miss_weight is None:
            tries_again = iterate.shortfalls[short] < settings.shortfall_solves
            iterate.reasons[short] = tries_again * int(Reason.SHORTFALL)


def _take_duals(iterate: Iterate, batch: SolvedBatch, deputies: Indices) -> None:
    answer = batch.answer
    iterate.duals[deputies] = answer.duals[batch.solved]
    for placed, duals, slacks in zip(
        batch.subproblem.placed, answer.cut_duals, answer.cut_slacks_m, strict=True
    ):
        placed.cuts.duals[placed.which] = np.where(np.isnan(duals), 0.0, duals)
        placed.cuts.slacks_m[placed.which] = np.where(np.isnan(slacks), 0.0, slacks)


def _zeroed(iterate: Iterate, deputies: Indices, delta_v: Array) -> Array:
    """Return the commands without those that are only the solver's tolerance."""
    transfer = iterate.transfer
    sizes = transfer.fleet_of(deputies).sizes(delta_v)
    may_zero = iterate.may_zero[deputies]
    if delta_v.shape[2] > 3:
        # Where another input does most of the work, that trims, and a tiny thrust is round-off.
        sizes[:, :, 3:] = np.abs(delta_v[:, :, 3:])
        may_zero |= sizes[:, :, 3:].max(axis=(1, 2)) > sizes[:, :, :3].max(axis=(1, 2))
    zero = zero_thresholds_m_s(iterate, deputies, delta_v, sizes) * may_zero
    zero = np.maximum(zero, 1e-6 * transfer.accuracy_m / transfer.time_scale_s)
    return np.where(sizes < zero[:, None, None], 0.0, delta_v)


def zero_thresholds_m_s(iterate: Iterate, deputies: Indices, delta_v: Array, sizes: Array) -> Array:
    """Return the size under which each deputy's commands are round-off."""
    largest = sizes.max(axis=(1, 2))
    whole = np.minimum(iterate.transfer.effort_m_s(deputies, delta_v) / 4, 1e3 * largest)
    return np.asarray(iterate.settings.zero_share * np.maximum(largest, whole))


def _bounds_have_moved(iterate: Iterate, solved: _Solved) -> Mask:
    """Return whose solve was held back by a control bound that the new masses have moved."""
    if not np.count_nonzero(solved.is_on_bound):
        return np.zeros(len(solved.deputies), dtype=bool)
    now = iterate.bounds_m_s.take(solved.deputies, 0)
    then = solved.bounds_m_s
    has_moved = (now > then * (1 + _MOVED_BOUND)) | (now < then * (1 - _MOVED_BOUND))
    return np.asarray((solved.is_on_bound & has_moved).any(axis=1))


def _count_unsettled(iterate: Iterate, deputies: Indices, solved_bounds: Array) -> None:
    iterate.unsettled[deputies] += 1
    iterate.may_zero[deputies] &= iterate.unsettled[deputies] < _ZEROING_STEPS
    # Near the limit of what thrust can do, less fuel means more mass and lower bounds, and so more
    # fuel. Moving the bounds only part of the way ends that swing.
    swings = iterate.unsettled[deputies] > iterate.settings.free_solves
    swings &= np.isfinite(solved_bounds).all(axis=1)
    change = iterate.bounds_m_s[deputies[swings]] - solved_bounds[swings]
    iterate.bounds_m_s[deputies[swings]] -= (1 - _BOUND_RELAXATION) * change


def _note_shortfall(iterate: Iterate, deputies: Indices, delta_v: Array, is_soft: bool) -> None:
    """Record the terminal residual that the solve expects these commands to leave."""
    iterate.has_shortfall[deputies], iterate.planned_residuals[deputies] = False, 0.0
    if is_soft:
        transfer = iterate.transfer
        moved = iterate.linearization.effect(deputies, delta_v - iterate.delta_v[deputies])
        expected = (iterate.residuals(deputies) - moved) * transfer.has_goal[deputies, None]
        iterate.has_shortfall[deputies] = short = (
            iterate.reachable_m(deputies, expected) > transfer.accuracy_m
        )
        iterate.planned_residuals[deputies] = expected * short[:, None]


def _fly(problem: Ocp, iterate: Iterate, deputies: Indices, delta_v: Array) -> None:
    delta_v, iterate.bounds_m_s[deputies] = problem.admissible(deputies, delta_v)
    iterate.delta_v[deputies] = delta_v
    iterate.paths[deputies] = problem.fly(deputies, delta_v)


def _accept_or_damp(problem: Ocp, iterate: Iterate, deputies: Indices, delta_v: Array) -> Mask:
    """Take and fly the commands. Return who took only part of the step to them.

    A deputy that is linearized about its own path, and not about the chief's, halves a step whose
    defect is out of proportion to it.
    """
    linear = iterate.linearization
    start = iterate.delta_v.take(deputies, 0)
    shares = np.ones(len(deputies))
    at = linear.own[deputies].nonzero()[0]
    before = iterate.paths.take(deputies, 0)
    _fly(problem, iterate, deputies, delta_v)
    for _ in range(iterate.settings.max_halvings):
        if not len(at):
            break
        own = deputies[at]
        change = iterate.delta_v[deputies[at]] - start[at]
        moved = problem.model.difference(
            problem.final_chief_eci, before[at, problem.arrival_node], iterate.arrivals_rtn[own]
        )
        repair = _repair_m_s(iterate, own, moved - linear.effect(own, change))
        whole = problem.effort_m_s(own, iterate.delta_v[own])
        size = problem.effort_m_s(own, change) + _LEAST_STEP * whole
        # Halving helps only against curvature, which a short way does not have.
        way_m = np.abs(iterate.paths[own, :, :3] - before[at, :, :3]).max(axis=(1, 2))
        is_linear = problem.nonlinearity(way_m) < iterate.settings.shared_response_error
        at = at[~(is_linear | (repair <= size / 2))]
        shares[at] /= 2
        if len(at):
            _fly(
                problem,
                iterate,
                deputies[at],
                start[at] + shares[at, None, None] * (delta_v - start)[at],
            )
    reach = np.abs(iterate.paths[deputies, : problem.arrival_node + 1, :3])
    farthest = np.inf if problem.linear else _FARTHEST * problem.model.chief.a_m
    if not reach.max() < farthest:
        raise Unsolved(deputies[~(reach.max(axis=(1, 2)) < farthest)], "diverged")
    return np.asarray(shares < 1)


def _defects_m(iterate: Iterate, deputies: Indices) -> Array:
    """Return how far each flight ends from the linear prediction."""
    defects = iterate.reachable_m(deputies, iterate.defects_rtn(deputies))
    if np.count_nonzero(is_lost := np.isnan(defects)):
        raise Unsolved(deputies[is_lost], "diverged")
    return defects


def _correct(problem: Ocp, iterate: Iterate, deputies: Indices, defect: Array) -> Iterate:
    """Correct and fly again while that helps, updating `defect`. Return the iterate.

    With its own response renewed each time, a deputy's corrections are Newton's method.
    """
    at = np.arange(len(deputies))
    most = iterate.settings.max_corrections
    for done in range(2 * most):
        at = at[defect[at] > problem.accuracy_m]
        if done >= most:
            at = at[iterate.linearization.own[deputies[at]]]
        if not len(at):
            break
        corrected, works = differential_correction(problem, iterate, deputies[at])
        if len(at := at[works]):
            _fly(problem, iterate, deputies[at], corrected[works])
            left = _defects_m(iterate, deputies[at])
            is_slow = left > _SLOW * defect[at]
            defect[at] = left
            # A correction is too small to take a deputy away from the chief.
            if np.count_nonzero(is_slow | iterate.linearization.own[deputies[at]]):
                iterate = relinearized(iterate, deputies[at], is_slow)[0]
                defect[at] = _defects_m(iterate, deputies[at])
    return iterate


def _repair_m_s(iterate: Iterate, deputies: Indices, errors_rtn: Array) -> Array:
    """Return about the delta-v that would mend these errors of the final state."""
    whitened = iterate.linearization.stacked("whiten", deputies) @ errors_rtn[:, :, None]
    return np.asarray(np.linalg.norm(whitened, axis=(1, 2)) * np.sqrt(iterate.transfer.open_count))
