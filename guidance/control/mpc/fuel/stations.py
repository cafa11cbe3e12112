"""What it means to be on station, in the measure that the tolerance bounds."""

import math

import numpy as np
import scipy

from dynamics.arrays import Array
from dynamics.formations.base import RoeStates
from dynamics.models import NonlinearJ2
from guidance.constraints.stations import RoeStations, Stations
from guidance.control.reference import Reference
from guidance.problem import Reconfiguration

_KNOT_RAD = 0.05
ABSORBED_STRAY = 0.5
"""Up to this share of the tolerance, a stray is taken off the room. Past it, a warning says so."""


class OrbitStations(Stations):
    """Other slots: the distance from the closed relative orbit through each at the final time.

    The orbits are timed by the predicted chief, so they end on the slots even if the real one is
    late.
    """

    is_box = False

    def __init__(self, problem: Reconfiguration) -> None:
        chief, duration_s = problem.chief, problem.duration_s
        self.to_metres = np.repeat([1.0, min(duration_s, 1 / chief.mean_motion_rad_s)], 3)
        self._problem, self._reference = problem, Reference(problem)
        knots = np.linspace(
            0, duration_s, math.ceil(duration_s * chief.perigee_rate_rad_s / _KNOT_RAD) + 1
        )
        self._model = NonlinearJ2(chief, problem.environment, problem.chief_body)
        flown = self._model.chief_eci(knots)
        self._chief = scipy.interpolate.CubicHermiteSpline(knots, flown[:, :3], flown[:, 3:])

    def measure(self, chief_eci: Array, states_rtn: Array) -> Array:
        return np.asarray(states_rtn * self.to_metres)

    def places(self, times_s: Array) -> Array:
        return np.asarray(self.states_rtn(times_s) * self.to_metres)

    def errors_m(self, chief_eci: Array, states_rtn: Array, places: Array) -> Array:
        if self._reference.distant is None:
            return super().errors_m(chief_eci, states_rtn, places)
        needed = self._model.difference(chief_eci, states_rtn, places / self.to_metres)
        return np.asarray(-needed * self.to_metres)

    def states_rtn(self, times_s: Array) -> Array:
        """Return the RTN states of the closed orbits, (slots, times, 6)."""
        return self._reference.along(times_s - np.inf, self.chief_eci(times_s))

    def departures(self, from_s: float) -> tuple[Array, Array]:
        """Return how far each closed orbit strays from a slot at rest, and its final slip in m/s.

        A slot that moves is meant as an orbit, so it does not stray.
        """
        problem = self._problem
        assert problem.slots is not None
        first_s = max(from_s, problem.duration_s - problem.chief.period_s)
        held = self.states_rtn(times := np.linspace(first_s, problem.duration_s, 50))
        given = problem.slots.rtn(self.chief_eci(times[-1:])[0])
        strays_m = np.linalg.norm(held[..., :3] - given[:, None, :3], axis=2).max(axis=1)
        is_point = np.linalg.norm(given[:, 3:], axis=1) * self.to_metres[3] < problem.tolerance_m
        return strays_m * is_point, np.linalg.norm(held[:, -1, 3:] - given[:, 3:], axis=1)

    def chief_eci(self, times_s: Array) -> Array:
        return np.hstack([self._chief(times_s), self._chief(times_s, 1)])


def stations_of(problem: Reconfiguration) -> RoeStations | OrbitStations:
    slots = problem.slots
    return RoeStations(slots) if isinstance(slots, RoeStates) else OrbitStations(problem)
