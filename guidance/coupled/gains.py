"""The discrete LQR with integral action for N double integrators (Azkarate, 3.4.3 and 3.7.1).

With e the deputies' errors along one axis, c their mean and w the centroid's weight, each term of
the cost is the sum of (e - c)^2 + w c^2 over the deputies, which is |S e|^2 for a symmetric S. The
singular vectors of S times the deputies' authority split the formation into modes that are each
one double integrator. So a Riccati equation has three states however many deputies there are, and
the modes that nobody can move, or that cost nothing, drop out.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from dynamics.arrays import Array

_NO_AUTHORITY = 1e-9  # of the strongest mode
# Authority that would close the error in this share of a step is as good as any greater.
_DEADBEAT = 1e-4


@dataclass(frozen=True)
class Bryson:
    """The sizes that each cost one unit (equation 3.62). An infinite one costs nothing."""

    position_m: float
    velocity_m_s: float
    integral_m_s: float
    centroid_weight: float


@dataclass(frozen=True, eq=False)
class Gains:
    """Matrices shaped (axes, deputies, deputies), which give accelerations."""

    position: Array
    velocity: Array
    integral: Array
    allocation: Array
    """From accelerations that are wanted to the cheapest that the cost cannot tell from them."""


def design(weights: Bryson, authority_m_s2: Array, step_s: float) -> Gains:
    """Return the gains. `authority_m_s2`, (deputies, axes), is the thrust that costs one unit."""
    count = len(authority_m_s2)
    root = np.eye(count) - (1 - math.sqrt(weights.centroid_weight)) / count
    kinds, axes = np.unique(authority_m_s2.T, axis=0, return_inverse=True)
    matrices = np.array([_along_axis(weights, root, each, step_s) for each in kinds])
    return Gains(*matrices[axes.ravel()].swapaxes(0, 1))


def _along_axis(weights: Bryson, root: Array, authority: Array, step_s: float) -> Array:
    left, strengths, right = np.linalg.svd(root * authority)
    kept = strengths > _NO_AUTHORITY * strengths[0]
    to_modes = left[:, kept].T @ root
    from_modes = authority[:, None] * right[kept].T / strengths[kept]
    modal = np.ones((4, kept.sum()))
    for mode, strength in enumerate(strengths[kept]):
        is_repeat = mode and math.isclose(strength, strengths[mode - 1], rel_tol=1e-12)
        modal[:3, mode] = modal[:3, mode - 1] if is_repeat else _mode(weights, strength, step_s)
    return np.asarray(from_modes * modal[:, None] @ to_modes)


def _mode(weights: Bryson, authority: float, step_s: float) -> Array:
    """Return one mode's gains on its position, its velocity and the integral of its position."""
    # In units of the position's size and the mode's own time, the equation is well scaled.
    own_s = math.sqrt(weights.position_m / authority)
    unit_s = max(own_s, step_s)
    h = step_s / unit_s
    sizes = np.array([weights.position_m, weights.velocity_m_s, weights.integral_m_s])
    units = np.array([1, 1 / unit_s, unit_s])
    order = 3 if math.isfinite(weights.integral_m_s) else 2
    a = np.array([[1, h, 0], [0, 1, 0], [h, 0, 1]])[:order, :order]
    b = np.array([[h * h / 2], [h], [0]])[:order]
    q = np.diag((weights.position_m * units / sizes)[:order] ** 2)
    r = np.array([[max(own_s / unit_s, _DEADBEAT) ** 4]])
    x = solve_discrete_are(a, b, q, r)
    gains = np.zeros(3)
    gains[:order] = np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a)[0]
    return np.asarray(gains / units / unit_s**2)


def apply(matrices: Array, vectors: Array) -> Array:
    """Return each axis's matrix times that axis's column of `vectors`, (deputies, axes)."""
    return np.asarray((matrices @ vectors.T[:, :, None])[:, :, 0].T)
