"""A solved plan, step by step: what is flown until the next one."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.control.mpc.fuel.forecast import Forecast
from guidance.control.mpc.fuel.planning import HoldingScp

# How far a deputy may stray before a new plan is due: a share of the tolerance, and of a margin.
_OF_TOLERANCE, _OF_MARGIN = 0.05, 0.2


@dataclass(frozen=True, eq=False)
class Itinerary:
    edges: Indices
    thrust_n: Array
    """(deputies, blocks, 3)"""
    forecast: Forecast
    """Of the steps that may be flown before the next plan."""
    gauges: Array
    """For each step of the forecast, rows that turn a deviation into shares of what is allowed."""
    short: Mask
    """Who cannot arrive in time, or stay."""
    yielded_m_s: Array
    """How far from its slot's final velocity each deputy aims, so as to keep the hold."""
    is_clear: bool
    """Whether every distance limit holds."""

    @classmethod
    def of(cls, scp: HoldingScp) -> "Itinerary":
        draft, horizon = scp.draft, scp.draft.horizon
        blocks = horizon.arrival
        gaps_m = np.linalg.norm(
            np.nan_to_num(horizon.goals_rtn - draft.arrivals_rtn)[:, :3], axis=1
        )
        return cls(
            edges=horizon.edges,
            thrust_n=(draft.delta_v * draft.newtons[:, :, None])[:, :blocks],
            forecast=Forecast.of(
                int(horizon.edges[0]),
                horizon.flown_steps,
                horizon.response,
                draft.paths,
                draft.delta_v + horizon.pushes_m_s,
                horizon.shapes,
            ),
            gauges=_gauges(scp),
            short=draft.short | (horizon.ends_on_goals & (gaps_m > horizon.tolerance_m)),
            yielded_m_s=draft.yielded_m_s,
            is_clear=not len(scp.breaches),
        )

    def still_holds(self, step: int, states_rtn: Array) -> bool:
        """Return whether these states are close enough to the forecast, which covers the step."""
        deviations = states_rtn - self.forecast.at(step)
        return bool(np.abs(deviations @ self.gauges[step - self.forecast.start].T).max() <= 1)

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


def _gauges(scp: HoldingScp) -> Array:
    horizon, steps = scp.draft.horizon, scp.draft.horizon.flown_steps
    held_m = _OF_TOLERANCE * horizon.tolerance_m * horizon.patience
    leeway_m = 2 * horizon.accuracy_m if horizon.ends_on_goals else held_m
    if scp.bodies and len(scp.walls):
        margins = scp.bodies.margin_m(scp.bodies.pair_radii_m(scp.walls.pairs))
        leeway_m = min(leeway_m, _OF_MARGIN * margins[margins > 0].min(initial=np.inf))
    gauges = np.tile(np.diag(horizon.to_metres / leeway_m), (steps, 1, 1))
    if horizon.hold is None:
        return gauges
    return np.concatenate([gauges, horizon.hold.slopes[:steps] / held_m], axis=1)
