"""Makes an MPC's hard bounds hold exactly, whatever its solver returned."""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_number
from guidance.control.propulsion import Propulsion
from guidance.problem import Reconfiguration

# A hair inside each bound, so that it holds however a reader rounds.
INSIDE = 1 - 1e-12


class ThrustLimits:
    """Bounds on thrust and on its step, missing axes, coast windows and propellant.

    Forces are shaped (deputies, 3). The step bound applies to each RTN axis, and is infinite if
    there is none. Where a previous command lies outside the others, they win over the step bound.
    """

    def __init__(self, problem: Reconfiguration, max_thrust_step_n: float | None) -> None:
        self.fleet = fleet = problem.fleet
        self.step_n = math.inf
        if max_thrust_step_n not in (None, math.inf):
            self.step_n = check_number("max_thrust_step_n", max_thrust_step_n, positive=True)
            if fleet.min_thrust_n.any():
                remedy = "thrust cannot both ramp and jump to min_thrust_n; remove one of the two"
                raise InputError("max_thrust_step_n", max_thrust_step_n, remedy)
            if any(each.on_off for each in problem.deputies):
                remedy = "an on_off thruster cannot ramp; remove one of the two"
                raise InputError("max_thrust_step_n", max_thrust_step_n, remedy)
        self._step_s = problem.duration_s / problem.step_count
        self._axis_n = np.where(fleet.axes, fleet.max_thrust_n[:, None], 0.0)
        self.coast_n = self._ramps_to_coasts(problem)
        self._any_single = bool((~fleet.per_axis & np.isfinite(fleet.max_thrust_n)).any())
        self._any_tank = bool(np.isfinite(fleet.propellant_kg).any())
        self._thrusters = Propulsion(problem)

    def ceilings_n(self, step: int, count: int) -> Array:
        """Return each axis's most thrust in `count` steps from `step`, (deputies, count, 3).

        It is zero in a coast window, and falls before one so that thrust can ramp down in time.
        """
        coast = self.coast_n[step : step + count]
        if len(coast) < count:
            coast = np.append(coast, np.full(count - len(coast), np.inf))
        return np.minimum(self._axis_n[:, None], coast[:, None])

    def safe(self, step: int, previous_n: Array) -> Array:
        """Return the command for when there is no solution: the fastest ramp down to no thrust."""
        ceiling = self.ceilings_n(step, 1)[:, 0]
        stride = self.step_n * INSIDE
        ramped = previous_n - np.clip(previous_n, -stride, stride)
        return self.fleet.saturate(np.clip(ramped, -ceiling, ceiling))

    def hold(self, step: int, wanted_n: Array, previous_n: Array, mass_kg: Array) -> Array:
        """Return `wanted_n`, moved towards the safe command as far as the bounds require."""
        ceiling, stride = self.ceilings_n(step, 1)[:, 0] * INSIDE, self.step_n * INSIDE
        thrust = np.minimum(np.maximum(wanted_n, previous_n - stride), previous_n + stride)
        thrust = np.minimum(np.maximum(thrust, -ceiling), ceiling)
        if self._any_single:
            thrust = self._within_sphere(thrust, self.safe(step, previous_n))
        thrust = self._thrusters.nearest(thrust)
        if self._any_tank:
            thrust = self._within_tank(thrust, self.safe(step, previous_n), mass_kg)
            thrust = self._thrusters.deliver(step, thrust, mass_kg)
        return np.asarray(thrust)

    def _ramps_to_coasts(self, problem: Reconfiguration) -> Array:
        """Return a ceiling for each step, from which thrust can ramp down to the next coast."""
        coasts = np.flatnonzero(~problem.may_thrust(problem.times_s))
        steps = np.arange(problem.step_count)
        wait = np.append(coasts, np.inf)[np.searchsorted(coasts, steps)] - steps
        return np.asarray(np.multiply(wait, self.step_n * INSIDE, wait, where=wait > 0))

    def _within_sphere(self, thrust: Array, safe: Array) -> Array:
        """The segment from the safe command keeps the other bounds; stop where it leaves."""
        radius = self.fleet.max_thrust_n * INSIDE
        rows = np.flatnonzero(~self.fleet.per_axis & ((thrust**2).sum(axis=1) > radius**2))
        start = safe[rows]
        way = thrust[rows] - safe[rows]
        length = (way**2).sum(axis=1)
        along = (start * way).sum(axis=1)
        room = np.maximum(radius[rows] ** 2 - (start**2).sum(axis=1), 0)
        reach = np.sqrt(along**2 + length * room) - along
        share = np.divide(reach, length, np.zeros_like(reach), where=length > 0)
        thrust[rows] = start + np.minimum(share, 1)[:, None] * way
        return thrust

    def _within_tank(self, thrust: Array, safe: Array, mass_kg: Array) -> Array:
        """Leave enough propellant for this step and for the ramp down after it."""
        fleet = self.fleet
        left_kg = fleet.propellant_kg - (fleet.mass_kg - mass_kg) - 1e-11 * fleet.mass_kg

        def affordable(force: Array) -> Array:
            steps = 1 + np.abs(force).max(axis=1) / (2 * self.step_n)
            burnt_kg = fleet.effort(force) * steps * self._step_s / fleet.exhaust_m_s
            return np.asarray(burnt_kg <= left_kg, dtype=float)

        share = affordable(thrust)
        if share.all():
            return thrust
        for half in 0.5 ** np.arange(1, 13):
            trial = np.minimum(share + half, 1)
            share = np.maximum(share, trial * affordable(safe + trial[:, None] * (thrust - safe)))
        return np.asarray(safe + share[:, None] * (thrust - safe))
