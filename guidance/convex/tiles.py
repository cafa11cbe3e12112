"""The rows that couple a program's blocks, stored as `interior_point.minimize` takes them.

A tile (4, LANES) is one row's part in one pack of blocks. Tiles of zeros are left out.
"""

from typing import Any

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.convex.blocks import Blocks
from guidance.convex.lanes import LANES
from guidance.convex.program import Batch
from guidance.convex.sorting import sort_by_key

# The Schur complement may cost this many multiplications for each entry of the program. Past
# that, Clarabel's sparse factorization is about as quick.
_MOST_WORK = 6_000


def coupling_matrix(
    batch: Batch, blocks: Blocks, order: Indices, heights: Indices, iterations: Indices
) -> tuple[Any, ...]:
    """Return A, b and the envelope of A A', for the rows in `order`: `minimize`'s last arguments.

    A program whose Schur complement would be too much work gets -1 in `iterations`.
    """
    packs, starts = blocks.packs, batch.starts
    spans = (packs[1:] - packs[:-1]).repeat(heights[1:] - heights[:-1])
    most = np.minimum(starts[order + 1] - starts[order] + 1, spans).sum()
    tiles = np.zeros((most, 4, LANES))
    owners = np.empty((2, most), np.int64)
    firsts = np.empty_like(order)
    marks = np.full((2, packs[-1] * LANES), -1)
    bound = batch.bound[order]
    bases = np.empty_like(order)
    matrix = starts, batch.columns, batch.values
    count = _fill_tiles(*matrix, blocks, order, tiles, owners, bound, firsts, marks)
    by_pack, _, tile_starts = sort_by_key(owners[1, :count], packs[-1])
    entries = starts[batch.tops[::3]]
    schur = np.empty(_envelope(packs, heights, entries, tile_starts, firsts, bases, iterations))
    return tiles.take(by_pack, 0), owners[0][by_pack], tile_starts, bound, firsts, bases, schur


@kernel
def _fill_tiles(
    starts: Indices,
    columns: Indices,
    values: Array,
    blocks: Blocks,
    order: Indices,
    tiles: Array,
    owners: Indices,
    bound: Array,
    firsts: Indices,
    marks: Indices,
) -> int:
    """Write the rows in `order`, with their slacks, into zeroed tiles; return how many are used.

    Rows are counted along `order`. The variables' offsets are taken from `bound`. `owners` gets
    each tile's row and pack, and `firsts` the first row that shares a block with each row. `marks`
    (2, blocks) must start as -1.
    """
    _, row_slots, slots, scales, offsets, _ = blocks
    count = 0
    for i in range(len(order)):
        row = order[i]
        first_tile = count
        firsts[i] = i
        for at in range(starts[row], starts[row + 1] + (row_slots[row] >= 0)):
            slot = row_slots[row]
            value = 1.0
            if at < starts[row + 1]:
                slot = slots[columns[at]]
                value = values[at] * scales[columns[at]]
                bound[i] -= values[at] * offsets[columns[at]]
            block, pack = slot // 4, slot // (4 * LANES)
            if marks[0, block] < 0:
                marks[0, block] = i
            firsts[i] = min(firsts[i], marks[0, block])
            if marks[1, pack] < first_tile:
                owners[0, count], owners[1, count], marks[1, pack] = i, pack, count
                count += 1
            tiles[marks[1, pack], slot % 4, block % LANES] += value
    return count


@kernel
def _envelope(
    packs: Indices,
    heights: Indices,
    entries: Indices,
    tile_starts: Indices,
    firsts: Indices,
    bases: Indices,
    iterations: Indices,
) -> int:
    """Fill `bases`, and return the envelope's size. `entries` are each program's first."""
    size = 0
    for number in range(len(iterations)):
        work = 0
        end = size
        for i in range(heights[number], heights[number + 1]):
            length = i + 1 - firsts[i]
            bases[i] = end - firsts[i]
            end = end + length
            work = work + length * length
        for pack in range(packs[number], packs[number + 1]):
            length = tile_starts[pack + 1] - tile_starts[pack]
            work += 2 * LANES * length * length
        if work > _MOST_WORK * (entries[number + 1] - entries[number]):
            iterations[number] = -1
            end = size
        size = end
    return size
