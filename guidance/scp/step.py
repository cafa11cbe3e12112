"""The nonlinear half of an iteration: fly the solved commands, and correct their defect."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.batches import SolvedBatch, Unsolved
from guidance.scp.differential_correction import ON_BOUND, differential_correction
from guidance.scp.iterate import Iterate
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


def adopt(
    problem: Ocp, iterate: Iterate, batch: SolvedBatch, may_correct: bool
) -> tuple[Iterate, float]:
    """Write a batch's solution into the iterate's arrays, and its duals into the cuts.

    Returns the iterate with any new responses, and the largest defect that is left, in metres.
    """
    solved, settings = batch.solved, iterate.settings
    if not np.count_nonzero(solved):
        return iterate, 0.0
    rows, delta_v = batch.subproblem.deputies[solved], batch.answer.delta_v[solved]
    was_own, solved_bounds = iterate.linearization.own[rows], iterate.bounds_m_s.take(rows, 0)
    was_bound = problem.fleet_of(rows).peak(delta_v) > solved_bounds * (1 - ON_BOUND)
    _take_duals(iterate, batch, rows)
    _note_shortfall(iterate, rows, delta_v, batch.is_soft)
    is_damped = _fly_damped(problem, iterate, rows, _zeroed(iterate, rows, delta_v))
    iterate, is_renewed = relinearized(iterate, rows)
    defect = _defects_m(iterate, rows)
    if may_correct:
        iterate = _correct(problem, iterate, rows, defect)
    # Solve after solve that leaves a defect shows that the chief's response is off.
    is_off = defect > problem.accuracy_m
    if np.count_nonzero(is_slow := is_off & (iterate.setbacks[rows] > 2)):
        iterate = relinearized(iterate, rows, is_slow)[0]
    is_renewed = is_renewed | (iterate.linearization.own[rows] > was_own)

    is_dated = _bounds_have_moved(iterate, rows, solved_bounds, was_bound)
    if np.count_nonzero(is_renewed):
        before, spent = batch.subproblem.spent_m_s[solved], iterate.spent_m_s[rows]
        is_dated |= is_renewed & ~np.isclose(spent, before, settings.settled_fuel_share, 0)
    is_stale = (is_dated & (iterate.setbacks[rows] < settings.max_bound_updates)) | is_damped
    iterate.due[rows] = due = is_off | is_stale
    if np.count_nonzero(due):
        _note_setbacks(iterate, rows[due], solved_bounds[due])
    if np.count_nonzero(is_short := iterate.short[rows]):
        # Falling short on a response or on bounds that have since changed proves nothing.
        short = rows[is_short]
        iterate.shortfalls[short] += ~is_stale[is_short]
        if problem.miss_weight is None:
            iterate.due[short] = iterate.shortfalls[short] < settings.shortfall_solves
    close_steps(problem, iterate, rows, solved_bounds == 0)
    iterate.solves[rows] += 1
    return iterate, float(defect.max())


def close_steps(problem: Ocp, iterate: Iterate, rows: Indices, before: Mask | None = None) -> None:
    """Zero the bounds where the paths allow no thrust, and mark as due whom that concerns.

    `before` were closed in the last solve. After a few solves they stay so, which ends any cycle.
    """
    if (closed := problem.closed_steps(rows, iterate.paths.take(rows, 0))) is None:
        return
    if before is not None:
        closed |= before & (iterate.solves[rows, None] >= iterate.settings.free_solves)
        iterate.due[rows] |= (before & ~closed & (iterate.bounds_m_s[rows] > 0)).any(axis=1)
    iterate.bounds_m_s[rows] = np.where(closed, 0.0, iterate.bounds_m_s[rows])
    iterate.due[rows] |= (closed & iterate.delta_v[rows, :, :3].any(axis=2)).any(axis=1)


def _take_duals(iterate: Iterate, batch: SolvedBatch, rows: Indices) -> None:
    answer = batch.answer
    iterate.duals[rows] = answer.duals[batch.solved]
    for placed, duals, slacks in zip(
        batch.subproblem.placed, answer.cut_duals, answer.cut_slacks_m, strict=True
    ):
        placed.cuts.duals[placed.which] = np.where(np.isnan(duals), 0.0, duals)
        placed.cuts.slacks_m[placed.which] = np.where(np.isnan(slacks), 0.0, slacks)


def _zeroed(iterate: Iterate, rows: Indices, delta_v: Array) -> Array:
    """Return the commands without those that are only the solver's tolerance."""
    transfer = iterate.transfer
    sizes = transfer.fleet_of(rows).sizes(delta_v)
    # Zeroing can take away a trim that is needed, so after two setbacks it is left in.
    may_zero = iterate.setbacks[rows] < 2
    if delta_v.shape[2] > 3:
        # Where another input does most of the work, that trims, and a tiny thrust is round-off.
        sizes[:, :, 3:] = np.abs(delta_v[:, :, 3:])
        may_zero |= sizes[:, :, 3:].max(axis=(1, 2)) > sizes[:, :, :3].max(axis=(1, 2))
    zero = zero_thresholds_m_s(iterate, rows, delta_v, sizes) * may_zero
    zero = np.maximum(zero, 1e-6 * transfer.accuracy_m / transfer.time_scale_s)
    return np.where(sizes < zero[:, None, None], 0.0, delta_v)


