"""Lower bounds on delta-v, from weak duality.

For any vector y, changing the final state by d takes sizes s[k] with sum s[k] |G[k]' y| >= y'd.
The cheapest such sizes fill the burns of greatest |G[k]' y| up to their bounds. G[k]' y is
Lawden's primer vector.
"""

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.duality.control_grid import ControlGrid, primer_sizes
from guidance.duality.dual_solver import dual_bounds
from guidance.duality.knapsack import fill_each
from guidance.scp.engine import ScpResult

_TOLERANCE = 1e-4
_PROBE_SHARE = 0.1
# Curvature that does this share of the work for nothing voids a bound. So does any that is as
# large as the work, since it may help in another direction.
_HELPING_SHARE = 0.02


def delta_v_bounds(result: ScpResult) -> Array:
    """Return each deputy's least delta-v on these steps, for the change that its commands make.

    `result` is of a least-fuel problem, whose duals are the y that is used.
    """
    problem, iterate = result.problem, result.iterate
    linear, fleet, spent = iterate.linearization, problem.fleet, iterate.spent_m_s
    limits = problem.outer_bounds(problem.everyone, spent)
    bounds = np.zeros(len(fleet))
    work = (iterate.duals * linear.effect(problem.everyone, iterate.delta_v)).sum(axis=1)
    work = np.where(problem.has_inputs, work, np.abs(work))
    limits[iterate.bounds_m_s == 0] = 0
    for kind, rows, per_axis in linear.groups_by_norm(fleet):
        # Inputs other than thrust do their work for nothing.
        free = np.einsum("nr,kri->nki", iterate.duals[rows], linear.terminals[kind].gains[:, :, 3:])
        work[rows] -= (np.maximum(free, 0) * problem.input_limits_m_s[rows]).sum(axis=(1, 2))
        sizes = primer_sizes(fleet, rows[0], linear.terminals[kind].gains, iterate.duals[rows])
        bounds[rows] = fill_each(sizes, limits[rows].repeat(1 + 2 * per_axis, axis=1), work[rows])
    if len(rows := np.flatnonzero(linear.own & problem.has_goal & ~problem.has_inputs)):
        # These duals are of an earlier response.
        changes = linear.effect(rows, iterate.delta_v[rows])
        better = best_bounds(ControlGrid(problem, linear), rows, changes, spent[rows])[0]
        bounds[rows] = np.maximum(bounds[rows], better)
    return np.asarray(np.minimum(bounds, spent))


def bounds_hold(result: ScpResult) -> bool:
    """Return whether a least-fuel result's linearization can speak for the plans that cost less.

    It cannot if another lap count was promising and is unsolved, or if the motion is too curved.
    With F the final state, curvature does the work y'(F(u + du) + F(u - du) - 2 F(u)) / 2, which
    the bound does not count. That is measured by flying, and is scaled as a square to du = u.
    """
    problem, iterate = result.problem, result.iterate
    rows = np.flatnonzero(iterate.linearization.own & problem.has_goal)
    if result.has_unsolved_laps or not len(rows):
        return not result.has_unsolved_laps
    remainders = np.zeros(len(rows))
    arrivals = iterate.arrivals_rtn[rows]
    for scale in (1 - _PROBE_SHARE, 1 + _PROBE_SHARE):
        probed = problem.fly(rows, scale * iterate.delta_v[rows])[:, problem.arrival_node]
        moved = problem.model.difference(problem.final_chief_eci, arrivals, probed)
        remainders += np.vecdot(iterate.duals[rows], moved) / 2
    rounding = np.abs(iterate.duals[rows] / problem.to_metres).sum(axis=1) * problem.accuracy_m
    whole = _PROBE_SHARE**2 * problem.effort_m_s(rows, iterate.delta_v[rows])
    helps = remainders > _HELPING_SHARE * whole + rounding
    return not (helps | (np.abs(remainders) > whole + rounding)).any()


def best_bounds(
    controls: ControlGrid, deputies: Indices, changes_rtn: Array, spent_m_s: Array | float = np.inf
) -> tuple[Array, Array]:
    """Return the bound on making each change (deputies, 6), and its y, by maximizing over y.

    A bound holds for plans that spend at most `spent_m_s`, and is infinite if none can do it.
    """
    linear = controls.linearization
    limits = controls.bounds_m_s(deputies, spent_m_s)
    bounds, duals = np.zeros(len(deputies)), np.zeros((len(deputies), 6))
    for kind, at, per_axis in linear.groups_by_norm(controls.problem.fleet, deputies):
        terminal = linear.terminals[kind]
        changes = (changes_rtn[at] @ terminal.whiten.T)[:, None]
        found, whitened = dual_bounds(terminal, per_axis, limits[at], changes, _TOLERANCE)
        bounds[at] = found[:, 0]
        duals[at] = whitened[:, 0] @ terminal.whiten
    return bounds, duals
