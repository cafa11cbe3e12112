"""What an impulse at any time does to each deputy's final state."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from dynamics.arrays import Array, Indices
from guidance.duality.control_grid import gain_spline
from guidance.scp.iterate import Iterate


@dataclass(frozen=True, eq=False)
class ImpulseGains:
    """G(t), about the chief or about the deputy's own flight, as the iterate is linearized."""

    iterate: Iterate
    _splines: dict[int, "scipy.interpolate.CubicSpline"] = field(default_factory=dict)

    def of(self, deputy: int, times_s: Array) -> Array:
        """Return one deputy's gains, (times, 6, 3)."""
        transfer, linear = self.iterate.transfer, self.iterate.linearization
        if linear.own[deputy]:
            kind = int(linear.kinds[deputy])
            if kind not in self._splines:
                self._splines[kind] = gain_spline(transfer, linear.responses[kind])
            return np.asarray(self._splines[kind](times_s))
        ascending, places = np.unique(
            np.append(times_s, transfer.scene.duration_s), return_inverse=True
        )
        matrices = transfer.model.transition(ascending)
        return np.asarray(matrices[places[-1]] @ np.linalg.inv(matrices)[places[:-1], :, 3:])

    def at(self, deputies: Indices, times_s: Array) -> Array:
        """Return the gain of each deputy at its time, (deputies, 6, 3)."""
        gains = np.empty((len(deputies), 6, 3))
        keys = self.keys[deputies]
        for key in np.unique(keys):
            gains[keys == key] = self.of(int(deputies[keys == key][0]), times_s[keys == key])
        return gains

    def for_everyone(self, times_s: Array) -> tuple[Array, Indices]:
        """Return the distinct gains (kinds, times, 6, 3), and each deputy's place among them."""
        _, firsts, places = np.unique(self.keys, return_index=True, return_inverse=True)
        return np.array([self.of(deputy, times_s) for deputy in firsts.tolist()]), places

    @property
    def keys(self) -> Indices:
        """Equal for deputies that have the same gains."""
        linear = self.iterate.linearization
        return np.where(linear.own, linear.kinds, -1)
