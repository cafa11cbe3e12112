"""What the actuators can give of a controller's command."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from guidance.navigation.protocol import Measurement
from guidance.problem import Reconfiguration
from guidance.records.commands import BurnHistory, Commands
from guidance.scp.actuator import Actuator, Situation


class Propulsion:
    """A problem's actuators, step by step. Forces are shaped (deputies, 3)."""

    def __init__(self, problem: Reconfiguration) -> None:
        self._fleet = problem.fleet
        self._actuators = problem.actuators
        self._edges_s = problem.times_s
        self._has_floor = bool(problem.fleet.min_thrust_n.any())
        self._watchful = [a for a in self._actuators if type(a).permit is not Actuator.permit]
        self._areas_m2: Array | None = None
        self.history = BurnHistory.blank(problem.deputy_count)
        """When the burns that `permit` passed began."""

    def deliver(self, step: int, thrust_n: Array, mass_kg: Array) -> Array:
        """Return the forces cut to every limit."""
        return self._delivered(self._edges_s[step : step + 2], thrust_n, mass_kg)

    def fire(self, wanted: Commands, mass_kg: Array) -> Commands:
        """Return the next step's commands, cut to every limit."""
        fleet = self._fleet
        thrust = np.empty_like(wanted.thrust_rtn_n)
        for k, seconds in enumerate(np.diff(wanted.times_s).tolist()):
            span_s = wanted.times_s[k : k + 2]
            thrust[:, k] = self._delivered(span_s, wanted.thrust_rtn_n[:, k], mass_kg)
            mass_kg = mass_kg - fleet.effort(thrust[:, k]) * seconds / fleet.exhaust_m_s
        return replace(wanted, thrust_rtn_n=thrust)

    def timed(
        self,
        step: int,
        thrust_n: Array,
        planned: Commands | None,
        areas_m2: Array | None,
        measured: Measurement,
    ) -> Array | Commands:
        """Return a controller's answer: its plan's switches if it has any, or else these forces.

        `areas_m2` (deputies, steps) are the planned drag areas from this step on.
        """
        if not (self._has_floor or self._watchful):
            return thrust_n
        start_s, end_s = span_s = self._edges_s[step : step + 2]
        wanted = Commands.held(span_s, thrust_n)
        if planned and planned.times_s[0] <= start_s < planned.times_s[-1]:
            wanted = planned.between(start_s, end_s)
        if areas_m2 is not None:
            wanted = replace(wanted, drag_area_m2=areas_m2[:, :1].repeat(len(wanted), axis=1))
        mass_kg = np.where(measured.mass_kg > 0, measured.mass_kg, self._fleet.mass_kg)
        given = self.permit(self.fire(wanted, mass_kg), lambda: measured)
        is_plain = len(given) == 1 and given.drag_area_m2 is None
        return given.thrust_rtn_n[:, 0] if is_plain else given

    def told(self, measured: Measurement) -> Measurement:
        """Return the measurement, with the areas that `permit` last passed if it has none."""
        if self._areas_m2 is None or measured.drag_area_m2 is not None:
            return measured
        return replace(measured, drag_area_m2=self._areas_m2)

    def permit(self, commands: Commands, measure: Callable[[], Measurement]) -> Commands:
        """Return the next step's commands, cut to the limits that depend on the flight so far.

        `measure` gives the formation at the step's start. It is called only if there are such.
        """
        if not self._watchful:
            return commands
        seen = measure()
        now = Situation(seen.chief_eci, seen.states_rtn, seen.mass_kg, self.history)
        for actuator in self._watchful:
            commands = actuator.permit(self._fleet, commands, now)
        self.history = self.history.after(commands)
        self._areas_m2 = commands.mean_areas_m2
        return commands

    def _delivered(self, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        for actuator in self._actuators:
            thrust_n = actuator.deliver(self._fleet, span_s, thrust_n, mass_kg)
        return thrust_n

    def nearest(self, thrust_n: Array) -> Array:
        """Return the forces with any under the least thrust rounded to it, or to none."""
        if not self._has_floor:
            return thrust_n
        sizes = self._fleet.sizes(thrust_n)
        least = self._fleet.min_thrust_n[:, None]
        rounded = np.where(sizes < least / 2, 0.0, np.maximum(sizes, least))
        return np.asarray(thrust_n * np.divide(rounded, sizes, rounded * 0, where=sizes > 0))
