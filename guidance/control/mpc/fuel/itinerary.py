"""A solved plan, step by step: what is flown until the next one."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.control.mpc.fuel.forecast import Forecast
from guidance.control.mpc.fuel.planning import HoldingScp


@dataclass(frozen=True, eq=False)
class Itinerary:
    edges: Indices
    thrust_n: Array
    """(deputies, blocks, 3)"""
    forecast: Forecast
    """Of the steps that may be flown before the next plan."""
    leeway_m: float
    """How far a deputy may stray from the forecast before a new plan is due."""
    short: Mask
    """Who cannot arrive in time, or stay."""
    is_clear: bool
    """Whether every distance limit holds."""

    @classmethod
    def of(cls, scp: HoldingScp, steps: int) -> "Itinerary":
        draft, horizon = scp.draft, scp.draft.horizon
        leeway_m = 2 * horizon.accuracy_m if horizon.ends_on_goals else horizon.tolerance_m / 20
        if scp.bodies and len(scp.walls):
            margins = scp.bodies.margin_m(scp.bodies.pair_radii_m(scp.walls.pairs))
            leeway_m = min(leeway_m, margins[margins > 0].min(initial=np.inf) / 4)
        blocks = horizon.arrival
        gaps_m = np.linalg.norm(
            np.nan_to_num(horizon.goals_rtn - draft.arrivals_rtn)[:, :3], axis=1
        )
        return cls(
            edges=horizon.edges,
            thrust_n=(draft.delta_v * draft.newtons[:, :, None])[:, :blocks],
            forecast=Forecast.of(
                int(horizon.edges[0]),
                min(steps, blocks),
                horizon.response,
                draft.paths,
                draft.delta_v + horizon.pushes_m_s,
                horizon.shapes,
            ),
            leeway_m=leeway_m,
            short=draft.short | (horizon.ends_on_goals & (gaps_m > horizon.tolerance_m)),
            is_clear=not len(scp.breaches),
        )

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
