"""A solved plan, step by step: what is flown until the next one."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models import rocket
from guidance.control.mpc.fuel.problem import MpcProblem, falls_short
from guidance.navigation.disturbance import DisturbanceFilter
from guidance.navigation.predictor import Predictor
from guidance.scp.result import ScpResult

# How far a deputy may stray before a new plan is due: a share of the tolerance, and of a back-off.
_OF_TOLERANCE, _OF_BACK_OFF = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class MpcSolution:
    edges: Indices
    thrust_n: Array
    """(deputies, blocks, 3)"""
    predictor: Predictor
    """Of the steps that may be flown before the next plan."""
    gauges: Array
    """For each of those steps, rows that turn a deviation into shares of what is allowed."""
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
        steps: int,
        patience: float,
    ) -> "MpcSolution":
        """`posed` is the problem before any concession, and at most `steps` will be flown."""
        ocp, iterate, steps = result.problem, result.iterate, min(steps, result.problem.arrival)
        errors = np.nan_to_num(posed.base.goals_rtn - iterate.arrivals_rtn)
        short = falls_short(result) | (np.linalg.norm(errors[:, :3], axis=1) > ocp.tolerance_m)
        shapes = estimate.shapes(ocp.grid, ocp.chief_eci, ocp.start_s)
        assert ocp.disturbance_m_s is not None
        flown = iterate.paths, iterate.delta_v + ocp.disturbance_m_s
        linear = iterate.linearization
        responses = (
            [linear.responses[k] for k in linear.kinds] if linear.own.any() else ocp.response
        )
        return cls(
            edges=posed.edges,
            thrust_n=rocket.thrust_n(ocp.fleet, iterate.delta_v, ocp.grid.durations_s)[
                :, : ocp.arrival
            ],
            predictor=Predictor.of(int(posed.edges[0]), steps, responses, *flown, shapes),
            gauges=_gauges(posed, result, steps, patience),
            short=short,
            is_clear=not result.in_breach.any(),
        )

    def still_holds(self, step: int, states_rtn: Array) -> bool:
        """Return whether these states are close enough to the prediction for this step."""
        deviations = states_rtn - self.predictor.at(step)
        return bool(np.abs(deviations @ self.gauges[step - self.predictor.start].T).max() <= 1)

    def command_n(self, step: int) -> Array:
        """Return the planned forces; none outside the plan."""
        if not self.edges[0] <= step < self.edges[-1]:
            return np.zeros_like(self.thrust_n[:, 0])
        return self.thrust_n[:, int(np.searchsorted(self.edges, step, "right")) - 1]

    def mean_thrust_n(self, edges: Indices) -> Array:
        """Return the mean forces between other edges."""
        inside = np.clip(edges, self.edges[0], self.edges[-1])
        block = np.minimum(np.searchsorted(self.edges, inside, "right"), len(self.edges) - 1) - 1
        impulses = self.thrust_n * np.diff(self.edges)[:, None]
        before = (np.cumsum(impulses, axis=1) - impulses)[:, block]
        so_far = before + self.thrust_n[:, block] * (inside - self.edges[block])[:, None]
        return np.asarray(np.diff(so_far, axis=1) / np.diff(edges)[:, None])


def _gauges(posed: MpcProblem, result: ScpResult, steps: int, patience: float) -> Array:
    ocp = result.problem
    held_m = _OF_TOLERANCE * ocp.tolerance_m * patience
    back_offs = (each.cuts.back_offs_m.max(initial=0) for each in result.rows)
    leeways = [_OF_BACK_OFF * each for each in back_offs if each > 0]
    leeway_m = min([2 * ocp.accuracy_m if ocp.has_goal.any() else held_m, *leeways])
    gauges = np.tile(np.diag(ocp.to_metres / leeway_m), (steps, 1, 1))
    if posed.station is None:
        return gauges
    chief = ocp.chief_eci[ocp.grid.edge_nodes[:steps]]
    slopes = posed.station.stations.slopes(chief, 0 * chief, ocp.to_metres)
    return np.concatenate([gauges, slopes / held_m], axis=1)
