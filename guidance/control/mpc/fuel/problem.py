"""The fuel MPC's problem on one horizon, and what it gives up when that cannot be met."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.actuators.nonconvex import realize
from guidance.actuators.thrusters import ThrustReserve
from guidance.constraints.station_keeping import StationKeeping
from guidance.constraints.station_rows import StationRows
from guidance.scp.engine import ScpResult, examine, first_iterate, solve
from guidance.scp.iterate import Iterate
from guidance.scp.laps import most_laps, solve_over_laps
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

# A plan is nearly out with this share of its back-off left, and far out by a whole half-width.
_NEARLY_OUT = 0.3
# A solve leaves this share of the leeway as a miss, since the last metres are the dearest.
_LEFT_SHARE = 0.75


@dataclass(frozen=True, eq=False, kw_only=True)
class MpcProblem:
    """The steps of `base` are blocks of the flight's steps, and its time zero is now."""

    base: Ocp
    """It has goals if it ends with the flight, on slots that must be met exactly."""
    edges: Indices
    """In steps of the flight."""
    stations: tuple[StationKeeping, ...]
    """The boxes, and the hold."""
    leeway_m: float
    """The miss of a goal that is not worth a solve."""
    patience: float
    """How many times larger a miss may be left for later plans."""
    reserves: Array
    """The share of each thrust limit that is kept back."""
    closed_m_s: Array | None
    """Each deputy's final velocity on its slot's closed orbit, if that is what it holds."""

    def compiled(self) -> Ocp:
        base, held = self.base, self.stations
        actuators = (*base.actuators, ThrustReserve(self.reserves))
        return replace(base, constraints=base.constraints + held, actuators=actuators)

    def aimed_from(self, start: Iterate) -> "MpcProblem":
        """Move each goal toward where a first guess ends, by up to most of the leeway."""
        shares = np.minimum(_LEFT_SHARE * self.leeway_m / np.maximum(start.misses_m, 1e-300), 1)[
            :, None
        ]
        goals = self.base.goals_rtn + shares * (start.arrivals_rtn - self.base.goals_rtn)
        return replace(self, base=replace(self.base, goals_rtn=goals))

    def conceded(self, result: ScpResult) -> tuple["MpcProblem", Mask]:
        """Give up one more thing for each deputy that falls short, and say who had one left.

        First goes the reserve, then a final velocity that breaks the hold, then the hold's peak.
        """
        short, eased = falls_short(result), self
        if result.failure:  # A slow ramp down from full thrust may need the reserve.
            short = np.isin(self.base.everyone, result.failure.deputies)
            short &= (result.failure.status == "infeasible") & (self.reserves > 0)
        who = short & (self.reserves > 0)
        if self.closed_m_s is not None:
            goals = self.base.goals_rtn.copy()
            yields = short & ~who & (np.abs(goals[:, 3:] - self.closed_m_s) > 0).any(axis=1)
            goals[yields, 3:], who = self.closed_m_s[yields], who | yields
            eased = replace(eased, base=replace(self.base, goals_rtn=goals))
        stations, far_out = list(self.stations), short & ~who & _has_less_room(result, 0.0, -1.0)
        for place, station in enumerate(stations):
            limits = station.limits
            if (gives_up := far_out & np.logical_not(limits.gives_up)).any():
                limits, who = replace(limits, gives_up=limits.gives_up | gives_up), who | gives_up
                stations[place] = replace(station, limits=limits)
        return replace(eased, stations=tuple(stations), reserves=self.reserves * ~short), who


def solve_mpc(
    problem: MpcProblem, settings: ScpSettings, guess: Array | None, keeps_sides: bool
) -> ScpResult:
    """With `keeps_sides`, the first guess says on which side deputies pass each other."""
    ocp = problem.compiled()
    if guess is not None and guess.any() and problem.stations and not ocp.has_goal.any():
        coast = examine(ocp, settings, 0 * guess)
        if coast.converged and not any(np.any(each.stale) for each in coast.rows):
            return coast
    start = first_iterate(ocp, settings, guess)
    if guess is not None:
        start = replace(start, due=start.misses_m > problem.leeway_m * problem.patience)
        problem = problem.aimed_from(start)
        start = replace(start, transfer=problem.base)
    result = ScpResult(problem=ocp, iterate=start)
    if guess is None and most_laps(ocp, np.array([np.inf])).any() and ocp.has_goal.any():
        result = solve_over_laps(ocp.relaxed(), settings, result)
    is_convex = all(each.convex for each in ocp.constraints)
    for is_relaxed in [False] if keeps_sides or is_convex else [True, False]:
        while True:
            ocp = problem.compiled()
            result = solve(ocp.relaxed() if is_relaxed else ocp, settings, result)
            problem, who = problem.conceded(result)
            if not who.any():
                break
            result = result.reopened(result.iterate.due | who)
        if result.failure:
            return result
    earlier = replace(result.problem, earlier_m_s=guess)
    return realize(replace(result, problem=earlier))[0]


def falls_short(result: ScpResult) -> Mask:
    """Return who cannot reach the goal, or stay within the tolerance."""
    return np.asarray(result.iterate.short | _has_less_room(result, _NEARLY_OUT, 0.0))


def _has_less_room(result: ScpResult, back_offs: float, half_widths: float) -> Mask:
    """Return who comes nearer to the limits of a station than this sum."""
    found = np.zeros_like(result.iterate.due)
    for rows in result.rows:
        if isinstance(rows, StationRows):
            limits, at = rows.samples.limits, np.isfinite(rows.samples.limits.half_widths_m)
            least_m = back_offs * limits.back_offs_m[at] + half_widths * limits.half_widths_m[at]
            found[limits.deputies] |= (rows.rooms_m[:, at] < least_m).any(axis=1)
    return found
