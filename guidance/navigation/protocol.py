"""What a controller is told of the formation, and what stands between it and the sensors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dynamics.arrays import Array


@dataclass(frozen=True, eq=False)
class Measurement:
    """The formation at one time, as it was measured or estimated."""

    chief_eci: Array
    """(6,): the chief's GCRF position (m) and velocity (m/s)."""
    states_rtn: Array
    """(deputies, 6): relative positions (m) and velocities (m/s). NaN if not measured."""
    mass_kg: Array
    """(deputies,)"""
    covariance: Array | None = None
    """(deputies, 6, 6): of the errors in `states_rtn`, if a navigator knows it."""


class Navigator(Protocol):
    def update(self, time_s: float, observation: Measurement, last_command_n: Array) -> Measurement:
        """Return the best estimate, given the forces (deputies, 3) of the step just flown."""
        ...


def filled(measured: Measurement, states_rtn: Array, mass_kg: Array) -> Measurement:
    """Return the measurement, with these states and masses for deputies that lack their own."""
    states, mass = measured.states_rtn, measured.mass_kg
    states = np.where(np.isfinite(states).all(axis=1, keepdims=True), states, states_rtn)
    mass = np.where(np.isfinite(mass) & (mass > 0), mass, mass_kg)
    return Measurement(measured.chief_eci, states, mass)
