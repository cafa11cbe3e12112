"""Who is solved for in an iteration, and with whom: all that separates the two architectures.

Each function takes which deputies need a solve, the pairs of deputies that share a cut, and each
deputy's place in the queue. It returns deputies, and the program that each is solved in.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dynamics.arrays import Array, Indices, Mask

Decomposition: TypeAlias = Callable[[Mask, Indices, Array], tuple[Indices, Indices]]


def together(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Centralized: the joint problem, which falls apart into groups that share no cut."""
    if not len(links):
        return np.flatnonzero(wanted), np.arange(wanted.sum())
    groups = _groups(len(wanted), links)
    is_wanted = np.zeros(len(wanted), dtype=bool)
    is_wanted[groups[wanted]] = True
    rows = is_wanted[groups].nonzero()[0]
    rows = rows[groups[rows].argsort(kind="stable")]
    return rows, renumbered(groups[rows])


def renumbered(ascending: Indices) -> Indices:
    """Return the same groups, numbered from zero with no gaps."""
    numbers = np.zeros(len(ascending), dtype=np.int64)
    numbers[1:] = (ascending[1:] != ascending[:-1]).cumsum()
    return numbers


def _groups(count: int, links: Indices) -> Indices:
    """Return the least deputy that each is linked to, directly or through others.

    For a few links this is many times quicker than building a graph for SciPy.
    """
    groups = np.arange(count)
    while (differ := (ends := groups[links])[:, 0] != ends[:, 1]).any():
        np.minimum.at(groups, ends[differ].max(axis=1), ends[differ].min(axis=1))
        while ((further := groups[groups]) != groups).any():
            groups = further
    return groups


def by_priority(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Decentralized: one-deputy problems. Neighbours never move at once, or both would dodge."""
    order = queue.argsort(kind="stable")
    # A pair's first is the earlier in the queue, and has had its own turn settled by then.
    places = order.argsort()[links[wanted[links[:, 0]] & wanted[links[:, 1]]]]
    firsts = np.minimum(*places.T)
    seconds = np.maximum(*places.T)
    moves = wanted[order].tolist()
    by_first = firsts.argsort()
    for first, second in zip(firsts[by_first].tolist(), seconds[by_first].tolist(), strict=True):
        if moves[first]:
            moves[second] = False
    rows = np.sort(order[moves])
    return rows, np.arange(len(rows))


def as_one(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Centralized in a single program, for when a user's constraints may tie any deputies."""
    return np.arange(len(wanted)), np.zeros(len(wanted), dtype=np.int64)
