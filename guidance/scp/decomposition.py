"""Who is solved for in an iteration, and with whom: all that separates the two architectures.

Each function takes which deputies need a solve, the pairs of deputies that share a cut, and each
deputy's place in the queue. It returns deputies, and the program that each is solved in.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from dynamics.arrays import Array, Indices, Mask

Decomposition: TypeAlias = Callable[[Mask, Indices, Array], tuple[Indices, Indices]]


def together(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Centralized: the joint problem, which falls apart into groups that share no cut."""
    if not len(links):
        return np.flatnonzero(wanted), np.arange(wanted.sum())
    graph = coo_array((np.ones(len(links)), (links[:, 0], links[:, 1])), shape=(len(wanted),) * 2)
    groups = connected_components(graph, directed=False)[1]
    rows = np.flatnonzero(np.isin(groups, groups[wanted]))
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return rows, np.unique(groups[rows], return_inverse=True)[1]


def by_priority(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Decentralized: one-deputy problems. Neighbours never move at once, or both would dodge."""
    place = np.argsort(np.argsort(queue, kind="stable"))
    waiting, moves = wanted.copy(), np.zeros_like(wanted)
    while waiting.any():
        one, other = links[waiting[links].all(axis=1)].T
        first = waiting.copy()
        first[np.where(place[one] > place[other], one, other)] = False
        moves |= first
        waiting &= ~first
        waiting[links[first[links].any(axis=1)]] = False
    rows = np.flatnonzero(moves)
    return rows, np.arange(len(rows))


def as_one(wanted: Mask, links: Indices, queue: Array) -> tuple[Indices, Indices]:
    """Centralized in a single program, for when a user's constraints may tie any deputies."""
    return np.arange(len(wanted)), np.zeros(len(wanted), dtype=np.int64)
