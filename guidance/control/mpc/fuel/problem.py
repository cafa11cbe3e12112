"""The fuel MPC's problem on one horizon, and what it gives up when that cannot be met."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.actuators.thrust_reserve import ThrustReserve
from guidance.constraints.station_keeping import StationKeeping, StationRows
from guidance.scp.engine import first_iterate, solve
from guidance.scp.ocp import Ocp
from guidance.scp.result import ScpResult
from guidance.scp.settings import ScpSettings

# Predicted errors, as shares of the tolerance.
_NEARLY_OUT, _FAR_OUT = 0.95, 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class MpcProblem:
    """The steps of `base` are blocks of the flight's steps, and its time zero is now."""

    base: Ocp
    """It has goals if it ends with the flight, on slots that must be met exactly."""
    edges: Indices
    """In steps of the flight."""
    station: StationKeeping | None
    reserves: Array
    """The share of each thrust limit that is kept back."""
    closed_m_s: Array | None
    """Each deputy's final velocity on its slot's closed orbit, if that is what it holds."""

    def compiled(self) -> Ocp:
        base, held = self.base, () if self.station is None else (self.station,)
        actuators = (*base.actuators, ThrustReserve(self.reserves))
        return replace(base, constraints=base.constraints + held, actuators=actuators)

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
        if station := self.station:
            gives_up = short & ~who & (_worst_shares(result) > _FAR_OUT) & ~station.gives_up
            if gives_up.any():
                station, who = (
                    replace(station, gives_up=station.gives_up | gives_up),
                    who | gives_up,
                )
        return replace(eased, station=station, reserves=self.reserves * ~short), who


def solve_mpc(
    problem: MpcProblem, settings: ScpSettings, guess: Array | None, keeps_sides: bool
) -> ScpResult:
    """With `keeps_sides`, the first guess says on which side deputies pass each other."""
    ocp = problem.compiled()
    result = ScpResult(problem=ocp, iterate=first_iterate(ocp, settings, guess))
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
            break
    return result


def falls_short(result: ScpResult) -> Mask:
    """Return who cannot reach the goal, or stay within the tolerance."""
    return np.asarray(result.iterate.short | (_worst_shares(result) > _NEARLY_OUT))


def _worst_shares(result: ScpResult) -> Array:
    held = (each.worst_shares for each in result.rows if isinstance(each, StationRows))
    return next(held, np.zeros(len(result.problem.fleet)))
