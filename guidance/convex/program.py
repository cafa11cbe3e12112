"""Conic programs in the form that every back end takes, and their assembly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix, csc_matrix

from dynamics.arrays import Array, Indices

_EQUAL, _AT_MOST, _CONE = range(3)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize sum(quadratic x^2) / 2 + linear'x, where s = bound - matrix x is, in row order:
    zero, non-negative, and in second-order cones (s[0] >= |s[1:]|)."""

    quadratic: Array
    linear: Array
    matrix: csc_matrix
    bound: Array
    equalities: int
    inequalities: int
    cones: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """`status` is "solved", "infeasible" or "failed". Only a solved one has finite values.

    The duals z satisfy quadratic x + linear + matrix'z = 0.
    """

    status: str
    x: Array
    z: Array
    iterations: int = 0
    detail: str = ""


class Assembly:
    """Builds many independent programs in one vectorized pass.

    Every variable and row belongs to a numbered program. The methods that add them take those
    numbers, and return indices for `put` and for what `gather` returns.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._variables: list[tuple[Indices, Array, Array]] = []
        self._rows: list[tuple[Indices, Array, Indices]] = []
        self._entries: list[Sequence[Array]] = []
        self._height = self._width = 0

    def variables(
        self, programs: Indices, linear: Array | float = 0.0, quadratic: Array | float = 0.0
    ) -> Indices:
        zero = np.zeros(len(programs))
        self._variables.append((programs, zero + linear, zero + quadratic))
        self._width += len(programs)
        return np.arange(self._width - len(programs), self._width)

    def equal(self, programs: Indices, bound: Array | float) -> Indices:
        return self._add_rows(programs, _EQUAL, bound, np.zeros_like(programs))

    def at_most(self, programs: Indices, bound: Array | float) -> Indices:
        return self._add_rows(programs, _AT_MOST, bound, np.zeros_like(programs))

    def cones(self, programs: Indices, sizes: Indices, bound: Array | float = 0.0) -> Indices:
        """Add a cone of each size, and return each one's first row. `bound` is by row."""
        first = np.cumsum(sizes) - sizes
        size_at_first = np.zeros(int(sizes.sum()), dtype=np.int64)
        size_at_first[first] = sizes
        rows = self._add_rows(np.repeat(programs, sizes), _CONE, bound, size_at_first)
        return rows[size_at_first > 0]

    def norm_epigraph(
        self, programs: Indices, sizes: Indices, components: Indices, groups: Indices
    ) -> None:
        """Add sizes[g] >= the 2-norm of the components in group g. Groups ascend from zero.

        A group of one gives two inequalities, not a cone, so that an LP stays an LP.
        """
        widths = np.bincount(groups, minlength=len(sizes))
        is_cone, heads = widths > 1, np.zeros(len(sizes), dtype=np.int64)
        heads[is_cone] = self.cones(programs[is_cone], widths[is_cone] + 1)
        self.put(heads[is_cone], sizes[is_cone], -1.0)
        place = np.arange(len(groups)) - (np.cumsum(widths) - widths)[groups]
        self.put((heads[groups] + 1 + place)[is_cone[groups]], components[is_cone[groups]], -1.0)
        for sign in (1.0, -1.0) if not is_cone.all() else ():
            rows = self.at_most(programs[~is_cone], 0.0)
            self.put(rows, components[~is_cone[groups]], sign)
            self.put(rows, sizes[~is_cone], -1.0)

    def nonnegative(self, programs: Indices, linear: Array | float) -> Indices:
        """Add variables that cannot be negative, such as penalized slacks."""
        variables = self.variables(programs, linear)
        self.put(self.at_most(programs, 0.0), variables, -1.0)
        return variables

    def put(self, rows: Indices, variables: Indices, values: Array | float) -> None:
        """Add matrix entries. The three arguments broadcast together."""
        self._entries.append(np.broadcast_arrays(rows, variables, np.asarray(values, dtype=float)))

    def programs(self, units: Array | None = None) -> list[Program]:
        """Return the programs, each with its variables and its cost counted in its unit."""
        owner, linear, quadratic = map(np.concatenate, zip(*self._variables, strict=True))
        key, bound, cone = map(np.concatenate, zip(*self._rows, strict=True))
        units = np.ones(self.count) if units is None else units
        self._variable_units = units[owner]
        quadratic, bound = quadratic * self._variable_units, bound / units[key // 3]
        by_column, by_row = np.argsort(owner, kind="stable"), np.argsort(key, kind="stable")
        self.variable_places, self._row_places = _inverse(by_column), _inverse(by_row)
        rows, columns, values = (
            np.concatenate(part, axis=None) for part in zip(*self._entries, strict=True)
        )
        used = values != 0
        places = self._row_places[rows[used]], self.variable_places[columns[used]]
        whole = coo_matrix((values[used], places), shape=(self._height, self._width)).tocsc()
        linear, quadratic = linear[by_column], quadratic[by_column]
        bound, cone = bound[by_row], cone[by_row]
        lefts = np.searchsorted(owner[by_column], np.arange(self.count + 1)).tolist()
        tops = np.searchsorted(key[by_row], np.arange(3 * self.count + 1)).tolist()
        programs = []
        for number in range(self.count):
            left, right = lefts[number : number + 2]
            top, middle, low, bottom = tops[3 * number : 3 * number + 4]
            starts = whole.indptr[left : right + 1]
            span = slice(starts[0], starts[-1])
            parts = whole.data[span], whole.indices[span] - top, starts - starts[0]
            sizes = cone[low:bottom]
            program = Program(
                quadratic[left:right],
                linear[left:right],
                csc_matrix(parts, shape=(bottom - top, right - left)),
                bound[top:bottom],
                equalities=middle - top,
                inequalities=low - middle,
                cones=tuple(sizes[sizes > 0].tolist()),
            )
            programs.append(program)
        return programs

    def gather(self, solutions: Sequence[Solution]) -> tuple[Array, Array]:
        """Return all variables and duals, by the indices that were handed out."""
        x = np.concatenate([solution.x for solution in solutions])
        z = np.concatenate([solution.z for solution in solutions])
        return x[self.variable_places] * self._variable_units, z[self._row_places]

    def _add_rows(
        self, programs: Indices, kind: int, bound: Array | float, cone: Indices
    ) -> Indices:
        self._rows.append((3 * programs + kind, np.zeros(len(programs)) + bound, cone))
        self._height += len(programs)
        return np.arange(self._height - len(programs), self._height)


def _inverse(order: Indices) -> Indices:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places
