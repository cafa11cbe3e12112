"""The structured solver: from a batch of programs to `interior_point`'s form, and back.

It declines a program that has a variable with no bound, a cone of over four rows, or so many
coupling rows that a general sparse solver would be quicker.

The states that stand in for very many cuts are variables with no bound. Clarabel takes those
programs, and any that is infeasible, does not converge, or leaves residuals that do not hold.
"""

from typing import Any

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.blocks import ABOVE, BELOW, CAP, COUPLING, fill_tiles, find_blocks
from guidance.convex.interior_point import minimize
from guidance.convex.lanes import LANES
from guidance.convex.program import Batch, Solution
from guidance.convex.residuals import hold

# The Schur complement may cost this many multiplications for each entry of the program. Past
# that, Clarabel's sparse factorization is about as quick.
_MOST_WORK = 6_000


def solve_structured(batch: Batch) -> list[Solution | None]:
    """Return each program's solution, or None if it was declined, failed or is infeasible."""
    form = _BlockForm(batch)
    if not form.fits.any():
        return [None] * len(batch)
    x, z, iterations = form.solve()
    solved = ((iterations >= 0) & hold(batch, x, z)).tolist()
    lefts, tops = batch.lefts.tolist(), batch.tops[::3].tolist()
    return [
        Solution(
            "solved", x[lefts[k] : lefts[k + 1]], z[tops[k] : tops[k + 1]], taken, "structured"
        )
        if solved[k]
        else None
        for k, taken in enumerate(iterations.tolist())
    ]


