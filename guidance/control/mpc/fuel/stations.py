"""What it means to be on station: the error from a slot, in the measure that the tolerance bounds.

For slots given as ROE, each of the six errors is bounded. For other slots it is the distance from
the closed relative orbit that passes through the slot at the final time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.formations.base import RoeStates
from dynamics.models import NonlinearJ2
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
        return np.asarray(self._measure(states_rtn) - self.places[slots])

    def sizes_m(self, errors_m: Array) -> Array:
        """Return what the tolerance bounds."""
        if self.elements:
            return np.asarray(np.abs(errors_m).max(axis=-1))
        return np.asarray(np.linalg.norm(errors_m[..., :3], axis=-1))

    def slopes(self) -> Array:
        """Return how the errors change with the RTN state near the chief, (times, 6, 6)."""
        probes = np.diag(1 / self.to_metres)[:, None] + np.zeros_like(self.chief_eci)
        change = self._measure(probes) - self._measure(-probes)
        return np.asarray(change.transpose(1, 2, 0) / 2 * self.to_metres)

    def _measure(self, states_rtn: Array) -> Array:
        if (elements := self.elements) is None:
            return states_rtn * self.to_metres
        a_m = chief_elements(self.chief_eci, elements=elements)[:, :1]
        return state_rtn_to_roe(self.chief_eci, states_rtn, elements=elements) * a_m


class Slots:
    """A problem's slots at its step edges."""

    def __init__(self, problem: Reconfiguration) -> None:
        assert problem.slots is not None
        self._problem, self._formation = problem, problem.slots
        time_scale_s = min(problem.duration_s, 1 / problem.chief.mean_motion_rad_s)
        self.to_metres = np.repeat([1.0, time_scale_s], 3)
        self.elements = problem.slots.elements if isinstance(problem.slots, RoeStates) else None

    def rtn(self, edge: int, chief_eci: Array) -> Array:
        if self.elements or edge == self._problem.step_count:
            return self._formation.rtn(chief_eci)
        return self._orbits_rtn[:, edge]

    def at(self, edges: Indices, chief_eci: Array) -> Stations:
        if isinstance(self._formation, RoeStates):
            places = self._formation.rows[:, None]
        else:
            places = self._orbits_rtn[:, edges] * self.to_metres
        return Stations(chief_eci, places, self.elements, self.to_metres)

    @cached_property
    def _orbits_rtn(self) -> Array:
        """Timed by the predicted chief, so they end on the slots even if the real one is late."""
        problem = self._problem
        flown = NonlinearJ2(problem.chief, problem.environment, problem.chief_body)
        return Reference(problem).along(problem.times_s - np.inf, flown.chief_eci(problem.times_s))
