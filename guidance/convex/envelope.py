"""Cholesky's method within a matrix's envelope.

Row i of the lower triangle holds the columns from firsts[i] to i, and column j of it lies at
bases[i] + j. The factor fills no more than that. Only the rows from `top` up to `bottom` count.
"""

import math

from dynamics.arrays import Array, Indices
from dynamics.compiled import inner
from guidance.convex.lanes import LANES, every, load, total

# A pivot that has lost all but this share of its size belongs to a dependent row.
_LOST = 1e-15


@inner
def factorize(matrix: Array, firsts: Indices, bases: Indices, top: int, bottom: int) -> None:
    """Overwrite the matrix with L, but each diagonal entry with its inverse.

    That is zero for a dependent row, which `substitute` then leaves out.
    """
    for i in range(top, bottom):
        for j in range(firsts[i], i + 1):
            one = bases[i]
            other = bases[j]
            k = max(firsts[i], firsts[j])
            value = matrix[one + j]
            if k + LANES < j:
                sums = every(0.0)
                while k + LANES < j:
                    sums += load(matrix, one + k) * load(matrix, other + k)
                    k += LANES
                value -= total(sums)
            while k < j:
                value -= matrix[one + k] * matrix[other + k]
                k += 1
            if j < i:
                matrix[one + j] = value * matrix[other + j]
            else:
                matrix[one + i] = 1 / math.sqrt(value) if value > _LOST * matrix[one + i] else 0.0


@inner
def substitute(
    factor: Array, firsts: Indices, bases: Indices, top: int, bottom: int, x: Array
) -> None:
    """Overwrite x with (L L')^-1 x."""
    for i in range(top, bottom):
        value = x[i]
        for j in range(firsts[i], i):
            value -= factor[bases[i] + j] * x[j]
        x[i] = value * factor[bases[i] + i]
    for i in range(bottom - 1, top - 1, -1):
        x[i] = value = x[i] * factor[bases[i] + i]
        for j in range(firsts[i], i):
            x[j] -= factor[bases[i] + j] * value
