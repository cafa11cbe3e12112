"""Tail probabilities of Gaussian errors: past a plane, past two, and across a sphere."""

import numpy as np
import scipy

from dynamics.arrays import Array

_NEWTON_STEPS = 10


def tail(betas: Array) -> Array:
    """Return Q(beta) = P(X > beta) for a standard normal X."""
    return np.asarray(scipy.special.ndtr(-betas))


def joint_tail(first: Array, second: Array, correlations: Array) -> Array:
    """Return P(X > first and Y > second) for standard normal X and Y, by Owen's T function."""
    h, k = (np.where(np.abs(each) < 1e-9, 1e-9, -each) for each in (first, second))
    rho = np.clip(correlations, -1 + 1e-14, 1 - 1e-14)
    across = np.sqrt(1 - rho**2)
    both = (scipy.special.ndtr(h) + scipy.special.ndtr(k) - (h * k < 0)) / 2
    both -= scipy.special.owens_t(h, (k - rho * h) / (h * across)) + scipy.special.owens_t(
        k, (h - rho * k) / (k * across)
    )
    return np.asarray(np.clip(both, 0, scipy.special.ndtr(np.minimum(h, k))))


def design_points(
    centres: Array, covariances: Array, radii: Array, is_outside: bool
) -> tuple[Array, Array, Array]:
    """Return where a Gaussian with mean b (rows, m) and covariance C most likely crosses a sphere.

    That is the y of least (y - b)' C^-1 (y - b) with |y| = radius, so y = (I + l C)^-1 b for
    some l, which Newton's method finds on 1 / |y|. Returns the direction of y; its mirror image
    along C's longest axis; and Breitung's factor, by which the sphere's curvature raises the
    chance of leaving it over that of the tangent plane. A mean already across gives its own.
    """
    values, axes = np.linalg.eigh(covariances)
    values = np.maximum(values / np.maximum(values[:, -1:], 1e-300), 1e-12)
    values[:, -1] = 1
    lengths = np.linalg.norm(centres, axis=1)
    radii = np.maximum(radii, 1e-12)
    is_across = (lengths <= radii) == is_outside
    b = (centres[:, None] @ axes)[:, 0]
    # With no part along the longest axis, the way out would be missed.
    b[:, -1] = np.copysign(np.maximum(np.abs(b[:, -1]), 1e-6 * radii), b[:, -1])
    scale = np.where(is_across | is_outside, 0.0, np.abs(b[:, -1]) / radii - 1)
    for _ in range(_NEWTON_STEPS):
        stretch = 1 + scale[:, None] * values
        squares = (b / stretch) ** 2
        size = squares.sum(axis=1)
        step = (np.sqrt(size) / radii - 1) * size / (squares * values / stretch).sum(axis=1)
        scale = np.minimum(scale + np.where(is_across, 0, np.maximum(step, 0)), 1e15)
    stretch = 1 + scale[:, None] * values
    y = b / stretch
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    slopes = values * y**2
    bend = stretch.prod(axis=1) * (slopes / stretch).sum(axis=1) / slopes.sum(axis=1)
    mirrored = y * np.append(np.ones(y.shape[1] - 1), -1)
    return (axes @ y[..., None])[..., 0], (axes @ mirrored[..., None])[..., 0], bend**-0.5


def widest_factors(betas: Array, dimensions: int) -> Array:
    """Return the most that any convex region can add to Q(beta): that of a ball of beta sigmas."""
    betas = np.clip(betas, 0, 30)
    return np.asarray(scipy.special.chdtrc(dimensions, betas**2) / tail(betas))
