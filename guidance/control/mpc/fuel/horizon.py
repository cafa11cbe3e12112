"""One plan's problem: a `Transfer` that starts now, with a disturbance, a step limit and a hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.control.mpc.fuel.stations import Stations
from guidance.convex.transfer import Transfer


@dataclass(frozen=True, eq=False, kw_only=True)
class Hold:
    """The edges at which errors are bounded: the last ones of the horizon."""

    first_edge: int
    stations: Stations
    slopes: Array
    """How the errors change with the RTN state at every edge, held or not."""
    shares: Array
    """The part of the tolerance that may be used at each edge."""
    orbit_means: Array
    """Weights of the edges in the mean over each whole orbit, from the last one back."""
    goes_on: bool
    """Whether the flight goes on after the horizon."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon(Transfer):
    """Its steps are blocks of the flight's steps, and its time zero is now."""

    edges: Indices
    """In steps of the flight."""
    flown_steps: int
    patience: float
    """How many times larger an error may be, because the arrival is far off."""
    slots: Indices
    """Each deputy's slot, or -1."""
    shapes: Array
    """The disturbance's shapes in each block."""
    pushes_m_s: Array
    """The disturbance's velocity change in each block, (deputies, blocks, 3)."""
    reserves: Array
    """The share of each thrust limit that only the first blocks may use."""
    last_thrust_n: Array
    max_thrust_step_n: float
    hold: Hold | None
    ends_on_goals: bool
    """Whether the last state must be the goal itself, and not just within the tolerance."""

    def fly(self, rows: Indices, delta_v: Array) -> Array:
        return super().fly(rows, delta_v + self.pushes_m_s[rows])

    @property
    def accuracy_m(self) -> float:
        """Later plans correct this one, so its end need only be near when it is far ahead."""
        radians = self.response.grid.edges_s[self.arrival] * self.model.chief.mean_motion_rad_s
        return float(min(2e-3 * (1 + 5 * radians), self.tolerance_m / 50 * self.patience))

    @cached_property
    def held_nodes(self) -> Indices:
        assert self.hold is not None
        return self.response.grid.edge_nodes[self.hold.first_edge : self.arrival + 1]

    @cached_property
    def held_gains(self) -> Array:
        """How the errors at each held edge depend on the state carried back to time zero."""
        assert self.hold is not None
        return np.asarray(
            self.hold.slopes[self.hold.first_edge :] @ self.response.transition[self.held_nodes]
        )

    def held_errors_m(self, rows: Indices, paths: Array) -> Array:
        """Return the errors of some deputies that have slots, (rows, held edges, 6)."""
        assert self.hold is not None
        return self.hold.stations.errors_m(paths[:, self.held_nodes], self.slots[rows])

    def held_effect_m(self, delta_v: Array) -> Array:
        """Return the linear change that commands make to the errors."""
        assert self.hold is not None
        carried = np.cumsum(self.response.inputs @ delta_v[..., None], axis=1)
        changes = self.held_gains @ carried[:, self.hold.first_edge - 1 : self.arrival]
        return np.asarray(changes[..., 0])
