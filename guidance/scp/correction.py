"""The nonlinear half of an iteration: fly the solved commands, and correct their defect."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.batches import SolvedBatch, Unsolved
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.own_linearization import relinearized

# A command within this share of a bound or a floor is on it.
_ON_BOUND = 1e-4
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
    if not solved.any():
        return iterate, 0.0
    rows, delta_v = batch.subproblem.deputies[solved], batch.answer.delta_v[solved]
    was_own = iterate.linearization.own[rows]
    _take_duals(iterate, batch, rows)
    _note_shortfall(iterate, rows, delta_v, batch.is_soft)
    solved_bounds, sizes = iterate.bounds_m_s[rows], problem.fleet.take(rows).sizes(delta_v)
    # Zeroing can take away a trim that is needed, so after two setbacks it is left in.
    every = np.maximum(sizes, np.abs(delta_v))
    # Where another input does most of the work, that trims, and a tiny thrust is only round-off.
    is_trimmed = every[:, :, 3:].max(axis=(1, 2), initial=0) > every[:, :, :3].max(axis=(1, 2))
    may_zero = (iterate.setbacks[rows] < 2) | is_trimmed
    zero = settings.zero_share * every.max(axis=(1, 2)) * may_zero
    zero = np.maximum(zero, 1e-6 * problem.accuracy_m / problem.time_scale_s)
    delta_v = np.where(every < zero[:, None, None], 0.0, delta_v)
    is_damped = _fly_damped(problem, iterate, rows, delta_v)
    iterate, is_renewed = relinearized(iterate, rows)
    defect = _defects_m(iterate, rows)
    if may_correct:
        iterate = _correct(problem, iterate, rows, defect)
    # Solve after solve that leaves a defect shows that the chief's response is off.
    if (is_slow := (iterate.setbacks[rows] > 2) & (defect > problem.accuracy_m)).any():
        iterate = relinearized(iterate, rows, is_slow)[0]
    is_renewed |= iterate.linearization.own[rows] & ~was_own

    was_bound = sizes.max(axis=2) > solved_bounds * (1 - _ON_BOUND)
    bounds = iterate.bounds_m_s[rows]
    has_moved = (bounds > solved_bounds * (1 + _MOVED_BOUND)) | (
        bounds < solved_bounds * (1 - _MOVED_BOUND)
    )
    is_dated = (was_bound & has_moved).any(axis=1)
    if is_renewed.any():
        before, spent = batch.subproblem.spent_m_s[solved], iterate.spent_m_s[rows]
        is_dated |= is_renewed & ~np.isclose(spent, before, settings.settled_fuel_share, 0)
    is_dated &= iterate.setbacks[rows] < settings.max_bound_updates
    due = (defect > problem.accuracy_m) | is_dated | is_damped
    iterate.setbacks[rows] += due
    # Near the limit of what thrust can do, less fuel means more mass and lower bounds, and so more
    # fuel. Moving the bounds only part of the way ends that swing.
    swings = (
        due
        & (iterate.setbacks[rows] > settings.free_solves)
        & np.isfinite(solved_bounds).all(axis=1)
    )
    change = iterate.bounds_m_s[rows[swings]] - solved_bounds[swings]
    iterate.bounds_m_s[rows[swings]] -= (1 - _BOUND_RELAXATION) * change
    # Falling short on a response or on bounds that have since changed proves nothing.
    iterate.shortfalls[rows] += iterate.short[rows] & ~is_dated & ~is_damped
    if problem.miss_weight is None:
        may_retry = iterate.shortfalls[rows] < settings.shortfall_solves
        due = np.where(iterate.short[rows], may_retry, due)
    iterate.due[rows] = due
    close_steps(problem, iterate, rows, solved_bounds == 0)
    iterate.solves[rows] += 1
    return iterate, float(defect.max())


def close_steps(problem: Ocp, iterate: Iterate, rows: Indices, before: Mask | None = None) -> None:
    """Zero the bounds where the paths allow no thrust, and mark as due whom that concerns.

    `before` were closed in the last solve. After a few solves they stay so, which ends any cycle.
    """
    if (closed := problem.closed_steps(rows, iterate.paths[rows])) is None:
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
    iterate.delta_v[rows], iterate.bounds_m_s[rows] = problem.admissible(rows, delta_v)
    iterate.paths[rows] = problem.fly(rows, iterate.delta_v[rows])


def _fly_damped(problem: Ocp, iterate: Iterate, rows: Indices, delta_v: Array) -> Mask:
    """Take and fly the commands. Return who took only part of the step to them.

    A deputy with its own response halves a step whose defect is out of proportion to it.
    """
    linear, start, shares = iterate.linearization, iterate.delta_v[rows], np.ones(len(rows))
    at, before = np.flatnonzero(linear.own[rows]), iterate.paths[rows]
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
    reach = np.abs(iterate.paths[rows, : problem.arrival_node + 1, :3]).max(axis=(1, 2))
    if not (
        is_near := reach < (np.inf if problem.linear else _FARTHEST * problem.model.chief.a_m)
    ).all():
        raise Unsolved(rows[~is_near], "diverged")
    return np.asarray(shares < 1)


def _defects_m(iterate: Iterate, rows: Indices) -> Array:
    """Return how far each flight ends from the linear prediction."""
    defects = iterate.reachable_m(rows, iterate.residuals(rows) - iterate.planned_residuals[rows])
    if np.isnan(defects).any():
        raise Unsolved(rows[np.isnan(defects)], "diverged")
    return defects


def _correct(problem: Ocp, iterate: Iterate, rows: Indices, defect: Array) -> Iterate:
    """Correct and fly again while that helps, updating `defect`. Return the iterate.

    With its own response renewed each time, a deputy's corrections are Newton's method.
    """
    hopeful, most = np.ones(len(rows), dtype=bool), iterate.settings.max_corrections
    for done in range(2 * most):
        hopeful &= (defect > problem.accuracy_m) & (iterate.linearization.own[rows] | (done < most))
        if not hopeful.any():
            break
        corrected, works = _differential_correction(iterate, rows[hopeful])
        hopeful[hopeful] = works
        if works.any():
            _fly(problem, iterate, rows[hopeful], corrected[works])
            is_slow = _defects_m(iterate, rows[hopeful]) > _SLOW * defect[hopeful]
            iterate = relinearized(iterate, rows[hopeful], is_slow)[0]
            defect[hopeful] = _defects_m(iterate, rows[hopeful])
    return iterate


def _repair_m_s(iterate: Iterate, rows: Indices, errors_rtn: Array) -> Array:
    """Return about the delta-v that would mend these errors of the final state."""
    whitened = iterate.linearization.stacked("whiten", rows) @ errors_rtn[:, :, None]
    steps = iterate.transfer.open_inputs.any(axis=1).sum()
    return np.asarray(np.linalg.norm(whitened, axis=(1, 2)) * np.sqrt(steps))


def _differential_correction(iterate: Iterate, rows: Indices) -> tuple[Array, Mask]:
    """Return commands that cancel the defect with the burns already there, and where that works.

    The change du minimizes sum |du[k]|^2 / |u[k]| subject to G du = defect. Weighting by each
    burn's size keeps the fuel optimal to first order. A burn on a bound or a floor can only turn.
    Any other input is weighted by its room to the nearer end of its range.
    """
    transfer, delta_v = iterate.transfer, iterate.delta_v[rows]
    fleet = transfer.fleet.take(rows)
    sizes, per_axis = fleet.sizes(delta_v), fleet.per_axis[:, None, None]
    held = sizes > iterate.bounds_m_s[rows, :, None] * (1 - _ON_BOUND)
    if transfer.floors is not None:
        held |= sizes < fleet.sizes(transfer.floors[rows]) * (1 + _ON_BOUND)
    terminal = iterate.linearization.stacked("rows", rows)
    along = np.divide(delta_v, sizes, np.zeros_like(sizes), where=held & (sizes > 0))
    free = terminal - (terminal @ along[..., None]) * (along * ~per_axis)[:, :, None]
    weights, others = sizes * ~(held & per_axis), delta_v[:, :, 3:]
    weights[:, :, 3:] = np.minimum(others, transfer.input_limits_m_s[rows] - others)
    weighted = free * (weights * transfer.enabled[rows])[:, :, None]
    flat = weighted.transpose(0, 2, 1, 3).reshape(len(rows), 6, -1)
    gramian = flat @ terminal.transpose(0, 1, 3, 2).reshape(len(rows), -1, 6)
    ridge = 1e-12 * np.trace(gramian, axis1=1, axis2=2) + 1e-100
    errors = iterate.residuals(rows) - iterate.planned_residuals[rows]
    defect = iterate.linearization.stacked("whiten", rows) @ errors[:, :, None]
    dual = np.linalg.solve(gramian + ridge[:, None, None] * np.eye(6), defect)
    change = (dual.transpose(0, 2, 1) @ flat).reshape(delta_v.shape)
    left = np.abs(defect - gramian @ dual).max(axis=(1, 2))
    works = left < 0.1 * np.abs(defect).max(axis=(1, 2))
    largest = iterate.settings.largest_correction_share * np.abs(delta_v).sum(axis=(1, 2))
    return delta_v + change, works & (np.abs(change).sum(axis=(1, 2)) < largest)
