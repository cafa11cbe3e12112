"""Cubic interpolation for the usual plan, which would else import half of SciPy for it."""

import numpy as np
import scipy

from dynamics.arrays import Array

_MOST_NODES = 500  # past this, the loops below take longer than SciPy


def spline_values(nodes: Array, values: Array, times: Array) -> Array:
    """Return SciPy's `CubicSpline(nodes, values)(times)`: the not-a-knot spline along axis 0."""
    if not 4 <= len(nodes) <= _MOST_NODES:
        return np.asarray(scipy.interpolate.CubicSpline(nodes, values)(times))
    h, y = np.diff(nodes), values.reshape(len(nodes), -1)
    chords = np.diff(y, axis=0) / h[:, None]
    slopes = spline_slopes(nodes, y)
    k = np.clip(np.searchsorted(nodes, times, "right") - 1, 0, len(h) - 1)
    since, early, late = (
        (times - nodes[k])[:, None],
        slopes[k] - chords[k],
        slopes[k + 1] - chords[k],
    )
    share = since / h[k, None]
    found = y[k] + since * (chords[k] + (1 - share) * ((1 - share) * early - share * late))
    return np.asarray(found.reshape(len(times), *values.shape[1:]))


def spline_slopes(nodes: Array, values: Array) -> Array:
    """Return that spline's derivative at its nodes."""
    if not 4 <= len(nodes) <= _MOST_NODES:
        return np.asarray(scipy.interpolate.CubicSpline(nodes, values)(nodes, 1))
    h, y = np.diff(nodes), values.reshape(len(nodes), -1)
    chords = np.diff(y, axis=0) / h[:, None]
    # The slopes make the second derivative continuous, and the third too beside either end.
    bands, known = np.zeros((3, len(nodes))), np.empty_like(y)
    bands[0, 2:], bands[1, 1:-1], bands[2, :-2] = h[:-1], 2 * (h[:-1] + h[1:]), h[1:]
    known[1:-1] = 3 * (h[1:, None] * chords[:-1] + h[:-1, None] * chords[1:])
    for end, inner, band in ((0, 1, 0), (-1, -2, 2)):
        a, b = h[end], h[inner]
        bands[1, end], bands[band, inner] = b, a + b
        known[end] = ((3 * a + 2 * b) * b * chords[end] + a * a * chords[inner]) / (a + b)
    return _solve_tridiagonal(bands, known).reshape(values.shape)


def _solve_tridiagonal(bands: Array, x: Array) -> Array:
    """Overwrite x with the solution. A spline's system needs no pivoting."""
    above, middle, below = bands.tolist()
    for k in range(1, len(x)):
        factor = below[k - 1] / middle[k - 1]
        middle[k] -= factor * above[k]
        x[k] -= factor * x[k - 1]
    x[-1] /= middle[-1]
    for k in range(len(x) - 2, -1, -1):
        x[k] = (x[k] - above[k + 1] * x[k + 1]) / middle[k]
    return x
