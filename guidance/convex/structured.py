"""The structured solver: from a batch of programs to `interior_point`'s form, and back.

It declines a program that has a variable with no bound, a cone of over four rows, or so many
coupling rows that a general sparse solver would be quicker.

The states that stand in for very many cuts are variables with no bound. Clarabel takes those
programs, and any that is infeasible, does not converge, or leaves residuals that do not hold.
"""

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.convex.blocks import COUPLING, Blocks, fill_blocks, find_blocks, read_solution
from guidance.convex.interior_point import minimize
from guidance.convex.lanes import LANES
from guidance.convex.program import Batch, Solution
from guidance.convex.residuals import hold
from guidance.convex.tiles import coupling_matrix


def solve_structured(batch: Batch) -> list[Solution | None]:
    """Return each program's solution, or None if it was declined, failed or is infeasible."""
    x, z, iterations = _solve(batch)
    solved = ((iterations >= 0) & hold(batch, x, z)).tolist()
    lefts = batch.lefts.tolist()
    tops = batch.tops[::3].tolist()
    return [
        Solution(
            "solved", x[lefts[k] : lefts[k + 1]], z[tops[k] : tops[k + 1]], taken, "structured"
        )
        if solved[k]
        else None
        for k, taken in enumerate(iterations.tolist())
    ]


def _solve(batch: Batch) -> tuple[Array, Array, Indices]:
    """Return the batch's variables and duals, and each program's iterations, or -1."""
    height, width, count = len(batch.bound), len(batch.linear), len(batch)
    blocks = Blocks(
        roles=np.full(height, COUPLING),
        row_slots=np.full(height, -1),
        slots=np.full(width, -1),
        scales=np.ones(width),
        offsets=np.zeros(width),
        packs=np.zeros(count + 1, np.int64),
    )
    matrix = batch.starts, batch.columns, batch.values
    find_blocks(*matrix, batch.bound, batch.cones, batch.tops, blocks, np.full(width, -1))

    packs = blocks.packs[-1]
    cones, numbers = np.zeros((9, packs, 4, LANES)), np.zeros((9, packs, LANES))
    by_slot = cones.reshape(9, -1)
    by_block = numbers.reshape(9, -1)
    iterations, heights = np.zeros(count, np.int64), np.zeros(count + 1, np.int64)
    coupled = np.empty((2, height), np.int64)
    programs = (
        *matrix,
        batch.quadratic,
        batch.linear,
        batch.bound,
        batch.cones,
        batch.lefts,
        batch.tops,
    )
    fill_blocks(*programs, blocks, by_slot, by_block, iterations, heights, coupled)
    # Rows go by their first entry's block, last first. Those that tie neighbouring steps then make
    # a band, and those that span all steps come after it.
    order = coupled[0][coupled[1, : heights[-1]].argsort(kind="stable")]
    coupling = coupling_matrix(batch, blocks, order, heights, iterations)

    by_row, x, z = np.zeros((3, len(order))), np.zeros(width), np.zeros(height)
    minimize(blocks.packs, heights, cones, numbers, by_row, iterations, *coupling)
    read_solution(*matrix, blocks, by_slot, by_block, x, z)
    z[order] = -by_row[0]
    return x, z, iterations
