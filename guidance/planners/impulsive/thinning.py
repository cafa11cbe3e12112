"""From a solver's smear over the candidate times to a few burns."""

import numpy as np
from scipy.optimize import linprog

from dynamics.arrays import Array, Indices
from guidance.planners.impulsive.burns import Burns
from guidance.planners.impulsive.timeline import Timeline
from guidance.planners.scp import Scp

_NEGLIGIBLE = 1e-7


def thinned(scp: Scp) -> Burns:
    """Return the draft's burns, with no more of them than its constraints need.

    Where many plans tie, an interior-point solver returns a blend of them all. With directions
    fixed, the sizes solve a linear program, and a vertex of that has one burn at most for each
    of the six arrival conditions and each binding limit.
    """
    delta_v = scp.draft.delta_v.copy()
    for row in np.flatnonzero(delta_v.any(axis=2).sum(axis=1) > 2).tolist():
        steps = np.flatnonzero(delta_v[row].any(axis=1))
        delta_v[row, steps] = _vertex(scp, row, steps)
    return Burns.of(scp.transfer, delta_v)


def merged(burns: Burns, timeline: Timeline, within_rad: float, free_times: bool) -> Burns:
    """Return the burns with each run of near neighbours as one.

    It is at their centroid, which does the same to second order, or else at the largest of them.
    """
    if not len(burns):
        return burns
    sizes = burns.sizes(timeline.problem.fleet)
    joins = np.diff(timeline.phase_rad(burns.times_s)) < within_rad
    joins &= np.isfinite(burns.gaps_s) & (np.diff(timeline.span_of(burns.times_s)) == 0)
    firsts, groups = np.flatnonzero(np.append(True, ~joins)), np.cumsum(np.append(0, ~joins))
    times = burns.times_s[np.lexsort((-sizes, groups))[firsts]]
    if free_times:
        offsets = (burns.times_s - times[groups]) * sizes
        times = times + np.add.reduceat(offsets, firsts) / np.add.reduceat(sizes, firsts)
    return Burns(burns.owners[firsts], times, np.add.reduceat(burns.delta_v, firsts))


def _vertex(scp: Scp, row: int, steps: Indices) -> Array:
    transfer, delta_v = scp.transfer, scp.draft.delta_v[row, steps]
    rows = np.array([row])
    fleet = transfer.fleet.take(rows)
    sizes = fleet.effort(delta_v[None])[0]
    # The variables are shares of the deputy's delta-v.
    shares, units = sizes / sizes.sum(), delta_v * (sizes.sum() / sizes)[:, None]
    arrival = np.einsum("kra,ka->rk", transfer.terminal(rows)[0][0, steps], units)
    arrival *= transfer.has_goal[row] / max(np.abs(arrival).max(), 1e-300)
    gradients, room_m = _walls(scp, row)
    clearance = np.einsum("wka,ka->wk", gradients[:, steps], units)
    most = transfer.max_impulse_m_s / fleet.peak(units[None])[0]
    solution = linprog(
        np.ones(len(steps)),
        -clearance,
        room_m - clearance @ shares,
        arrival,
        arrival @ shares,
        bounds=[(0.0, limit) for limit in np.maximum(most, shares).tolist()],
        method="highs-ds",
    )
    if solution.x is None:
        return np.asarray(delta_v)
    return np.asarray(units * np.where(solution.x > _NEGLIGIBLE, solution.x, 0)[:, None])


def _walls(scp: Scp, row: int) -> tuple[Array, Array]:
    """Return how the deputy's commands move each of its walls, and its half of their room."""
    bodies = scp.bodies
    if bodies is None or row not in bodies.owners[scp.walls.pairs]:
        return np.empty((0, *scp.draft.delta_v.shape[1:])), np.empty(0)
    walls = scp.walls.take((bodies.owners[scp.walls.pairs] == row).any(axis=1))
    gradients = bodies.gradients(walls.pairs, walls.intervals, walls.shares, walls.normals)
    own = gradients[bodies.owners[walls.pairs] == row]
    return own, np.maximum(walls.distances_m - walls.aims_m, 0) / 2
