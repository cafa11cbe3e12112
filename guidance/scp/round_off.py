"""Takes the solver's round-off out of a finished plan, so that it is never flown as thrust.

An interior-point solver leaves every command slightly off zero. Each iteration zeroes those. But
over weeks, thousands of them add up to metres, and an iteration that does not settle keeps them.
"""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.scp.actuator import Support
from guidance.scp.differential_correction import differential_correction
from guidance.scp.engine import ScpResult, first_iterate, solve
from guidance.scp.step import zero_thresholds_m_s

# Without its round-off a deputy may miss by this share of the tolerance more, and spend this
# share more.
_ADDED_MISS, _ADDED_FUEL = 0.02, 1e-3
_NEWTON_STEPS, _MOST_SOLVES = 6, 4


def without_round_off(result: ScpResult) -> ScpResult:
    """Return the plan with the burns that are left corrected to do the work of the round-off.

    If that fails, they are solved for again. If that fails too, the small commands were needed.
    """
    problem = result.problem
    if result.failure or not (is_tiny := _is_round_off(result)).any():
        return result
    settings = replace(result.iterate.settings, max_solves=_MOST_SOLVES)
    changed = np.asarray(is_tiny.any(axis=(1, 2)))
    delta_v = np.where(is_tiny, 0.0, result.iterate.delta_v)
    is_kept = problem.enabled.copy()
    is_kept[changed, :, :3] &= delta_v[changed, :, :3] != 0
    sparse = problem.with_actuators(Support(is_kept))
    start = first_iterate(sparse, settings, _corrected(result, delta_v, changed))
    start = replace(result.iterate, delta_v=start.delta_v, paths=start.paths)
    allowed_m = result.iterate.misses_m + _ADDED_MISS * problem.tolerance_m
    start = start.asking_for(result.iterate.unconverged | (start.misses_m > allowed_m))
    again = solve(sparse, settings, replace(result, iterate=start))
    iterate = again.iterate
    is_worse = (iterate.misses_m > allowed_m) | (again.in_breach & ~result.in_breach)
    is_worse |= iterate.spent_m_s > (1 + _ADDED_FUEL) * result.iterate.spent_m_s
    if again.failure or (is_worse | (iterate.misses_m > problem.tolerance_m) & changed).any():
        return replace(result, effort=again.effort)
    # Only the commands and their flight are new.
    kept = replace(result.iterate, delta_v=iterate.delta_v, paths=iterate.paths)
    return replace(
        again, problem=problem, iterate=replace(kept, linearization=iterate.linearization)
    )


def _is_round_off(result: ScpResult) -> Mask:
    problem, delta_v = result.problem, result.iterate.delta_v
    sizes = problem.fleet.sizes(delta_v)
    # A correction may have shrunk a burn that was just over the threshold.
    zero = zero_thresholds_m_s(result.iterate, problem.everyone, delta_v, sizes) / 2
    is_tiny = (sizes < zero[:, None, None]) & (delta_v != 0)
    is_tiny[:, :, 3:] = False
    return np.asarray(is_tiny)


def _corrected(result: ScpResult, delta_v: Array, deputies: Mask) -> Array:
    """Return the commands after as many steps of differential correction as bring them nearer."""
    problem = result.problem
    rows = np.flatnonzero(deputies)
    iterate = result.iterate.copy()
    best = delta_v.copy()
    least_m = np.full(len(rows), np.inf)
    trial = delta_v[rows]
    for _ in range(_NEWTON_STEPS):
        iterate.delta_v[rows] = trial = problem.admissible(rows, trial)[0]
        iterate.paths[rows] = problem.fly(rows, trial)
        misses_m = iterate.misses_m[rows]
        is_nearer = misses_m < least_m
        best[rows[is_nearer]] = trial[is_nearer]
        least_m[is_nearer] = misses_m[is_nearer]
        if not (is_nearer & (misses_m > problem.accuracy_m)).any():
            break
        trial = differential_correction(problem, iterate, rows)[0]
    return best
