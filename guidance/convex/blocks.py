"""Finds the structure of programs: small blocks of variables, each with a cone of its own.

Every row that is not an equality has a slack, which lies in some block's cone. Component c of block
k has the slot 4 k + c, and each program starts a new pack of `LANES` blocks. A row that bounds a
single variable makes that variable its slack, so that x = offset + scale v[slot], and the row drops
out. The rows that are left couple the blocks.
"""

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.convex.lanes import LANES

COUPLING, OWN, CAP, ABOVE, BELOW = range(5)
"""What a row is: a row of A; a variable's own; the cap on a head; u <= s; or -u <= s."""


@kernel
def find_blocks(
    starts: Indices,
    columns: Indices,
    values: Array,
    bound: Array,
    cones: Indices,
    tops: Indices,
    roles: Indices,
    row_slots: Indices,
    slots: Indices,
    scales: Array,
    offsets: Array,
    marks: Indices,
    packs: Indices,
) -> None:
    """Read the first six arrays, which are a `Batch`'s, and fill the others.

    Rows get a role and a slot, variables a slot, a scale and an offset, and programs their first
    pack. Slots and `marks`, by variable, must start as -1, roles as COUPLING, scales as 1, and the
    rest as 0. A variable with no bound, and a cone's fifth row, get no slot.
    """
    for number in range(len(packs) - 1):
        middle, low, bottom = tops[3 * number + 1], tops[3 * number + 2], tops[3 * number + 3]
        count = packs[number] * LANES
        # Cones on single variables, such as |u| <= s.
        for first in range(low, bottom):
            last, is_own = first + cones[first], 0 < cones[first] <= 4
            for row in range(first, last):
                at = starts[row]
                is_own = is_own and starts[row + 1] == at + 1 and marks[columns[at]] < 0
                if is_own:
                    marks[columns[at]] = row
            for row in range(first, last if is_own else first):
                j, value = columns[starts[row]], values[starts[row]]
                roles[row], scales[j], offsets[j] = OWN, -1 / value, bound[row] / value
                slots[j] = row_slots[row] = 4 * count + row - first
            count += is_own
        # The same for one component, written as u - s <= 0 and later -u - s <= 0.
        for row in range(middle, low):
            at = starts[row]
            if starts[row + 1] != at + 2 or bound[row] != 0:
                continue
            for side in range(2):
                u, s = columns[at + side], columns[at + 1 - side]
                if values[at + 1 - side] != -1 or slots[u] >= 0 or slots[s] >= 0 or u == s:
                    continue
                above = marks[u]
                if values[at + side] == 1:
                    marks[u] = row
                elif values[at + side] == -1 and middle <= above < low:
                    if columns[starts[above]] + columns[starts[above] + 1] != u + s:
                        continue
                    roles[above], roles[row], slots[u] = ABOVE, BELOW, 4 * count + 1
                    slots[s] = row_slots[above] = row_slots[row] = 4 * count
                    count += 1
        # A variable's first bound makes it a head, and one from the other side is its cap.
        for row in range(middle, low):
            if starts[row + 1] != starts[row] + 1:
                continue
            j, value = columns[starts[row]], values[starts[row]]
            if slots[j] < 0:
                roles[row], scales[j], offsets[j] = OWN, -1 / value, bound[row] / value
                slots[j] = row_slots[row] = 4 * count
                count += 1
            elif slots[j] % 4 == 0 and value * scales[j] > 0 and marks[j] != bottom:
                roles[row], row_slots[row], marks[j] = CAP, slots[j], bottom
        # The other rows couple, and their slacks are new blocks.
        for row in range(middle, bottom):
            if roles[row] == COUPLING and (row < low or cones[row] > 0):
                row_slots[row] = 4 * count
                count += 1
            elif roles[row] == COUPLING and row_slots[row - 1] % 4 < 3:
                row_slots[row] = row_slots[row - 1] + 1
        packs[number + 1] = (count + LANES - 1) // LANES


@kernel
def fill_tiles(
    starts: Indices,
    slots: Indices,
    values: Array,
    order: Indices,
    row_slots: Indices,
    tiles: Array,
    owners: Indices,
    firsts: Indices,
    marks: Indices,
) -> int:
    """Write the rows in `order`, with their slacks, into zeroed tiles; return how many are used.

    `slots` and `values` are by entry. Rows are counted along `order`. `owners` gets each tile's row
    and pack, and `firsts` the first row that shares a block with each row. `marks` (2, blocks) must
    start as -1.
    """
    count = 0
    for i in range(len(order)):
        row, first_tile, firsts[i] = order[i], count, i
        for at in range(starts[row], starts[row + 1] + (row_slots[row] >= 0)):
            slot, value = (slots[at], values[at]) if at < starts[row + 1] else (row_slots[row], 1.0)
            block, pack = slot // 4, slot // (4 * LANES)
            if marks[0, block] < 0:
                marks[0, block] = i
            firsts[i] = min(firsts[i], marks[0, block])
            if marks[1, pack] < first_tile:
                owners[0, count], owners[1, count], marks[1, pack] = i, pack, count
                count += 1
            tiles[marks[1, pack], slot % 4, block % LANES] += value
    return count
