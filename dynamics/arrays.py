"""Names for the array types used everywhere, and the length of vectors."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]


def lengths(vectors: Array) -> Array:
    """Return the 2-norm along the last axis. On small arrays `np.linalg.norm` is twice as slow."""
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))
