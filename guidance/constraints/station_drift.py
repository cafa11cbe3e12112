"""Where a deputy drifts after a moving horizon ends, so that a plan leaves no corner behind it.

With h the deputy's mean semi-major axis less the chief's, the along-track error drifts at
-1.5 n h, and drag changes h at a steady rate. The error after the horizon is then a parabola.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.constants import J2
from dynamics.frames import state_rtn_to_eci
from dynamics.local_roe import local_roe_m
from guidance.scp.iterate import Iterate

# The parabola is followed no further than this, and is bounded at these shares of the way.
_MOST_ORBITS, _SHARES = 50, np.array([0.25, 0.5, 1.0])
_LEAST_SPAN_ORBITS, _NEARLY_WHOLE_ORBIT = 1.4, 0.1


@dataclass(frozen=True, eq=False)
class Heights:
    """How h of some deputies moves over a horizon."""

    rates_m_s: Array
    """With no commands, (deputies,)."""
    gains_s: Array
    """The final h per m/s of each command, (deputies, steps, inputs)."""

    @classmethod
    def of(cls, reference: Iterate, deputies: Indices) -> "Heights":
        transfer, linear = reference.transfer, reference.linearization
        ends = [0, transfer.arrival_node]
        probes = np.vstack([np.zeros(6), np.diag(1 / transfer.to_metres)])[:, None, None]
        chief = transfer.chief_eci[ends]
        states = state_rtn_to_eci(chief, reference.paths[deputies][:, ends] + probes)
        j2 = 0.0 if transfer.scene.environment.gravity == "point-mass" else J2
        heights = np.nan_to_num(local_roe_m(chief, states, chief[:, :3], j2)[..., 0])
        slopes = (heights[1:, :, 1] - heights[0, :, 1]).T * transfer.to_metres
        gains = np.zeros_like(reference.delta_v[deputies])
        for kind, at in linear.groups(deputies):
            gains[at] = np.einsum("ds,ksa->dka", slopes[at], linear.terminals[kind].gains)
        commanded = (gains * reference.delta_v[deputies]).sum(axis=(1, 2))
        change = heights[0, :, 1] - heights[0, :, 0] - commanded
        return cls(change / transfer.grid.nodes_s[ends[1]], gains)


@dataclass(frozen=True, eq=False)
class Tail:
    """The mean along-track error at three later times is `free_m` + `gains_s` . u, on a coast."""

    free_m: Array
    """(deputies, 3)"""
    gains_s: Array
    """(deputies, 3, steps, inputs)"""
    swings_m: Array
    """How far the error leaves that mean within an orbit, (deputies,)."""

    @classmethod
    def of(
        cls,
        reference: Iterate,
        heights: Heights,
        times_s: Array,
        free_m: Array,
        gains_s: Array,
        room_m: Array,
        left_s: float,
    ) -> "Tail | None":
        """`free_m` (deputies, times) is the error with no commands, and `gains_s` what they do to
        its last value. The coast lasts `left_s`, or while drag alone crosses the room."""
        chief = reference.transfer.scene.chief
        period, drift = chief.period_s, -1.5 * chief.mean_motion_rad_s
        if left_s <= 0 or times_s[-1] - times_s[0] < _LEAST_SPAN_ORBITS * period:
            return None
        # Means over the first and last orbit are free of the swing within one.
        first_s, last_s = times_s[0] + period, times_s[-1]
        early, late = _means(times_s, np.array([first_s, last_s]), period) @ free_m.T
        bend = drift * heights.rates_m_s
        speed = (late - early) / (last_s - first_s) + bend * (last_s - first_s) / 2
        falling_s = 2 * np.sqrt(room_m / np.maximum(np.abs(bend), 1e-30))
        after = np.minimum(falling_s, min(left_s, _MOST_ORBITS * period))[:, None] * _SHARES
        since = after + period / 2
        free = late[:, None] + speed[:, None] * since + bend[:, None] * since**2 / 2
        drifted = drift * after[:, :, None, None] * heights.gains_s[:, None]
        last = times_s >= last_s - period
        trend = late[:, None] + speed[:, None] * (times_s[last] - last_s + period / 2)
        swings = np.minimum(np.abs(free_m[:, last] - trend).max(axis=1), room_m / 2)
        return cls(free, gains_s[:, None] + drifted, swings)

    def peaks_m(self, delta_v: Array) -> Array:
        """Return each deputy's largest error after these commands."""
        errors = self.free_m + (self.gains_s * delta_v[:, None]).sum(axis=(2, 3))
        return np.asarray(np.abs(errors).max(axis=1) + self.swings_m)


def orbit_means(times_s: Array, period_s: float) -> Array:
    """Return the trapezoid rule's weights for each whole orbit, counted back from the end."""
    orbits = int((times_s[-1] - times_s[0]) / period_s + _NEARLY_WHOLE_ORBIT)
    return _means(times_s, times_s[-1] - period_s * np.arange(orbits), period_s)


def _means(times_s: Array, ends_s: Array, period_s: float) -> Array:
    within = np.clip(times_s, ends_s[:, None] - period_s, ends_s[:, None])
    spans = np.diff(within, prepend=within[:, :1], append=within[:, -1:])
    return np.asarray((spans[:, :-1] + spans[:, 1:]) / (2 * spans.sum(axis=1, keepdims=True)))
