"""Burns that take no time."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.scp.actuator import Actuator
from guidance.scp.transfer import Transfer


@dataclass(frozen=True)
class ImpulseLimit(Actuator):
    """`max_impulse_m_s`: the most that a step of no length may change the velocity."""

    max_impulse_m_s: float

    def bound(self, transfer: Transfer, rows: Indices, mass_kg: Array, bounds_m_s: Array) -> Array:
        is_impulse = transfer.grid.durations_s == 0
        return np.minimum(bounds_m_s, np.where(is_impulse, self.max_impulse_m_s, np.inf))
