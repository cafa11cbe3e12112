"""Conic programs in the form that every back end takes, and their assembly."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from dynamics.arrays import Array, Indices
from guidance.convex.sorting import sort_by_key

_EQUAL, _AT_MOST, _CONE = range(3)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimize sum(quadratic x^2) / 2 + linear'x, where s = bound - matrix x is, in row order:
    zero, non-negative, and in second-order cones (s[0] >= |s[1:]|)."""

    quadratic: Array
    linear: Array
    matrix: "scipy.sparse.csc_matrix"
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


@dataclass(frozen=True, eq=False)
class Batch:
    """Independent programs, end to end. Their block-diagonal matrix is stored by rows."""

    quadratic: Array
    linear: Array
    starts: Indices
    columns: Indices
    values: Array
    bound: Array
    cones: Indices
    """By row: a cone's size at its first row, and zero elsewhere."""
    lefts: Indices
    """Each program's first variable, and the end."""
    tops: Indices
    """Each program's first equality, first inequality and first row of a cone, and the end."""

    @classmethod
    def of(cls, program: Program) -> "Batch":
        rows = program.matrix.tocsr()
        sizes = np.array(program.cones, dtype=np.int64)
        rows.eliminate_zeros()
        low = program.equalities + program.inequalities
        cones = np.zeros(len(program.bound), dtype=np.int64)
        cones[low + np.cumsum(sizes) - sizes] = sizes
        starts = rows.indptr.astype(np.int64)
        columns = rows.indices.astype(np.int64)
        ends = (
            np.array([0, len(program.linear)]),
            np.array([0, program.equalities, low, len(cones)]),
        )
        costs = (program.quadratic, program.linear)
        values = np.asarray(rows.data, dtype=float)
        return cls(*costs, starts, columns, values, program.bound, cones, *ends)

    def __len__(self) -> int:
        return len(self.lefts) - 1

    def __iter__(self) -> Iterator[Program]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: int) -> Program:
        whole = self._by_columns
        left, right = self.lefts[number : number + 2].tolist()
        top, middle, low, bottom = self.tops[3 * number : 3 * number + 4].tolist()
        starts = whole.indptr[left : right + 1]
        sizes = self.cones[low:bottom]
        span = slice(starts[0], starts[-1])
        parts = whole.data[span], whole.indices[span] - top, starts - starts[0]
        return Program(
            self.quadratic[left:right],
            self.linear[left:right],
            scipy.sparse.csc_matrix(parts, shape=(bottom - top, right - left)),
            self.bound[top:bottom],
            equalities=middle - top,
            inequalities=low - middle,
            cones=tuple(sizes[sizes > 0].tolist()),
        )

    def part(self, first: int, last: int) -> "Batch":
        """Return the programs from `first` up to `last`."""
        lefts = self.lefts[first : last + 1]
        tops = self.tops[3 * first : 3 * last + 1]
        across, down = slice(lefts[0], lefts[-1]), slice(tops[0], tops[-1])
        starts = self.starts[tops[0] : tops[-1] + 1]
        span = slice(starts[0], starts[-1])
        return Batch(
            self.quadratic[across],
            self.linear[across],
            starts - starts[0],
            self.columns[span] - lefts[0],
            self.values[span],
            self.bound[down],
            self.cones[down],
            lefts - lefts[0],
            tops - tops[0],
        )

    @property
    def largest(self) -> tuple[int, int, int]:
        """The variables, rows and entries of the program that has the most variables."""
        number = int((self.lefts[1:] - self.lefts[:-1]).argmax())
        left, right = self.lefts[number : number + 2].tolist()
        top, bottom = self.tops[3 * number : 3 * number + 4 : 3].tolist()
        return right - left, bottom - top, int(self.starts[bottom] - self.starts[top])

    @cached_property
    def _by_columns(self) -> "scipy.sparse.csc_matrix":
        shape = len(self.bound), len(self.linear)
        whole = scipy.sparse.csr_matrix(
            (self.values, self.columns, self.starts), shape=shape
        ).tocsc()
        whole.sum_duplicates()
        return whole


