"""The least delta-v that does a given work: a fractional knapsack of burns."""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel

_FEW_BURNS = 3


@kernel
def fill(gains: Array, limits: Array, work: float) -> tuple[float, float]:
    """Return the least sum of sizes with sum size * gain >= `work`, and the last gain that is used.

    That gain is found by selection, with no sort: it lies between `low` and `high`, and the sizes
    of all gains from `high` up are at their limits.
    """
    total = 0.0
    low = 0.0
    high = math.inf
    tried = 0
    while work > 0:
        best, summed, count = 0.0, 0.0, 0
        for k in range(len(gains)):
            if low < gains[k] < high:
                best = max(best, gains[k])
                summed = summed + gains[k]
                count = count + 1
        if not count:  # With a `low`, only rounding is left.
            return (total + work / high, high) if low > 0 else (math.inf, 1.0)
        # Most transfers take a few burns, and those are at the best gains.
        pivot = summed / count if tried >= _FEW_BURNS and low < summed / count < best else best
        size_above = work_above = size_at = 0.0
        for k in range(len(gains)):
            if pivot < gains[k] < high:
                size_above, work_above = size_above + limits[k], work_above + gains[k] * limits[k]
            elif gains[k] == pivot:
                size_at += limits[k]
        tried += 1
        if work <= work_above:
            low = pivot
        elif work - work_above <= pivot * size_at:
            return total + size_above + (work - work_above) / pivot, pivot
        else:
            total = total + size_above + size_at
            high = pivot
            work -= work_above + pivot * size_at
    return total, 1.0


@kernel
def fill_each(gains: Array, limits: Array, work: Array) -> Array:
    bounds = np.empty(len(work))
    for row in range(len(work)):
        bounds[row] = fill(gains[row], limits[row], work[row])[0]
    return bounds
