"""Which points lie near which. A few are compared directly, which spares importing a tree."""

import numpy as np
import scipy

from dynamics.arrays import Array, Indices

_FEW = 32


def pairs_within(points: Array, radius: float) -> Indices:
    """Return the pairs (i < j) of rows that are at most `radius` apart."""
    if len(points) > _FEW:
        return np.asarray(scipy.spatial.KDTree(points).query_pairs(radius, output_type="ndarray"))
    return np.argwhere(np.triu(_distances(points, points) <= radius, 1))


def nearest_rows(points: Array, among: Array) -> Indices:
    """Return, for each point, the row of `among` that is nearest to it."""
    if len(among) > _FEW:
        return np.asarray(scipy.spatial.KDTree(among).query(points)[1])
    return np.asarray(_distances(points, among).argmin(axis=1))


def _distances(points: Array, others: Array) -> Array:
    return np.asarray(np.linalg.norm(points[:, None] - others, axis=2))
