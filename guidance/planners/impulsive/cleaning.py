"""Turns a solution on the candidate grid into a handful of burns that still keep every limit."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.duality.multipliers import held_back
from guidance.planners.impulsive.burns import Burns, impulse_transfer
from guidance.planners.impulsive.gains import ImpulseGains
from guidance.planners.impulsive.primer import BurnLimits
from guidance.planners.impulsive.sliding import Slider
from guidance.planners.impulsive.thinning import merged, thinned
from guidance.planners.impulsive.timeline import Timeline
from guidance.scp.actuator import Support
from guidance.scp.engine import ScpResult, first_iterate, solve
from guidance.scp.rows import links

# Every burn's time is a node of every path, so a larger swarm shares the candidate times.
_MOST_WITH_OWN_TIMES, _MOST_WITH_FAILURES = 150, 40
# The share of the grid's delta-v that fewer burns may add.
_ALLOWANCE = 2e-3
# Shares of a deputy's delta-v: burns under them are tried without, before and after solving.
_SLIGHT, _TRIM = 0.01, 1e-3
_HAIR = 2e-3  # of the spacing of candidate times
_SOLVES_EACH = 15
_ATTEMPTS = 7


def cleaned(grid: ScpResult, timeline: Timeline, limits: BurnLimits) -> tuple[Burns, Array]:
    """Return few burns that arrive and keep clear, and duals from their free times.

    Each deputy has versions of its burns, from the neatest back to the grid's own. Its burns are
    solved for again at those times; where that fails or costs too much, it takes the next version.
    """
    versions, duals = _versions(grid, timeline, limits)
    allowed = grid.iterate.spent_m_s * (1 + _ALLOWANCE)
    levels = np.zeros(len(allowed), dtype=np.int64)
    for _ in range(_ATTEMPTS):
        burns = versions[0]
        for level, version in enumerate(versions):
            burns = version.where(levels == level, burns)
        again, failing = _solved_again(grid, timeline, burns)
        if not failing.any() and again.iterate.spent_m_s.sum() <= allowed.sum():
            return _without_trims(grid, timeline, again), duals
        if again.iterate.spent_m_s[~failing].sum() > allowed[~failing].sum():
            failing |= again.iterate.spent_m_s > allowed
        is_last = levels == len(versions) - 1
        failing |= _neighbours(again, failing & is_last)
        if not (failing & ~is_last).any():
            break
        levels += failing & ~is_last
    return versions[-1], duals


def _versions(grid: ScpResult, timeline: Timeline, limits: BurnLimits) -> tuple[list[Burns], Array]:
    transfer, fleet = grid.problem, grid.problem.fleet
    most = (
        _MOST_WITH_FAILURES
        if any(c.drift_s for c in transfer.constraints)
        else _MOST_WITH_OWN_TIMES
    )
    own_times = len(fleet) <= most
    thin = thinned(grid)
    # Burns that keep a gap are as far apart as was asked, and their sum may be too large.
    spacing_rad = 0.0 if limits.gap_s else timeline.spacing_rad
    joined = merged(thin, timeline, 1.5 * spacing_rad, own_times)
    # Sliding knows nothing of constraints, so it is for deputies that none holds back.
    is_free = own_times & transfer.has_goal & ~np.isin(transfer.everyone, held_back(grid))
    slider = Slider(
        timeline,
        ImpulseGains(grid.iterate),
        grid.iterate.linearization.effect(transfer.everyone, grid.iterate.delta_v),
        limits,
    )
    slid, _, duals = slider.slid(joined, is_free)
    large = joined.take(joined.sizes(fleet) > _SLIGHT * joined.spent_m_s(fleet)[joined.owners])
    large = merged(large, timeline, 4.5 * spacing_rad, own_times)
    fewest = slider.pruned(slid, is_free).where(is_free, large)
    return [_snapped(fewest, timeline), slid, thin, Burns.of(transfer, grid.iterate.delta_v)], duals


def _snapped(burns: Burns, timeline: Timeline) -> Burns:
    """Put burns that sliding left a hair from the first or last possible time on that time."""
    times = burns.times_s.copy()
    for end in timeline.spans_s.ravel()[[0, -1]] if len(burns) else ():
        times[np.abs(times - end) < _HAIR * timeline.spacing_s(times)] = end
    return replace(burns, times_s=times)


def _without_trims(grid: ScpResult, timeline: Timeline, solved: ScpResult) -> Burns:
    """Return the solved burns, less those that the solve left tiny if the rest can do without."""
    fleet = grid.problem.fleet
    burns = Burns.of(solved.problem, solved.iterate.delta_v)
    spent = solved.iterate.spent_m_s
    is_trim = burns.sizes(fleet) < _TRIM * spent[burns.owners]
    needed = np.zeros(len(fleet), dtype=bool)
    for _ in range(2):
        dropped = is_trim & ~needed[burns.owners]
        if not dropped.any():
            break
        again, failing = _solved_again(grid, timeline, burns.take(~dropped))
        if not failing.any() and again.iterate.spent_m_s.sum() <= spent.sum() * (1 + _TRIM / 2):
            return Burns.of(again.problem, again.iterate.delta_v)
        needed |= failing | (again.iterate.spent_m_s > spent * (1 + _TRIM / 2))
    return burns


def _solved_again(grid: ScpResult, timeline: Timeline, burns: Burns) -> tuple[ScpResult, Mask]:
    """Return the burns corrected in the model at their own times, and for whom that failed."""
    settings = replace(grid.iterate.settings, max_solves=_SOLVES_EACH)
    transfer = impulse_transfer(timeline.problem, timeline.model, burns.times_s, settings)
    delta_v, used = burns.commands(transfer.grid.edges_s, len(transfer.fleet))
    on_any_times = (each for each in grid.problem.actuators if not isinstance(each, Support))
    transfer = replace(
        transfer,
        goals_rtn=grid.problem.goals_rtn,
        actuators=(*on_any_times, Support(used[:, :, None])),
        weakly_steered=grid.problem.weakly_steered,
    )
    start = first_iterate(transfer, settings, delta_v)
    # What lies along an axis with no thruster was missed on the grid as well.
    allowed_m = grid.iterate.misses_m + 2 * transfer.accuracy_m
    again = solve(transfer, settings, start.asking_for(start.misses_m > allowed_m))
    if again.failure:
        return again, np.isin(transfer.everyone, again.failure.deputies)
    missing = again.iterate.misses_m > np.minimum(allowed_m, transfer.tolerance_m)
    return again, missing | again.in_breach


def _neighbours(solved: ScpResult, deputies: Mask) -> Mask:
    """Return the deputies, and who shares a cut with one of them."""
    pairs = links(solved.rows)
    return deputies | np.isin(solved.problem.everyone, pairs[deputies[pairs].any(axis=1)])