def zero_thresholds_m_s(iterate: Iterate, rows: Indices, delta_v: Array, sizes: Array) -> Array:
    """Return the size under which each deputy's commands are round-off."""
    largest = sizes.max(axis=(1, 2))
    whole = np.minimum(iterate.transfer.effort_m_s(rows, delta_v) / 4, 1e3 * largest)
    return np.asarray(iterate.settings.zero_share * np.maximum(largest, whole))


def _bounds_have_moved(iterate: Iterate, rows: Indices, solved: Array, was_bound: Mask) -> Mask:
    """Return whose solve was held back by a control bound that the new masses have moved."""
    if not np.count_nonzero(was_bound):
        return np.zeros(len(rows), dtype=bool)
    bounds = iterate.bounds_m_s.take(rows, 0)
    has_moved = (bounds > solved * (1 + _MOVED_BOUND)) | (bounds < solved * (1 - _MOVED_BOUND))
    return np.asarray((was_bound & has_moved).any(axis=1))


def _note_setbacks(iterate: Iterate, rows: Indices, solved_bounds: Array) -> None:
    iterate.setbacks[rows] += 1
    # Near the limit of what thrust can do, less fuel means more mass and lower bounds, and so more
    # fuel. Moving the bounds only part of the way ends that swing.
    swings = iterate.setbacks[rows] > iterate.settings.free_solves
    swings &= np.isfinite(solved_bounds).all(axis=1)
    change = iterate.bounds_m_s[rows[swings]] - solved_bounds[swings]
    iterate.bounds_m_s[rows[swings]] -= (1 - _BOUND_RELAXATION) * change


def _note_shortfall(iterate: Iterate, rows: Indices, delta_v: Array, is_soft: bool) -> None:
    """Record the terminal residual that the solve expects these commands to leave."""
    iterate.short[rows], iterate.planned_residuals[rows] = False, 0.0
    if is_soft:
        transfer = iterate.transfer
        moved = iterate.linearization.effect(rows, delta_v - iterate.delta_v[rows])
        expected = (iterate.residuals(rows) - moved) * transfer.has_goal[rows, None]
        iterate.short[rows] = short = iterate.reachable_m(rows, expected) > transfer.accuracy_m
        iterate.planned_residuals[rows] = expected * short[:, None]


def _fly(problem: Ocp, iterate: Iterate, rows: Indices, delta_v: Array) -> None:
    delta_v, iterate.bounds_m_s[rows] = problem.admissible(rows, delta_v)
    iterate.delta_v[rows], iterate.paths[rows] = delta_v, problem.fly(rows, delta_v)


def _fly_damped(problem: Ocp, iterate: Iterate, rows: Indices, delta_v: Array) -> Mask:
    """Take and fly the commands. Return who took only part of the step to them.

    A deputy with its own response halves a step whose defect is out of proportion to it.
    """
    linear, start, shares = iterate.linearization, iterate.delta_v.take(rows, 0), np.ones(len(rows))
    at, before = linear.own[rows].nonzero()[0], iterate.paths.take(rows, 0)
    _fly(problem, iterate, rows, delta_v)
    for _ in range(iterate.settings.max_halvings):
        if not len(at):
            break
        own, change = rows[at], iterate.delta_v[rows[at]] - start[at]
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
                rows[at],
                start[at] + shares[at, None, None] * (delta_v - start)[at],
            )
    reach = np.abs(iterate.paths[rows, : problem.arrival_node + 1, :3])
    farthest = np.inf if problem.linear else _FARTHEST * problem.model.chief.a_m
    if not reach.max() < farthest:
        raise Unsolved(rows[~(reach.max(axis=(1, 2)) < farthest)], "diverged")
    return np.asarray(shares < 1)


def _defects_m(iterate: Iterate, rows: Indices) -> Array:
    """Return how far each flight ends from the linear prediction."""
    defects = iterate.reachable_m(rows, iterate.defects_rtn(rows))
    if np.count_nonzero(is_lost := np.isnan(defects)):
        raise Unsolved(rows[is_lost], "diverged")
    return defects


def _correct(problem: Ocp, iterate: Iterate, rows: Indices, defect: Array) -> Iterate:
    """Correct and fly again while that helps, updating `defect`. Return the iterate.

    With its own response renewed each time, a deputy's corrections are Newton's method.
    """
    at, most = np.arange(len(rows)), iterate.settings.max_corrections
    for done in range(2 * most):
        at = at[defect[at] > problem.accuracy_m]
        if done >= most:
            at = at[iterate.linearization.own[rows[at]]]
        if not len(at):
            break
        corrected, works = differential_correction(iterate, rows[at])
        if len(at := at[works]):
            _fly(problem, iterate, rows[at], corrected[works])
            left = _defects_m(iterate, rows[at])
            is_slow, defect[at] = left > _SLOW * defect[at], left
            # A correction is too small to take a deputy away from the chief.
            if np.count_nonzero(is_slow | iterate.linearization.own[rows[at]]):
                iterate = relinearized(iterate, rows[at], is_slow)[0]
                defect[at] = _defects_m(iterate, rows[at])
    return iterate


def _repair_m_s(iterate: Iterate, rows: Indices, errors_rtn: Array) -> Array:
    """Return about the delta-v that would mend these errors of the final state."""
    whitened = iterate.linearization.stacked("whiten", rows) @ errors_rtn[:, :, None]
    return np.asarray(np.linalg.norm(whitened, axis=(1, 2)) * np.sqrt(iterate.transfer.open_count))
