"""The nonlinear half of an iteration: fly the solved commands, and correct their defect."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.step import Step, Unsolved

# A command within this share of a bound or a floor is on it.
_ON_BOUND = 1e-4
# A bound that moves by more than this share makes the solve that it held back out of date.
_MOVED_BOUND = 3e-4


def adopt(problem: Ocp, iterate: Iterate, step: Step, may_correct: bool) -> float:
    """Write a step's solution into the iterate. Return the largest defect that is left, in m."""
    answer, solved, settings = step.answer, step.solved, iterate.settings
    if not solved.any():
        return 0.0
    for placed, duals, slacks in zip(
        step.subproblem.placed, answer.cut_duals, answer.cut_slacks_m, strict=True
    ):
        placed.cuts.duals[placed.which] = np.nan_to_num(duals)
        placed.cuts.slacks_m[placed.which] = np.nan_to_num(slacks)
    rows, delta_v = step.subproblem.deputies[solved], answer.delta_v[solved]
    iterate.duals[rows] = answer.duals[solved]
    iterate.short[rows], iterate.planned_residuals[rows] = False, 0.0
    if step.is_soft:
        moved = iterate.linearization.effect(rows, delta_v - iterate.delta_v[rows])
        expected = (iterate.residuals(rows) - moved) * problem.has_goal[rows, None]
        iterate.short[rows] = short = iterate.reachable_m(rows, expected) > problem.accuracy_m
        iterate.planned_residuals[rows] = expected * short[:, None]

    solved_bounds, sizes = iterate.bounds_m_s[rows], problem.fleet.take(rows).sizes(delta_v)
    # Zeroing can take away a trim that is needed, so after two setbacks it is left in.
    zero = settings.zero_share * sizes.max(axis=(1, 2)) * (iterate.setbacks[rows] < 2)
    zero = np.maximum(zero, 1e-6 * problem.accuracy_m / problem.time_scale_s)
    defect = _fly(problem, iterate, rows, np.where(sizes < zero[:, None, None], 0.0, delta_v))
    if may_correct:
        _correct(problem, iterate, rows, defect)

    was_bound = sizes.max(axis=2) > solved_bounds * (1 - _ON_BOUND)
    has_moved = ~np.isclose(iterate.bounds_m_s[rows], solved_bounds, rtol=_MOVED_BOUND, atol=0)
    is_dated = (was_bound & has_moved).any(axis=1)
    is_dated &= iterate.setbacks[rows] < settings.max_bound_updates
    due = (defect > problem.accuracy_m) | is_dated
    iterate.setbacks[rows] += due
    iterate.shortfalls[rows] += iterate.short[rows]
    if problem.miss_weight is None:
        may_retry = iterate.shortfalls[rows] < settings.shortfall_solves
        due = np.where(iterate.short[rows], may_retry, due)
    iterate.due[rows] = due
    iterate.solves[rows] += 1
    return float(defect.max())


def _fly(problem: Ocp, iterate: Iterate, rows: Indices, delta_v: Array) -> Array:
    """Take these commands, and return each defect: how far the flight ends from the prediction."""
    iterate.delta_v[rows], iterate.bounds_m_s[rows] = problem.admissible(rows, delta_v)
    iterate.paths[rows] = paths = problem.fly(rows, iterate.delta_v[rows])
    reach = np.abs(paths[:, : problem.arrival_node + 1, :3]).max(axis=(1, 2))
    is_near = reach < (np.inf if problem.linear else problem.model.chief.a_m)
    if not is_near.all():
        raise Unsolved(rows[~is_near], "diverged")
    return iterate.reachable_m(rows, iterate.residuals(rows) - iterate.planned_residuals[rows])


def _correct(problem: Ocp, iterate: Iterate, rows: Indices, defect: Array) -> None:
    """Correct and fly again while that helps, updating `defect`."""
    hopeful = np.ones(len(rows), dtype=bool)
    for _ in range(iterate.settings.max_corrections):
        hopeful &= defect > problem.accuracy_m
        if not hopeful.any():
            break
        corrected, works = _differential_correction(iterate, rows[hopeful])
        hopeful[hopeful] = works
        if works.any():
            defect[hopeful] = _fly(problem, iterate, rows[hopeful], corrected[works])


def _differential_correction(iterate: Iterate, rows: Indices) -> tuple[Array, Mask]:
    """Return commands that cancel the defect with the burns already there, and where that works.

    The change du minimizes sum |du[k]|^2 / |u[k]| subject to G du = defect. Weighting by each
    burn's size keeps the fuel optimal to first order. A burn on a bound or a floor can only turn.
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
    weighted = free * (sizes * ~(held & per_axis) * transfer.enabled[rows])[:, :, None]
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
