"""From a solver's smear over the candidate times to a few burns."""

import numpy as np
import scipy

from dynamics.arrays import Array, Indices
from guidance.planners.impulsive.burns import Burns
from guidance.planners.impulsive.timeline import Timeline
from guidance.scp.engine import ScpResult

_NEGLIGIBLE = 1e-7


def thinned(solved: ScpResult) -> Burns:
    """Return the solution's burns, with no more of them than its constraints need.

    Where many plans tie, an interior-point solver returns a blend of them all. With directions
    fixed, the sizes solve a linear program, and a vertex of that has one burn at most for each
    of the six arrival conditions and each binding limit.
    """
    delta_v = solved.iterate.delta_v.copy()
    for row in np.flatnonzero(delta_v.any(axis=2).sum(axis=1) > 2).tolist():
        steps = np.flatnonzero(delta_v[row].any(axis=1))
        delta_v[row, steps] = _vertex(solved, row, steps)
    return Burns.of(solved.problem, delta_v)


def merged(burns: Burns, timeline: Timeline, within_rad: float, free_times: bool) -> Burns:
    """Return the burns with each run of near neighbours as one.

    It is at their centroid, which does the same to second order, or else at the largest of them.
    """
    if not len(burns):
        return burns
    sizes = burns.sizes(timeline.problem.fleet)
    joins = np.diff(timeline.phase_rad(burns.times_s)) < within_rad
    joins &= np.isfinite(burns.gaps_s) & (np.diff(timeline.span_of(burns.times_s)) == 0)
    firsts = np.flatnonzero(np.append(True, ~joins))
    groups = np.cumsum(np.append(0, ~joins))
    times = burns.times_s[np.lexsort((-sizes, groups))[firsts]]
    if free_times:
        offsets = (burns.times_s - times[groups]) * sizes
        times = times + np.add.reduceat(offsets, firsts) / np.add.reduceat(sizes, firsts)
    return Burns(burns.owners[firsts], times, np.add.reduceat(burns.delta_v, firsts))


def _vertex(solved: ScpResult, deputy: int, steps: Indices) -> Array:
    transfer = solved.problem
    delta_v = solved.iterate.delta_v[deputy, steps]
    deputies = np.array([deputy])
    fleet = transfer.fleet.take(deputies)
    sizes = fleet.effort(delta_v[None])[0]
    # The variables are shares of the deputy's delta-v.
    shares, units = sizes / sizes.sum(), delta_v * (sizes.sum() / sizes)[:, None]
    terminal = solved.iterate.linearization.stacked("rows", deputies)[0]
    arrival = np.einsum("kra,ka->rk", terminal[steps], units)
    arrival *= transfer.has_goal[deputy] / max(np.abs(arrival).max(), 1e-300)
    gradients, room_m = _cuts(solved, deputy)
    clearance = np.einsum("wka,ka->wk", gradients[:, steps], units)
    most = solved.iterate.bounds_m_s[deputy, steps] / fleet.peak(units[None])[0]
    solution = scipy.optimize.linprog(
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


def _cuts(solved: ScpResult, deputy: int) -> tuple[Array, Array]:
    """Return how the deputy's commands move each of its cuts, and its half of their room."""
    gradients, rooms = [np.empty((0, *solved.iterate.delta_v.shape[1:]))], [np.empty(0)]
    for rows in solved.rows:
        cuts = rows.cuts.take((rows.cuts.owners == deputy).any(axis=1))
        own = cuts.owners == deputy
        gradients.append(cuts.gradients(solved.iterate, cuts.tangents[:, None], own)[:, 0][own])
        rooms.append(np.maximum(cuts.rooms_m - cuts.back_offs_m, 0) / 2)
    return np.concatenate(gradients), np.concatenate(rooms)
