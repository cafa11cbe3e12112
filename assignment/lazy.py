"""Optimal assignment when exact costs are dear and lower bounds are cheap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from assignment.costs import Array, Assignment, AssignmentError, Indices, checked
from assignment.exact import bottleneck, hungarian


def lazy(
    lower_bounds: ArrayLike,
    exact: Callable[[Indices, Indices, Array], ArrayLike],
    *,
    gap: float = 1e-4,
    least_largest: bool = False,
) -> Assignment:
    """Return an assignment whose total is certified within the share `gap` of the least.

    Assigns on the bounds, prices only the chosen pairs, and repeats. `exact(deputies, slots,
    bounds)` returns those pairs' costs, and may raise any entries of `bounds` from what it learned.
    With `least_largest` the result is that of `bottleneck` on the exact costs.
    """
    if not 0 <= gap < 1:
        raise AssignmentError(f"gap = {gap}: give a share from 0 up to 1")
    bounds = checked(lower_bounds).copy()
    known = np.zeros(bounds.shape, dtype=bool)
    best: Assignment | None = None
    while True:
        hopeful = bottleneck(bounds) if least_largest else hungarian(bounds)
        if best is not None and best.total - hopeful.total <= gap * abs(hopeful.total):
            return replace(best, lower_bound=min(hopeful.total, best.total))
        deputies, slots = hopeful.pairs
        new = ~known[deputies, slots]
        if not new.any():
            return hopeful
        priced = bounds[known]
        costs = exact(deputies[new], slots[new], bounds)
        bounds[known] = priced
        bounds[deputies[new], slots[new]] = costs
        known[deputies, slots] = True
        found = Assignment.of(bounds, deputies, slots)
        if not least_largest and found.total < (best.total if best else np.inf):
            best = found
