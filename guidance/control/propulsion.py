"""What the actuators can give of a controller's command."""

import numpy as np

from dynamics.arrays import Array
from guidance.problem import Reconfiguration


class Propulsion:
    """A problem's actuators, step by step. Forces are shaped (deputies, 3)."""

    def __init__(self, problem: Reconfiguration) -> None:
        self._fleet, self._actuators, self._edges_s = (
            problem.fleet,
            problem.actuators,
            problem.times_s,
        )
        self._has_floor = bool(problem.fleet.min_thrust_n.any())

    def deliver(self, step: int, thrust_n: Array, mass_kg: Array) -> Array:
        """Return the forces cut to every limit."""
        for actuator in self._actuators:
            thrust_n = actuator.deliver(
                self._fleet, self._edges_s[step : step + 2], thrust_n, mass_kg
            )
        return thrust_n

    def nearest(self, thrust_n: Array) -> Array:
        """Return the forces with any under the least thrust rounded to it, or to none."""
        if not self._has_floor:
            return thrust_n
        sizes, least = self._fleet.sizes(thrust_n), self._fleet.min_thrust_n[:, None]
        rounded = np.where(sizes < least / 2, 0.0, np.maximum(sizes, least))
        return np.asarray(thrust_n * np.divide(rounded, sizes, rounded * 0, where=sizes > 0))
