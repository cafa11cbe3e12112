"""The nominal trajectory that a controller follows, and where a deviation from it leads."""

from functools import cached_property

import numpy as np

from dynamics.arrays import Array
from dynamics.models import rocket
from guidance.records.commands import Commands
from guidance.scp.constraint import Constraint
from guidance.scp.engine import ScpResult
from guidance.scp.ocp import Ocp
from guidance.scp.tightening import Tightening


class Nominal:
    """A plan that was made at step `start`, addressed by the problem's own step numbers."""

    def __init__(self, start: int, plan: ScpResult) -> None:
        self.ocp = ocp = plan.problem
        self.plan = plan
        self.start = start
        self.end = start + ocp.arrival
        self._iterate = plan.iterate
        # The controller watches its stations itself, over a longer time.
        self._rows = [each for each in plan.rows if not each.is_soft]
        self._thrust_n = rocket.thrust_n(ocp.fleet, plan.iterate.delta_v, ocp.grid.durations_s)
        self._switches: Commands | None = None
        edges_s = ocp.start_s + ocp.grid.edges_s[: ocp.arrival + 1]
        self.held = ocp.fired(plan.iterate.delta_v, edges_s, is_held=True)
        """The commands as forces that last whole steps, which is how they are solved for."""
        self._areas_m2 = self.held.drag_area_m2
        self._mass_kg = rocket.masses_kg(ocp.fleet, plan.iterate.delta_v)

    @cached_property
    def final_chief_eci(self) -> Array:
        return np.asarray(self.ocp.model.chief_eci(self.ocp.grid.edges_s[[self.ocp.arrival]])[0])

    def thrust_n(self, step: int) -> Array:
        if self.start <= step < self.end:
            return self._thrust_n[:, step - self.start]
        return np.zeros_like(self._thrust_n[:, 0])

    def switches(self, edges_s: Array) -> Commands | None:
        """Return the commands, if they switch within steps. `edges_s` are the problem's."""
        if self._switches is None and self.ocp.modulation is not None:
            edges_s = edges_s[self.start : self.end + 1]
            self._switches = self.ocp.fired(self._iterate.delta_v, edges_s)
        return self._switches

    def areas_m2(self, step: int) -> Array | None:
        """Return the drag areas (deputies, steps) from `step` on, if any are commanded."""
        if self._areas_m2 is None or step >= self.end:
            return None
        return self._areas_m2[:, max(step - self.start, 0) :]

    def warm_start(self, step: int, ocp: Ocp) -> Array:
        """Return the velocity changes of a plan that starts at `step`, with none past this end."""
        rest = self._iterate.delta_v[:, step - self.start :][:, : len(ocp.open_steps)]
        delta_v = np.pad(rest, ((0, 0), (0, len(ocp.open_steps) - rest.shape[1]), (0, 0)))
        if ocp.has_inputs.any() and step < self.end:
            # What another input does depends on the air that is now believed.
            delta_v[:, :, 3:] = ocp.unfired(self.held)[:, :, 3:]
        return delta_v

    def states_rtn(self, step: int) -> Array:
        return self._iterate.paths[:, self._node(step)]

    def mass_kg(self, step: int) -> Array:
        return self._mass_kg[:, step - self.start]

    def constraints(self, step: int) -> tuple[Constraint, ...]:
        """Return the constraints for a plan that starts at a step, which may be past the end."""
        seconds = (step - self.start) * self.ocp.grid.durations_s[0]
        return tuple(each.coasted(self.ocp.model, seconds) for each in self.ocp.constraints)

    def carried(self, deviation: Array, step: int, until: int | None) -> Array:
        """Return a deviation (deputies, 6) at each node from `step` to `until`, or to the last."""
        linear = self._iterate.linearization
        first = self._node(step)
        last = len(self.ocp.grid.nodes_s) if until is None else self._node(until) + 1
        carried = np.empty((len(deviation), last - first, 6))
        for kind, rows in linear.groups(self.ocp.everyone):
            transition = linear.responses[kind].transition
            at_start = np.linalg.solve(transition[first], deviation[rows].T)
            carried[rows] = (transition[first:last] @ at_start).transpose(2, 0, 1)
        return carried

    def is_threatened(
        self, deviation: Array, step: int, until: int, tightening: Tightening
    ) -> bool:
        """Return whether the deviation takes up half the back-off of any constraint by `until`."""
        if not self._rows:
            return False
        carried = self.carried(deviation, step, None)
        nodes = map(self._node, (step, min(until, self.end)))
        first, last = nodes
        return any(
            r.is_threatened(self._iterate, carried, first, last, tightening) for r in self._rows
        )

    def _node(self, step: int) -> int:
        return int(self.ocp.grid.edge_nodes[step - self.start])