class Assembly:
    """Builds many independent programs in one vectorized pass.

    Every variable and row belongs to a numbered program. The methods that add them take those
    numbers, and return indices for `put` and for what `gather` returns.
    """

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._variables: list[tuple[Indices, Array]] = []
        self._rows: list[tuple[Indices, Array]] = []
        self._cones: list[tuple[Indices, Indices]] = []
        self._entries: list[tuple[Indices, Indices, Array]] = []
        self._added_costs: list[tuple[Indices, Array]] = []
        self._height = self._width = 0

    def variables(
        self, programs: Indices, linear: Array | float = 0.0, quadratic: Array | float = 0.0
    ) -> Indices:
        costs = np.empty((2, len(programs)))
        costs[0], costs[1] = linear, quadratic
        self._variables.append((programs, costs))
        self._width += len(programs)
        return np.arange(self._width - len(programs), self._width)

    def add_costs(self, variables: Indices, linear: Array) -> None:
        """Add to the linear costs of distinct variables."""
        self._added_costs.append((variables, linear))

    def equal(self, programs: Indices, bound: Array | float) -> Indices:
        return self._add_rows(programs, _EQUAL, bound)

    def at_most(self, programs: Indices, bound: Array | float) -> Indices:
        return self._add_rows(programs, _AT_MOST, bound)

    def cones(self, programs: Indices, sizes: Indices, bound: Array | float = 0.0) -> Indices:
        """Add a cone of each size, and return each one's first row. `bound` is by row."""
        heads: Indices = sizes.cumsum() - sizes + self._height
        self._add_rows(programs.repeat(sizes), _CONE, bound)
        self._cones.append((heads, sizes))
        return heads

    def norm_epigraph(
        self, programs: Indices, sizes: Indices, components: Indices, groups: Indices
    ) -> None:
        """Add sizes[g] >= the 2-norm of the components in group g. Groups ascend from zero.

        A group of one gives two inequalities, not a cone, so that an LP stays an LP.
        """
        widths = np.bincount(groups, minlength=len(sizes))
        if np.count_nonzero(is_lone := widths < 2):
            for sign in (1.0, -1.0):
                rows = self.at_most(programs[is_lone], 0.0)
                self.put(rows, components[is_lone[groups]], sign)
                self.put(rows, sizes[is_lone], -1.0)
            programs, sizes, widths = programs[~is_lone], sizes[~is_lone], widths[~is_lone]
            components = components[~is_lone[groups]]
        # Each cone's rows are its size and then its components.
        first = self._height
        heads = self.cones(programs, widths + 1) - first
        variables = np.full(self._height - first, -1)
        variables[heads] = sizes
        variables[variables < 0] = components
        self.put(np.arange(first, self._height), variables, -1.0)

    def nonnegative(self, programs: Indices, linear: Array | float) -> Indices:
        """Add variables that cannot be negative, such as penalized slacks."""
        variables = self.variables(programs, linear)
        self.put(self.at_most(programs, 0.0), variables, -1.0)
        return variables

    def put(self, rows: Indices, variables: Indices, values: Array | float) -> None:
        """Add matrix entries. The three arguments broadcast together."""
        shape = np.broadcast(rows, variables, values).shape
        entries = np.empty(shape, np.int64), np.empty(shape, np.int64), np.empty(shape)
        entries[0][...], entries[1][...], entries[2][...] = rows, variables, values
        self._entries.append(entries)

    def programs(self, units: Array | None = None) -> Batch:
        """Return the programs, each with its variables and its cost counted in its unit."""
        owner, costs = (np.concatenate(part, -1) for part in zip(*self._variables, strict=True))
        for variables, added in self._added_costs:
            costs[0, variables] += added
        key, bound = map(np.concatenate, zip(*self._rows, strict=True))
        units = np.ones(self.count) if units is None else units
        self._variable_units = units[owner]
        costs[1] *= self._variable_units
        bound /= units.repeat(3)[key]
        by_column, self.variable_places, lefts = sort_by_key(owner, self.count)
        by_row, self._row_places, tops = sort_by_key(key, 3 * self.count)
        cones = np.zeros(self._height, dtype=np.int64)
        for heads, sizes in self._cones:
            cones[self._row_places[heads]] = sizes
        rows, columns, values = (
            np.concatenate(part, axis=None) for part in zip(*self._entries, strict=True)
        )
        kept = values.nonzero()[0]
        order, _, starts = sort_by_key(self._row_places[rows[kept]], self._height)
        kept = kept[order]
        linear, quadratic = costs.take(by_column, 1)
        matrix = starts, self.variable_places[columns[kept]], values[kept]
        return Batch(quadratic, linear, *matrix, bound[by_row], cones, lefts, tops)

    def gather(self, solutions: Sequence[Solution]) -> tuple[Array, Array]:
        """Return all variables and duals, by the indices that were handed out."""
        x = np.concatenate([solution.x for solution in solutions])
        z = np.concatenate([solution.z for solution in solutions])
        return x[self.variable_places] * self._variable_units, z[self._row_places]

    def _add_rows(self, programs: Indices, kind: int, bound: Array | float) -> Indices:
        bounds = np.empty(len(programs))
        bounds[:] = bound
        self._rows.append((3 * programs + kind, bounds))
        self._height += len(programs)
        return np.arange(self._height - len(programs), self._height)
