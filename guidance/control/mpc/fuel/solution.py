"""A solved plan, step by step: what is flown until the next one."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models import rocket
from guidance.control.mpc.fuel.problem import MpcProblem, falls_short
from guidance.control.nominal import Nominal
from guidance.navigation.disturbance import DisturbanceFilter
from guidance.navigation.predictor import Predictor
from guidance.records.commands import Commands
from guidance.scp.engine import ScpResult
from guidance.scp.rows import in_breach
from guidance.scp.sampling import instants

# How far a deputy may stray before a new plan is due, as a share of a cut's back-off.
_OF_BACK_OFF = 0.2
_LOOK_AHEAD_STEPS = 3


@dataclass(frozen=True, eq=False)
class MpcSolution:
    edges: Indices
    commands: Commands
    nominal: Nominal
    """Its steps are the flight's only as far as the predictor goes."""
    predictor: Predictor
    """Of the steps that may be flown before the next plan."""
    gauges: Array
    """Rows that turn a deviation into shares of what is allowed, (deputies, steps, rows, 6)."""
    short: Mask
    """Who cannot arrive in time, or stay."""
    is_clear: bool
    """Whether every constraint on the path holds."""

    @classmethod
    def of(
        cls,
        posed: MpcProblem,
        result: ScpResult,
        estimate: DisturbanceFilter,
        times_s: Array,
        steps: int,
    ) -> "MpcSolution":
        """`posed` is the problem before any concession, and at most `steps` will be flown.

        `times_s` are the flight's step edges.
        """
        ocp, iterate = result.problem, result.iterate
        steps = min(steps, result.problem.arrival)
        errors = np.nan_to_num(posed.base.goals_rtn - iterate.arrivals_rtn)
        reach_m = max(ocp.tolerance_m, posed.leeway_m * posed.patience)
        short = falls_short(result) | (np.linalg.norm(errors[:, :3], axis=1) > reach_m)
        shapes = estimate.shapes(ocp.grid, ocp.chief_eci, ocp.start_s)
        edges_s = times_s[posed.edges]
        start = int(posed.edges[0])
        commands = ocp.fired(iterate.delta_v, edges_s)
        delta_v = iterate.delta_v.copy()
        if ocp.modulation is not None:  # A pulse may give one step's impulse in the next.
            fired = rocket.delta_v_m_s(ocp.fleet, commands.means_n(edges_s), np.diff(edges_s))
            delta_v[:, : ocp.arrival, :3] = fired
        assert ocp.disturbance_m_s is not None
        flown = iterate.paths, delta_v[:, :, :3] + ocp.disturbance_m_s
        linear = iterate.linearization
        responses = (
            [linear.responses[k] for k in linear.kinds] if linear.own.any() else ocp.response
        )
        return cls(
            edges=posed.edges,
            commands=commands,
            nominal=Nominal(start, result),
            predictor=Predictor.of(start, steps, responses, *flown, shapes),
            gauges=_gauges(posed, result, steps),
            short=short,
            is_clear=not in_breach(
                [each for each in result.rows if not each.is_soft], len(short)
            ).any(),
        )

    @property
    def switches(self) -> Commands | None:
        return None if self.nominal.ocp.modulation is None else self.commands

    def still_holds(self, step: int, states_rtn: Array) -> bool:
        """Return whether these states are close enough to the prediction for this step."""
        ocp = self.nominal.ocp
        deviations = states_rtn - self.predictor.at(step)
        shares = self.gauges[:, step - self.predictor.start] @ deviations[:, :, None]
        if np.abs(shares).max(initial=0) > 1:
            return False
        if np.abs(deviations * ocp.to_metres).max() <= ocp.accuracy_m:
            return True
        until = step + _LOOK_AHEAD_STEPS
        return not self.nominal.is_threatened(deviations, step, until, ocp.tightening)

    def areas_m2(self, edges_s: Array) -> Array | None:
        """Return the planned drag areas between these times, if areas are commanded."""
        commands = self.commands
        return None if commands.drag_area_m2 is None else commands.on(edges_s).drag_area_m2

    def command_n(self, span_s: Array) -> Array:
        """Return the mean planned forces between two times; none outside the plan."""
        if self.switches or not self.commands.times_s[0] <= span_s[0] < self.commands.times_s[-1]:
            return self.commands.means_n(span_s)[:, 0]
        return self.commands.on(span_s).thrust_rtn_n[:, 0]


def _gauges(posed: MpcProblem, result: ScpResult, steps: int) -> Array:
    ocp = result.problem
    back_offs = (each.cuts.back_offs_m.max(initial=0) for each in result.rows if not each.is_soft)
    least_m = min([np.inf, *(_OF_BACK_OFF * each for each in back_offs if each > 0)])
    strayed_m = max(posed.leeway_m * posed.patience / 3, 2 * ocp.accuracy_m)
    leeways_m = np.where(ocp.has_goal, min(strayed_m, least_m), least_m)
    on_state = np.diag(ocp.to_metres) / leeways_m[:, None, None, None]
    gauges = [on_state.repeat(steps, axis=1)]
    nodes = ocp.grid.edge_nodes[:steps]
    for station in (each for each in posed.stations if ocp.start_s < each.bound.end_s):
        # Until the limits begin, an error may be larger the longer there is to mend it.
        orbits = (station.bound.from_s - ocp.start_s) / ocp.scene.chief.period_s
        leeways_m = _OF_BACK_OFF * station.fixed_back_offs_m * max(orbits / 2, 1)
        deputies = station.bound.rows(ocp.scene)
        places = np.tile(nodes.astype(float), len(deputies))
        slopes = station.linearized(
            instants(ocp, result.iterate.paths, deputies.repeat(steps), places)
        )[1]
        gauges.append(np.zeros((len(ocp.fleet), steps, *slopes.shape[1:])))
        gauges[-1][deputies] = slopes.reshape(len(deputies), steps, -1, 6) / leeways_m[:, None]
    return np.concatenate(gauges, axis=2)
