"""Slots in packs and blocks of neighbours, so that a bidder can rule out many at once.

Within a block the prices lie above a plane, p[j] >= floor + slope . (x[j] - centre). They only
rise, so that stays true. If costs lie above y . x - c, no slot of the block has a value under

    y . centre - c + floor - |y + slope| . half,

where `half` is the half-width of the block's box.
"""

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.convex.lanes import LANES

PACKS = 8
"""In a block."""
CENTRE, HALF, SLOPE, FLOOR, BLOCK_ROWS = range(5)


def neighbourly_order(points: Array) -> Indices:
    """Return an order in which each pack, and each block, is a cell of a k-d tree."""
    order = np.arange(len(points))
    pending = [(0, len(points))]
    while pending:
        first, end = pending.pop()
        if end - first > LANES:
            cell = points[order[first:end]]
            order[first:end] = order[first:end][cell[:, np.ptp(cell, axis=0).argmax()].argsort()]
            middle = first + 2 ** ((end - first - 1).bit_length() - 1)
            pending += [(first, middle), (middle, end)]
    return order


class SlotBlocks:
    """The blocks of `points` (slots, 6), which are in that order."""

    def __init__(self, points: Array) -> None:
        size = PACKS * LANES
        slots = np.arange(-(-len(points) // size) * size).reshape(-1, size)
        self._slots = np.minimum(slots, len(points) - 1)
        cells = points[self._slots]
        low = cells.min(axis=1)
        high = cells.max(axis=1)
        self._table = np.zeros((len(cells), BLOCK_ROWS, LANES))
        self._table[:, CENTRE, :6], self._table[:, HALF, :6] = (high + low) / 2, (high - low) / 2
        self._table[:, CENTRE, 6] = -1  # meets c in a plane
        self._offsets = cells - self._table[:, None, CENTRE, :6]
        self._fit = np.linalg.pinv(cells - cells.mean(axis=1, keepdims=True), rtol=1e-6)

    def under(self, prices: Array) -> Array:
        """Return each block's `BLOCK_ROWS` rows, (blocks * rows, LANES), for these prices."""
        own = prices[self._slots][:, :, None]
        slopes = self._fit @ (own - own.mean(axis=1, keepdims=True))
        self._table[:, SLOPE, :6] = slopes[:, :, 0]
        self._table[:, FLOOR, 0] = (own - self._offsets @ slopes).min(axis=(1, 2))
        return self._table.reshape(-1, LANES)