class _BlockForm:
    """A batch in terms of its blocks. `fits` says which programs have that form."""

    def __init__(self, batch: Batch) -> None:
        height, width = len(batch.bound), len(batch.linear)
        self.batch, self.roles = batch, np.zeros(height, np.int64) + COUPLING
        self.row_slots, (self.slots, marks) = np.full(height, -1), np.full((2, width), -1)
        self.scales, self.offsets = np.ones(width), np.zeros(width)
        self.packs = np.zeros(len(batch) + 1, np.int64)
        rows = batch.starts, batch.columns, batch.values, batch.bound, batch.cones, batch.tops
        found = self.roles, self.row_slots, self.slots, self.scales, self.offsets
        find_blocks(*rows, *found, marks, self.packs)
        # One more pack takes whatever has no slot.
        self.blocks = (int(self.packs[-1]) + 1) * LANES
        curvatures = batch.quadratic * self.scales**2
        self.quadratic = quadratic = self._by_slot(curvatures).reshape(-1, 4)
        is_odd = self.slots < 0
        if curvatures.any():
            quadratic[:, 1:] = quadratic[:, 1:].max(axis=1, keepdims=True)
            is_odd |= quadratic.ravel()[self.slots] != curvatures
        self.fits: Mask = batch.starts[batch.tops[3::3]] > batch.starts[batch.tops[:-1:3]]
        self.fits[batch.lefts.searchsorted(is_odd.nonzero()[0], "right") - 1] = False
        self.fits[self._program_of((batch.cones > 4).nonzero()[0])] = False

    def solve(self) -> tuple[Array, Array, Indices]:
        """Return the batch's variables and duals, and each program's iterations, or -1."""
        batch, scales, offsets, row_slots = self.batch, self.scales, self.offsets, self.row_slots
        order, heights, coupling = self._coupling()
        cones, numbers = np.zeros((9, self.blocks // LANES, 4, LANES)), np.zeros((9, self.blocks))
        linear = self._by_slot((batch.linear + batch.quadratic * offsets) * scales)
        # A block that only fills a pack costs 1, and so goes to zero.
        is_used = np.zeros(self.blocks, dtype=bool)
        is_used[row_slots // 4] = True
        linear[::4] += ~is_used
        cones[0], cones[1] = _packed(linear), _packed(self.quadratic)
        caps = (self.roles == CAP).nonzero()[0]
        at, capped = batch.starts[caps], row_slots[caps] // 4
        values, columns = batch.values[at], batch.columns[at]
        numbers[0], numbers[1, capped] = 1.0, 1.0
        numbers[0, capped] = (batch.bound[caps] / values - offsets[columns]) / scales[columns]
        iterations, rows = np.where(self.fits, 0, -1), np.zeros((3, len(order)))
        by_pack = numbers.reshape(9, -1, LANES)
        minimize(self.packs, heights, cones, by_pack, rows, iterations, *coupling)

        v, duals = cones[2:4].transpose(0, 1, 3, 2).reshape(2, -1)
        z = duals[row_slots]
        z[order], z[caps] = -rows[0], numbers[2, capped] / (values * scales[columns])
        if len(pairs := (self.roles >= ABOVE).nonzero()[0]):
            signs = np.where(self.roles[pairs] == BELOW, 1, -1)
            z[pairs] = (z[pairs] + signs * duals[row_slots[pairs] + 1]) / 2
        return offsets + scales * v[self.slots], z, iterations

    def _coupling(self) -> tuple[Indices, Indices, tuple[Any, ...]]:
        """Return the coupling rows in order, each program's first, and A and b for `minimize`."""
        batch, rows = self.batch, (self.roles == COUPLING).nonzero()[0]
        programs, starts, columns = self._program_of(rows), batch.starts, batch.columns
        rows, programs = rows[self.fits[programs]], programs[self.fits[programs]]
        slots = self.slots[columns]
        # Rows go by their first entry's block, last first. Those that tie neighbouring steps then
        # make a band, and those that span all steps come after it.
        keys = programs * self.blocks - slots.take(starts[rows], mode="clip") // 4
        order = rows[keys.argsort(kind="stable")]
        heights, bound = programs.searchsorted(np.arange(len(batch) + 1)), batch.bound[order]
        if self.offsets.any():
            shifts = np.add.reduceat(np.append(batch.values * self.offsets[columns], 0), starts)
            bound -= shifts[order] * (starts[order + 1] > starts[order])
        spans = self.packs[programs + 1] - self.packs[programs]
        most = int(np.minimum(starts[rows + 1] - starts[rows] + 1, spans).sum())
        tiles, owners = np.zeros((most, 4, LANES)), np.empty((2, most), np.int64)
        firsts, marks = np.empty_like(order), np.full((2, self.blocks), -1)
        entries = starts, slots, batch.values * self.scales[columns]
        count = fill_tiles(*entries, order, self.row_slots, tiles, owners, firsts, marks)
        by_pack = owners[1, :count].argsort(kind="stable")
        tile_starts = owners[1, by_pack].searchsorted(np.arange(self.packs[-1] + 1))

        lengths = np.arange(1, len(order) + 1) - firsts
        work = np.bincount(programs, lengths**2, len(batch))
        work += 2 * LANES * _sums((tile_starts[1:] - tile_starts[:-1]) ** 2, self.packs)
        self.fits &= work <= _MOST_WORK * (starts[batch.tops[3::3]] - starts[batch.tops[:-1:3]])
        ends = (lengths * self.fits[programs]).cumsum()
        envelope = firsts, ends - lengths - firsts, np.empty(ends[-1] if len(ends) else 0)
        return order, heights, (tiles[by_pack], owners[0, by_pack], tile_starts, bound, *envelope)

    def _by_slot(self, values: Array) -> Array:
        placed = np.zeros(4 * self.blocks)
        placed[self.slots] = values
        return placed

    def _program_of(self, rows: Indices) -> Indices:
        return self.batch.tops[3::3].searchsorted(rows, "right")


def _packed(by_slot: Array) -> Array:
    return by_slot.reshape(-1, LANES, 4).transpose(0, 2, 1)


def _sums(values: Indices, starts: Indices) -> Indices:
    running = np.concatenate([[0], values.cumsum()])
    return np.asarray(running[starts[1:]] - running[starts[:-1]])
