"""What the thrusters can give of a command."""

import numpy as np

from dynamics.arrays import Array
from guidance.problem import Reconfiguration

# Kept back from each tank, as a share of the mass, so that rounding cannot run it dry.
_RESIDUE = 1e-12


class Thrusters:
    """A problem's axes, thrust limits, coast windows and propellant budgets, step by step."""

    def __init__(self, problem: Reconfiguration) -> None:
        self._fleet = fleet = problem.fleet
        self._open = problem.may_thrust(problem.times_s)
        self._step_s = problem.duration_s / problem.step_count
        self._dry_kg = fleet.mass_kg * (1 + _RESIDUE) - fleet.propellant_kg
        self._has_budget = bool(np.isfinite(fleet.propellant_kg).any())
        self._has_floor = bool(fleet.min_thrust_n.any())

    def deliver(self, step: int, thrust_n: Array, mass_kg: Array) -> Array:
        """Return the forces cut to every limit. Less than the least thrust becomes none."""
        if not self._open[step]:
            return np.zeros_like(thrust_n)
        fleet = self._fleet
        thrust_n = fleet.saturate(thrust_n)
        if self._has_budget:
            left_kg = np.maximum(mass_kg - self._dry_kg, 0)
            burnt_kg = fleet.effort(thrust_n) * self._step_s / fleet.exhaust_m_s
            share = np.divide(left_kg, burnt_kg, np.ones_like(left_kg), where=burnt_kg > left_kg)
            thrust_n = thrust_n * share[:, None]
        if self._has_floor:
            is_weak = self._sizes(thrust_n) < fleet.min_thrust_n[:, None] * (1 - 1e-9)
            thrust_n = np.where(is_weak, 0.0, thrust_n)
        return thrust_n

    def nearest(self, thrust_n: Array) -> Array:
        """Return the forces with any under the least thrust rounded to it, or to none."""
        if not self._has_floor:
            return thrust_n
        sizes, least = self._sizes(thrust_n), self._fleet.min_thrust_n[:, None]
        rounded = np.where(sizes < least / 2, 0.0, np.maximum(sizes, least))
        return np.asarray(thrust_n * np.divide(rounded, sizes, rounded * 0, where=sizes > 0))

    def _sizes(self, thrust_n: Array) -> Array:
        norms = np.linalg.norm(thrust_n, axis=1, keepdims=True)
        return np.where(self._fleet.per_axis[:, None], np.abs(thrust_n), norms)
