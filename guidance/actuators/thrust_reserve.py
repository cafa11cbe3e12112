"""Thrust that a plan keeps back, so that the next plan has some left to answer errors with."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.scp.actuator import Actuator
from guidance.scp.transfer import Transfer

# The part of the reserve that a step may use falls by this factor from step to step.
_DELAY = 0.7


@dataclass(frozen=True, eq=False)
class ThrustReserve(Actuator):
    """`shares` (deputies,) of each thrust limit that only the first steps may use."""

    shares: Array

    def bound(self, transfer: Transfer, rows: Indices, mass_kg: Array, bounds_m_s: Array) -> Array:
        ahead = 1 - _DELAY ** np.arange(bounds_m_s.shape[1])
        return np.asarray(bounds_m_s * (1 - self.shares[rows, None] * ahead))
