"""Bounds on each step's command: the thrust limit, the largest impulse, and a reserve."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.spacecraft import Fleet
from guidance.scp.actuator import Actuator
from guidance.scp.transfer import Transfer

_MOST_BURNT_SHARE = 0.99
# The part of the reserve that a step may use falls by this factor from step to step.
_DELAY = 0.7


@dataclass(frozen=True)
class Thrusters(Actuator):
    """`max_thrust_n` and `axes`. The fleet's norm tells one thruster from one for each axis."""

    def bound(
        self, transfer: Transfer, deputies: Indices, mass_kg: Array, bounds_m_s: Array
    ) -> Array:
        """By the rocket equation, force F gives -c ln(1 - F h / (m c)) in a step of length h."""
        fleet = transfer.fleet_of(deputies)
        grid = transfer.grid
        plain = fleet.max_thrust_n[:, None] * grid.burning_s / mass_kg
        burnt = np.minimum(plain, 1e300) / fleet.exhaust_m_s[:, None]
        kept = -np.minimum(np.maximum(burnt, 1e-300), _MOST_BURNT_SHARE)
        most = plain * (np.log1p(kept) / kept)
        # The thrust limit does not apply to an impulse, if there is a thruster at all.
        if np.count_nonzero(grid.durations_s) < len(grid.durations_s):
            most[(grid.durations_s == 0) & (plain > 0)] = np.inf
        return np.asarray(np.minimum(bounds_m_s, most))

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        return fleet.saturate(thrust_n)


@dataclass(frozen=True)
class ImpulseLimit(Actuator):
    """`max_impulse_m_s`: the most that a step of no length may change the velocity."""

    max_impulse_m_s: float

    def bound(
        self, transfer: Transfer, deputies: Indices, mass_kg: Array, bounds_m_s: Array
    ) -> Array:
        is_impulse = transfer.grid.durations_s == 0
        return np.minimum(bounds_m_s, np.where(is_impulse, self.max_impulse_m_s, np.inf))


@dataclass(frozen=True, eq=False)
class ThrustReserve(Actuator):
    """`shares` (deputies,) of each thrust limit that only the first steps may use."""

    shares: Array

    def bound(
        self, transfer: Transfer, deputies: Indices, mass_kg: Array, bounds_m_s: Array
    ) -> Array:
        ahead = 1 - _DELAY ** np.arange(bounds_m_s.shape[1])
        return np.asarray(bounds_m_s * (1 - self.shares[deputies, None] * ahead))
