"""Optimal assignment on a known cost matrix. An infinite cost forbids its pair.

With unequal counts, everything on the shorter side gets a partner.
"""

import bisect

import numpy as np
import scipy.optimize
import scipy.sparse
from numpy.typing import ArrayLike

from assignment.costs import (
    Array,
    Assignment,
    AssignmentError,
    checked,
    explain_shortage,
    partners,
)

MAX_LP_PAIRS = 1_000_000


def hungarian(costs: ArrayLike) -> Assignment:
    """Return the assignment of least total cost, by shortest augmenting paths.

    >>> hungarian([[4, 1], [2, 9], [7, 7]]).slots
    (1, 0, None)
    """
    matrix = checked(costs)
    try:
        deputies, slots = scipy.optimize.linear_sum_assignment(_reduced(matrix))
    except ValueError:
        raise explain_shortage(matrix) from None
    return Assignment.of(matrix, deputies, slots)


def _reduced(costs: Array) -> Array:
    """Take out what rows and columns cost whoever gets them: the search is then far shorter."""
    if costs.shape[0] != costs.shape[1]:
        return costs
    reduced: Array = costs - np.nan_to_num(costs.min(axis=1, keepdims=True), posinf=0)
    reduced -= np.nan_to_num(reduced.min(axis=0), posinf=0)
    return reduced


def linear_program(costs: ArrayLike) -> Assignment:
    """Return the assignment of least total cost, by Apa's Problem 8.

    Every vertex of its relaxation is whole-numbered, so the simplex method solves it.
    """
    matrix = checked(costs, MAX_LP_PAIRS)
    allowed = np.isfinite(matrix)
    if (partners(allowed) >= 0).sum() < min(matrix.shape):
        raise explain_shortage(matrix)
    deputies, slots = np.nonzero(allowed)
    pairs = np.arange(len(slots))
    sums = [
        scipy.sparse.coo_array((np.ones(len(pairs)), (members, pairs)), shape=(count, len(pairs)))
        for members, count in zip((deputies, slots), matrix.shape, strict=True)
    ]
    filled, spare = sorted(sums, key=lambda rows: rows.shape[0])
    # The solver's tolerances are absolute, so a typical cost is brought to a set size.
    excess = matrix[allowed] - matrix[allowed].min()
    typical = np.quantile(excess[excess > 0], 0.01, method="lower") if excess.any() else 1.0
    weights = excess / max(typical, excess.max() * 1e-15)
    once, at_most_once = np.ones(filled.shape[0]), np.ones(spare.shape[0])
    # The stubs do not know that HiGHS takes sparse matrices.
    solution = scipy.optimize.linprog(weights, spare, at_most_once, filled, once, method="highs-ds")  # type: ignore[call-overload]
    if solution.x is None:
        raise AssignmentError(f"the linear program failed ({solution.message}): use hungarian")
    return Assignment.of(matrix, deputies[solution.x > 0.5], slots[solution.x > 0.5])


def bottleneck(costs: ArrayLike) -> Assignment:
    """Return the assignment whose largest cost is least; among those, the one of least total."""
    matrix = checked(costs)
    levels = np.unique(matrix[np.isfinite(matrix)])

    def suffices(level: float) -> bool:
        return bool((partners(matrix <= level) >= 0).sum() == min(matrix.shape))

    least = bisect.bisect_left(levels, True, key=suffices)
    if least == len(levels):
        raise explain_shortage(matrix)
    return hungarian(np.where(matrix <= levels[least], matrix, np.inf))
