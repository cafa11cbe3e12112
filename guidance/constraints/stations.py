"""Places to stay near, and the measure of an error from one."""

from abc import ABC, abstractmethod

import numpy as np

from dynamics.arrays import Array
from dynamics.formations.base import RoeStates


class Stations(ABC):
    """The moving slots, and the measure of an error from one: six numbers in metres."""

    is_box: bool
    """Whether each of the six has a limit, or else only the length of the first three."""

    @abstractmethod
    def measure(self, chief_eci: Array, states_rtn: Array) -> Array:
        """Return states (..., times, 6) in this measure."""

    @abstractmethod
    def places(self, times_s: Array) -> Array:
        """Return the slots in this measure, (slots, times, 6)."""

    def errors_m(self, chief_eci: Array, states_rtn: Array, places: Array) -> Array:
        """Return the errors that a plan is linearized about."""
        return np.asarray(self.measure(chief_eci, states_rtn) - places)

    def sizes_m(self, errors_m: Array) -> Array:
        """Return what the limits bound, (..., 6) or (..., 1)."""
        if self.is_box:
            return np.asarray(np.abs(errors_m))
        return np.asarray(np.linalg.norm(errors_m[..., :3], axis=-1, keepdims=True))

    def slopes(self, chief_eci: Array, states_rtn: Array, to_metres: Array) -> Array:
        """Return d(measure)/d(state) about states (times, 6), shaped (times, 6, 6)."""
        probes = np.diag(1 / to_metres)[:, None]
        ahead, behind = self.measure(chief_eci, states_rtn + np.array([probes, -probes]))
        return np.asarray((ahead - behind).transpose(1, 2, 0) / 2 * to_metres)


class RoeStations(Stations):
    """Slots given as ROE: each of the six errors is bounded."""

    is_box = True

    def __init__(self, slots: RoeStates) -> None:
        self._slots = slots

    def measure(self, chief_eci: Array, states_rtn: Array) -> Array:
        return self._slots.roe_m(chief_eci, states_rtn)

    def places(self, times_s: Array) -> Array:
        return self._slots.rows[:, None].repeat(len(times_s), axis=1)
