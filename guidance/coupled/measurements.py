"""Which pairs of deputies measure each other (Azkarate, section 4.1)."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dynamics.arrays import Array, Indices, Mask
from dynamics.errors import InputError
from guidance.records.text import name_list

Pairs = Iterable[Sequence[int]]


class Links:
    """Pairs (i, j), each of which measures the state of deputy j less that of deputy i."""

    def __init__(self, pairs: Indices, count: int) -> None:
        self.pairs, self._count = pairs, count
        rows = np.arange(len(pairs)).repeat(2)
        signs = np.tile([-1.0, 1.0], len(pairs))
        self._incidence = coo_array((signs, (rows, pairs.ravel())), (len(pairs), count)).tocsr()
        self._laplacian = (self._incidence.T @ self._incidence).toarray()

    @classmethod
    def connected(cls, field: str, pairs: Pairs | None, names: Sequence[str]) -> "Links":
        """Return the links, by default all, or refuse them if they leave anybody out."""
        count = len(names)
        every = np.column_stack(np.triu_indices(count, 1))
        links = cls(every if pairs is None else _checked(field, pairs, count), count)
        cut_off = np.flatnonzero(links.groups != np.bincount(links.groups).argmax())
        if len(cut_off):
            who = name_list([names[row] for row in cut_off.tolist()])
            remedy = f"no chain of pairs joins {who} to the others; add a pair that does"
            raise InputError(field, links.pairs, remedy)
        return links

    @cached_property
    def groups(self) -> Indices:
        """A label for each deputy, shared by those that a chain of pairs joins."""
        return np.asarray(connected_components(self._laplacian != 0, directed=False)[1])

    def only(self, kept: Mask) -> "Links":
        return self if kept.all() else Links(self.pairs[kept], self._count)

    def differences(self, states: Array) -> Array:
        return np.asarray(states[self.pairs[:, 1]] - states[self.pairs[:, 0]])

    def about_centroid(self, differences: Array) -> Array:
        """Return the states with a mean of zero that fit the differences best.

        This is the matrix H of equation 4.4, for any graph. If the graph is split, each part is
        taken about its own centroid.
        """
        return np.asarray(self._inverse @ (self._incidence.T @ differences))

    @cached_property
    def _inverse(self) -> Array:
        # Adding each group's mean fills the Laplacian's null space, which no difference reaches.
        return np.asarray(np.linalg.inv(self._laplacian + (self.groups == self.groups[:, None])))


def _checked(field: str, pairs: Pairs, count: int) -> Indices:
    remedy = f"give pairs of two different deputy numbers from 0 to {count - 1}, such as [(0, 1)]"
    try:
        rows = np.array(list(pairs) or np.empty((0, 2), dtype=int))
    except (TypeError, ValueError):
        raise InputError(field, pairs, remedy) from None
    if rows.dtype.kind not in "iu" or rows.shape[1:] != (2,):
        raise InputError(field, pairs, remedy)
    for row in rows[((rows < 0) | (rows >= count)).any(axis=1) | (rows[:, 0] == rows[:, 1])][:1]:
        raise InputError(field, row, remedy)
    return rows.astype(np.int64)
