"""Cost matrices and what is made of them. Rows are deputies and columns are slots."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse.csgraph
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

MAX_PAIRS = 25_000_000


class AssignmentError(ValueError):
    """The costs are malformed, or forbid every full assignment."""


@dataclass(frozen=True)
class Assignment:
    """Each deputy's slot (None for none), their total cost, and a bound on the least total."""

    slots: tuple[int | None, ...]
    total: float
    lower_bound: float

    @classmethod
    def of(cls, costs: Array, deputies: Indices, slots: Indices) -> "Assignment":
        taken = dict(zip(deputies.tolist(), slots.tolist(), strict=True))
        total = float(costs[deputies, slots].sum())
        return cls(tuple(taken.get(row) for row in range(len(costs))), total, total)

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        """The deputies that have a slot, and those slots."""
        deputies = [row for row, slot in enumerate(self.slots) if slot is not None]
        return np.array(deputies), np.array([self.slots[row] for row in deputies])


def checked(costs: ArrayLike, max_pairs: int = MAX_PAIRS) -> Array:
    """Return the costs as a matrix in which only +inf, a forbidden pair, is not finite."""
    try:
        matrix = np.asarray(costs, dtype=float)
    except (TypeError, ValueError):
        raise AssignmentError("costs: give rows of numbers, all of one length") from None
    if matrix.ndim != 2 or not matrix.size:
        raise AssignmentError(f"costs has the shape {matrix.shape}: give deputies by slots")
    if matrix.size > max_pairs:
        raise AssignmentError(
            f"costs has {matrix.size:,} pairs: this method's limit is {max_pairs:,}; give fewer"
        )
    if not matrix.min() > -np.inf:
        deputy, slot = np.argwhere(~(matrix > -np.inf))[0]
        raise AssignmentError(
            f"the cost of deputy {deputy} to slot {slot} is {matrix[deputy, slot]}: "
            "give a number, or inf to forbid the pair"
        )
    return matrix


def partners(allowed: NDArray[np.bool_]) -> Indices:
    """Return each row's column, or -1, in a largest matching."""
    return scipy.sparse.csgraph.maximum_bipartite_matching(
        scipy.sparse.csr_array(allowed), perm_type="column"
    ).astype(np.int64)


def explain_shortage(costs: Array) -> AssignmentError:
    """Name a set of deputies (or slots) with too few partners between them, by Hall's theorem."""
    allowed = np.isfinite(costs)
    one, other = ("deputy", "slot")
    if allowed.shape[0] > allowed.shape[1]:
        allowed, one, other = allowed.T, other, one
    partner = partners(allowed)
    crowd = partner < 0
    while True:
        shared = np.asarray(allowed[crowd].any(axis=0))
        grown = crowd | ((partner >= 0) & shared[partner])
        if (grown == crowd).all():
            break
        crowd = grown
    alone = np.asarray(~allowed.any(axis=1))
    if alone.any():
        fault = f"{_listed(one, alone)} can be paired with no {other}"
    else:
        fault = f"{_listed(one, crowd)} can be paired only with {_listed(other, shared)}"
    return AssignmentError(f"{fault}: allow more pairs")


def _listed(kind: str, members: NDArray[np.bool_]) -> str:
    numbers = np.flatnonzero(members)
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return ", ".join(f"{kind} {number}" for number in numbers[:8]) + more
