"""The arrival condition, as well-conditioned rows over the directions that thrust can reach."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from dynamics.arrays import Array, Mask

# Under this share of the authority that all three axes would give, a direction is only a side
# effect of J2 or eccentricity. Chasing millimetres along it would take all the fuel.
_WEAKEST_SHARE = 5e-3


@dataclass(frozen=True, eq=False)
class Terminal:
    """Arrival is sum over k of rows[k] @ dv[k] = whiten @ (the change of state needed).

    The first `rank` rows are orthonormal and the others are zero.
    """

    rows: Array
    """(steps, 6, 3)"""
    whiten: Array
    basis: Array
    """Orthonormal rows, then zeros, that span the reachable changes of state, in metres."""
    rank: int

    @classmethod
    def of(cls, gains: Array, axes: Mask, to_metres: Array) -> "Terminal":
        """`gains` (steps, 6, 3) is zero for steps without thrust; `to_metres` scales a state."""
        scaled = (to_metres[:, None] * gains).transpose(1, 0, 2)
        every, own = scaled.reshape(6, -1), (scaled * axes).reshape(6, -1)
        whiten, basis = np.zeros((2, 6, 6))
        if not own.any():
            return cls(np.zeros_like(gains), whiten, basis, 0)
        full, gramian = every @ every.T, own @ own.T
        shares, directions = eigh(gramian, full + 1e-11 * np.trace(full) * np.eye(6))
        # T reaches the whole orbital plane, however weakly in a short time; R misses the energy.
        unreached = (0 if axes[1] else 1 if axes[0] else 4) + (0 if axes[2] else 2)
        weak = min(int((shares < _WEAKEST_SHARE**2).sum()), unreached)
        weak = max(weak, 6 - int(np.linalg.matrix_rank(own, rtol=3e-6)))
        kept = np.linalg.svd(directions[:, :weak])[0][:, weak:].T if weak else np.eye(6)
        left, strength, _ = np.linalg.svd(kept @ own, full_matrices=False)
        whiten[: len(strength)] = (left / strength).T @ kept * to_metres
        basis[: len(strength)] = left.T @ kept
        return cls(whiten @ gains * axes, whiten, basis, len(strength))
