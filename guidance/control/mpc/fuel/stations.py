"""What it means to be on station: the error from a slot, in the measure that the tolerance bounds.

For slots given as ROE, each of the six errors is bounded. For other slots it is the distance from
the closed relative orbit that passes through the slot at the final time.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.formations.base import RoeStates
from dynamics.roe import chief_elements, state_rtn_to_roe
from guidance.control.reference import Reference
from guidance.problem import Reconfiguration


@dataclass(frozen=True, eq=False)
class Stations:
    """The slots at some times. Errors are six numbers in metres, for states (rows, times, 6)."""

    chief_eci: Array
    places: Array
    """(slots, times, 6), in the same measure as the errors."""
    elements: str | None
    """The kind of ROE; None for RTN states."""
    to_metres: Array

    def errors_m(self, states_rtn: Array, slots: Indices) -> Array:
        return np.asarray(self._measure(states_rtn, self.elements) - self.places[slots])

    def sizes_m(self, errors_m: Array) -> Array:
        """Return what the tolerance bounds."""
        if self.elements:
            return np.asarray(np.abs(errors_m).max(axis=-1))
        return np.asarray(np.linalg.norm(errors_m[..., :3], axis=-1))

    def slopes(self) -> Array:
        """Return how the errors change with the RTN state near the chief, (times, 6, 6)."""
        probes = np.diag(1 / self.to_metres)[:, None] + np.zeros_like(self.chief_eci)
        change = self._measure(probes, self.elements) - self._measure(-probes, self.elements)
        return np.asarray(change.transpose(1, 2, 0) / 2 * self.to_metres)

    def _measure(self, states_rtn: Array, elements: str | None) -> Array:
        if elements is None:
            return states_rtn * self.to_metres
        a_m = chief_elements(self.chief_eci, elements=elements)[:, :1]
        return state_rtn_to_roe(self.chief_eci, states_rtn, elements=elements) * a_m


class Slots:
    """A problem's slots at any time."""

    def __init__(self, problem: Reconfiguration) -> None:
        assert problem.slots is not None
        self.formation, self._duration_s = problem.slots, problem.duration_s
        self.reference = Reference(problem)
        time_scale_s = min(problem.duration_s, 1 / problem.chief.mean_motion_rad_s)
        self.to_metres = np.repeat([1.0, time_scale_s], 3)
        self.elements = problem.slots.elements if isinstance(problem.slots, RoeStates) else None

    def rtn(self, time_s: float, chief_eci: Array) -> Array:
        if time_s == self._duration_s:
            return self.formation.rtn(chief_eci)
        return self.reference.rtn(chief_eci, self._duration_s - time_s)

    def at(self, times_s: Array, chief_eci: Array) -> Stations:
        if isinstance(self.formation, RoeStates):
            places = self.formation.rows[:, None]
        else:
            states = list(map(self.reference.rtn, chief_eci, self._duration_s - times_s))
            places = np.stack(states, axis=1) * self.to_metres
        return Stations(chief_eci, places, self.elements, self.to_metres)
