"""Measurement models: what each sensor says of a deputy's state, as linear rows."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.navigation.protocol import Measurement, shaped
from guidance.uncertainty.noise import Noise


@dataclass(frozen=True, eq=False)
class Readings:
    """values = rows (x - reference) + errors, which are independent. An infinite variance is none.

    The first axis of `rows` and `variances` is one long if all deputies have the same.
    """

    rows: Array
    """(1 or deputies, m, 6)"""
    values: Array
    """(deputies, m)"""
    variances: Array
    """(1 or deputies, m)"""

    def join(self, other: "Readings") -> "Readings":
        def both(mine: Array, theirs: Array) -> Array:
            count = max(len(mine), len(theirs))
            return np.hstack([np.broadcast_to(a, (count, *a.shape[1:])) for a in (mine, theirs)])

        return Readings(*map(both, vars(self).values(), vars(other).values()))


def gnss_variances(noise: Noise) -> Array:
    return np.repeat([noise.position_noise_m**2.0, noise.velocity_noise_m_s**2.0], 3)


def gnss(is_seen: Mask, noise: Noise) -> Readings:
    """Return the readings of whole states, about a reference that is the measured state itself."""
    distinct = is_seen[:1] if is_seen.all() or not is_seen.any() else is_seen
    variances = np.where(distinct[:, None], gnss_variances(noise), np.inf)
    return Readings(np.eye(6)[None], np.zeros((len(is_seen), 6)), variances)


def range_bearing(observation: Measurement, reference_rtn: Array, noise: Noise) -> Readings:
    """Return the position along the measured line of sight u, and twice across it.

    With range r and a bearing error of s radians about each axis, u . position has the mean
    r (1 - s^2) and the variance range_noise^2 + (r s^2)^2, and each part across has the mean zero
    and the variance (r s)^2. These rows are linear in the state, so they need no first guess.
    """
    count = len(reference_rtn)
    turn = np.radians(noise.bearing_noise_deg) ** 2
    ranges, sights = np.full(count, np.nan), np.full((count, 3), np.nan)
    if observation.range_m is not None:
        ranges = shaped("range_m", observation.range_m, (count,), "one number for each deputy")
        sights = shaped("bearing_rtn", observation.bearing_rtn, (count, 3), "unit vectors")
    is_seen = np.isfinite(ranges) & np.isfinite(sights).all(axis=1) & sights.any(axis=1)
    ranges, sights = np.where(is_seen, ranges, 0), np.where(is_seen[:, None], sights, 1)
    axes = np.linalg.qr(sights[:, :, None], mode="complete")[0].mT
    axes[:, 0] = sights / np.linalg.norm(sights, axis=1, keepdims=True)
    values = np.outer(ranges, [1 - turn, 0, 0]) - (axes @ reference_rtn[:, :3, None])[..., 0]
    variances = np.outer(ranges**2 + noise.range_noise_m**2, [turn**2, turn, turn])
    variances[:, 0] += noise.range_noise_m**2
    variances[~is_seen] = np.inf
    return Readings(np.pad(axes, ((0, 0), (0, 0), (0, 3))), values, variances)
