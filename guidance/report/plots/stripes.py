"""Where curves lie on one another, they take turns to show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dynamics.arrays import Array, Indices

HIDDEN = -1
_MOST_STRIPES, _MOST_PROBES = 1_000, 20_000


class Curve(NamedTuple):
    points: Array
    """(points, dimensions); a row of NaN is a gap."""
    lengths: Array
    """Along the curve, to each point."""

    @classmethod
    def of(cls, points: Array) -> "Curve":
        chords = np.nan_to_num(np.linalg.norm(np.diff(points, axis=0), axis=1), posinf=0)
        return cls(points, np.append(0, np.cumsum(chords)))

    def at(self, lengths: Array) -> Array:
        known = np.isfinite(self.points).all(axis=1)
        columns = self.points[known].T
        return np.column_stack([np.interp(lengths, self.lengths[known], x) for x in columns])

    def between(self, start: float, end: float) -> Array:
        first, last = self.at(np.array([start, end]))
        inner = slice(*np.searchsorted(self.lengths, [start, end], "right"))
        return np.vstack([first, self.points[inner], last])


def stripes(curves: Sequence[Curve], near: float, dash: float) -> list[tuple[Array, Indices]]:
    """Cut each curve into stripes about `dash` long, and say whose colour each should have.

    Curves within `near` of each other coincide, whenever each passes there. The last of them
    carries all their colours in turn, and the stripes of the others are `HIDDEN`. Returns for each
    curve the lengths at the cuts, and an index into `curves` for each stripe.
    """
    cuts = []
    probes = {}
    trees = {}
    for row, curve in enumerate(curves):
        total = curve.lengths[-1]
        count = int(np.clip(total / dash, len(curves), _MOST_STRIPES))
        cuts.append(np.linspace(0, total, count + 1))
        if total > 0:
            probes[row] = curve.at(np.linspace(0, total, 2 * count + 1))
            dense = curve.at(np.linspace(0, total, int(min(2 * total / near + 2, _MOST_PROBES))))
            # With its own probes, a curve too long to sample finely still finds its twin.
            trees[row] = KDTree(np.vstack([dense, probes[row]]))
    found = []
    for row, edges in enumerate(cuts):
        shares = np.zeros((len(edges) - 1, len(curves)), dtype=bool)
        for other, tree in trees.items() if row in probes else ():
            close = np.isfinite(tree.query(probes[row], distance_upper_bound=near)[0])
            shares[:, other] = close[:-1:2] & close[1::2] & close[2::2]
        shares[:, row] = True
        turn = np.arange(len(shares)) % shares.sum(axis=1)
        shown = (np.cumsum(shares, axis=1) > turn[:, None]).argmax(axis=1)
        found.append((edges, np.where(shares[:, row + 1 :].any(axis=1), HIDDEN, shown)))
    return found
