"""A counting sort, which groups the rows, variables and entries of sparse programs."""

import numpy as np

from dynamics.arrays import Indices
from dynamics.compiled import kernel


def sort_by_key(keys: Indices, count: int) -> tuple[Indices, Indices, Indices]:
    """Sort keys from 0 to `count` - 1, keeping equal ones in their order.

    Returns the items in sorted order, each item's place in it, and each key's first place with
    the end after them.
    """
    order, places = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    starts = np.zeros(count + 2, np.int64)
    _sort(keys, order, places, starts)
    return order, places, starts[:-1]


@kernel
def _sort(keys: Indices, order: Indices, places: Indices, starts: Indices) -> None:
    for item in range(len(keys)):
        starts[keys[item] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    for item in range(len(keys)):
        places[item] = place = starts[keys[item] + 1]
        order[place] = item
        starts[keys[item] + 1] = place + 1
