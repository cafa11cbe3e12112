"""The state of SCP: the reference trajectory, and what the last solves said of it."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask, lengths
from guidance.scp.linearization import Linearization
from guidance.scp.settings import ScpSettings
from guidance.scp.transfer import Transfer


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """Commands and their flight in the model: what constraints are linearized about.

    Arrays have a row for each deputy. Only the engine writes to them, and only in its own copy.
    """

    transfer: Transfer
    settings: ScpSettings
    linearization: Linearization
    delta_v: Array
    """u (deputies, steps, inputs), in m/s. It keeps the control bounds."""
    paths: Array
    """x (deputies, nodes, 6): RTN states in m and m/s."""
    bounds_m_s: Array
    """The control bounds (deputies, steps), at the masses that these commands leave."""
    due: Mask
    """Who must be solved for, even if every constraint holds."""
    short: Mask
    """Who could not reach the goal in its last solve."""
    planned_residuals: Array
    """The terminal residual that the last solve expected: zero, unless it fell short."""
    duals: Array
    """y (deputies, 6): the delta-v per unit of terminal residual."""
    solves: Indices
    shortfalls: Indices
    """How many of the solves fell short."""
    setbacks: Indices
    """How many left a defect, or moved the control bounds."""
    turns: Array
    """The iteration in which each deputy last moved, or -1."""

    @property
    def arrivals_rtn(self) -> Array:
        return self.paths[:, self.transfer.arrival_node]

    @property
    def spent_m_s(self) -> Array:
        return np.asarray(self.transfer.fleet.effort(self.delta_v).sum(axis=1))

    @property
    def misses_m(self) -> Array:
        """How far each deputy ends from its goal, velocity included; zero without one."""
        transfer = self.transfer
        misses = lengths((transfer.goals_rtn - self.arrivals_rtn) * transfer.to_metres)
        return np.where(np.isnan(misses), 0.0, misses)

    @property
    def stranded(self) -> Mask:
        """Who lacks the thrust to arrive, or the axes to come within the tolerance.

        Drag is too weak to meet every element exactly, so with it the tolerance is enough.
        """
        return (self.short & ~self.transfer.has_inputs) | (
            self.misses_m > self.transfer.tolerance_m
        )

    def residuals(self, rows: Indices) -> Array:
        """Return r (rows, 6), the change of final state that is still needed; zero with no goal.

        For a deputy with its own response, that is the change which gives it the goal's elements.
        """
        transfer = self.transfer
        goals, arrivals = transfer.goals_rtn.take(rows, 0), self.arrivals_rtn[rows]
        has_goal = transfer.has_goal[rows]
        residuals = np.where(has_goal[:, None], goals - arrivals, 0.0)
        if np.count_nonzero(own := self.linearization.own[rows] & has_goal):
            residuals[own] = transfer.model.difference(
                transfer.final_chief_eci, arrivals[own], goals[own]
            )
        return residuals

    def defects_rtn(self, rows: Indices) -> Array:
        """Return the part of r that the last solve did not expect, (rows, 6)."""
        return self.residuals(rows) - self.planned_residuals.take(rows, 0)

    def reachable_m(self, rows: Indices, errors_rtn: Array) -> Array:
        """Return the size in metres of the part of each final error that thrust can act on."""
        errors = (errors_rtn * self.transfer.to_metres)[:, None]
        return lengths(np.vecdot(self.linearization.stacked("basis", rows), errors))

    def copy(self, writeable: bool = True) -> "Iterate":
        """Return the same with arrays of its own, or with read-only views of these."""
        parts = dict(vars(self))
        for name, value in parts.items():
            if isinstance(value, np.ndarray):
                parts[name] = own = value.copy() if writeable else value.view()
                own.setflags(write=writeable)
        return Iterate(**parts)
