"""Bertsekas's auction, on costs that are worked out only where they might matter.

A slot's value to a deputy is its cost plus its price, and a deputy bids for the least value.
It knows the costs of a few candidates, and a threshold that no other slot's value is below. Prices
only rise, so that threshold stays true. Each candidate's dual is a plane under the costs of all
slots, and when the threshold is passed, those planes leave few slots that need a closer look.
"""

import math
from typing import NamedTuple

from dynamics.arrays import Array, Indices
from dynamics.compiled import inner, kernel
from guidance.convex.lanes import LANES, Vector, greater, greatest, load, store, total
from guidance.duality.dual_solver import find_duals, finish_duals, judge_duals, six
from guidance.planners.assignment.slot_blocks import BLOCK_ROWS, CENTRE, FLOOR, HALF, PACKS, SLOPE

FORBIDDEN = 1e9
"""A cost from which a pair counts as out of reach."""
# A block is tried on this many planes, before its packs are on all.
_BLOCK_PLANES = 8


class Transfers(NamedTuple):
    """What the costs follow from. Deputies of one kind share their thrusters and axes."""

    targets: Array
    """The slots' states, (packs * 6, LANES)."""
    coasts: Array
    kinds: Indices
    bounds_m_s: Array
    merged_bounds_m_s: Array
    lightening: Array
    most_m_s: Array
    """These six have a row for each deputy. See `find_duals`."""
    whiten: Array
    outer: Array
    merged_outer: Array
    thrusters: Indices
    """These four have a row for each kind. Duals are sought on the merged burns, if fewer."""


class Candidates(NamedTuple):
    """A row for each deputy. An empty place has an infinite cost."""

    slots: Indices
    costs: Array
    planes: Array
    """(deputies, places, LANES): a slot's cost is at least plane[:6] . state - plane[6]."""
    counts: Indices
    """How many places are filled."""
    thresholds: Array


@inner
def _above(states: Vector, planes: Array, place: int) -> Vector:
    """Return a plane's bound on the costs of a pack of slots."""
    y = planes[place]
    early = y[0] * states[0] + y[1] * states[1] + y[2] * states[2]
    return early + (y[3] * states[3] + y[4] * states[4] + (y[5] * states[5] - y[6]))


@inner
def _least_in(blocks: Array, block: int, planes: Array, place: int) -> float:
    """Return a plane's bound on the values of a block of slots."""
    first = BLOCK_ROWS * block
    plane = load(planes, place)
    tilt = plane + load(blocks, first + SLOPE)
    spread = greater(tilt, 0.0 - tilt) * load(blocks, first + HALF)
    return float(total(plane * load(blocks, first + CENTRE) - spread) + blocks[first + FLOOR, 0])


@inner
def _to_front(places: Indices, tried: int) -> None:
    served = places[tried]
    for at in range(tried, 0, -1):
        places[at] = places[at - 1]
    places[0] = served


@inner
def _search(
    i: int,
    transfers: Transfers,
    known: Candidates,
    prices: Array,
    blocks: Array,
    leeway: float,
    tolerance: float,
    room: Vector,
) -> int:
    """Find deputy i's best slots and its new threshold. Return how many pairs that priced.

    A slot that could be better by no more than `leeway` is not priced.
    """
    values, alive, picks, places, ranked, small, burns, pulls = room
    targets = transfers.targets
    kind = transfers.kinds[i]
    most = transfers.most_m_s[i]
    slots, costs, planes = known.slots[i], known.costs[i], known.planes[i]
    coast = transfers.coasts[i]
    whiten = transfers.whiten[kind]
    width = known.counts[i]
    count = len(targets) // 6
    priced = 0
    used = 0
    for pack in range(count):
        store(values, pack * LANES, load(prices, pack * LANES))
        alive[pack] = pack
    for place in range(width - 1, -1, -1):
        values[slots[place]], places[used] = math.inf, place
        used += 1
    while True:
        for rank in range(len(ranked)):
            ranked[rank] = FORBIDDEN / 2
        for place in range(width):
            value = costs[place] + prices[slots[place]]
            for rank in range(len(ranked) if value < ranked[-1] else 0):
                ranked[rank], value = min(value, ranked[rank]), max(value, ranked[rank])
        threshold = ranked[-1] - leeway
        kept = 0
        block = -1
        is_open = True
        # Slots in a pack are neighbours, as are packs, so the last planes to serve are tried first.
        for at in range(count):
            pack = alive[at]
            is_alive = True
            if pack // PACKS != block:
                block = pack // PACKS
                is_open = True
                for tried in range(min(used, _BLOCK_PLANES)):
                    if _least_in(blocks, block, planes, places[tried]) >= threshold:
                        is_open = False
                        _to_front(places, tried)
                        break
            if not is_open:
                continue
            bound, price = load(values, pack * LANES), load(prices, pack * LANES)
            states = six(targets, 6 * pack)
            for tried in range(used):
                cost = _above(states, planes, places[tried])
                bound = greater(greater((cost - most) * (1e6 * FORBIDDEN), cost) + price, bound)
                if greatest(threshold - bound) <= 0:
                    is_alive = False
                    _to_front(places, tried)
                    break
            if is_alive:
                store(values, pack * LANES, bound)
                alive[kept] = pack
                kept += 1
        count = kept
        used = 0
        if not count:
            known.thresholds[i], known.counts[i] = threshold, width
            return priced

        # Each lane prices the most hopeful slot in its share of those left. Far apart, their planes
        # rule out more. With no place left, the worst candidate goes.
        for lane in range(LANES):
            least = math.inf
            for at in range(lane * count, (lane + 1) * count):
                slot = alive[at // LANES] * LANES + at % LANES
                if values[slot] < least or at == lane * count:
                    picks[lane] = slot
                    least = values[slot]
            for a in range(6):
                small[a, lane] = 0.0
                for b in range(6):
                    change = targets[picks[lane] // LANES * 6 + b, picks[lane] % LANES] - coast[b]
                    small[a, lane] += whiten[a, b] * change
        bounds, merged = transfers.bounds_m_s[i], transfers.merged_bounds_m_s[i]
        own = merged, transfers.thrusters[kind], transfers.lightening[i]
        find_duals(transfers.merged_outer[kind], *own, most, tolerance, small, burns, pulls)
        if len(merged) < len(bounds):
            judge_duals(transfers.outer[kind], bounds, transfers.thrusters[kind], small)
        finish_duals(small)
        for lane in range(LANES):
            slot = picks[lane]
            place = width
            worst = -math.inf
            if values[slot] == math.inf:
                continue
            for other in range(width if width == len(slots) else 0):
                value = costs[other] + prices[slots[other]]
                for fresh in range(used if value > worst else 0):
                    value = -math.inf if places[fresh] == other else value
                if value > worst:
                    place, worst = other, value
            cost = -small[6, lane]
            planes[place, 6] = small[6, lane]
            for b in range(6):
                dual = 0.0
                for a in range(6):
                    dual += small[a, lane] * whiten[a, b]
                planes[place, b] = dual
                planes[place, 6] += dual * coast[b]
                cost += dual * (targets[slot // LANES * 6 + b, slot % LANES] - coast[b])
            slots[place] = slot
            costs[place] = cost if cost <= most else FORBIDDEN
            values[slot], places[used] = math.inf, place
            used = used + 1
            width = max(width, place + 1)
        priced += used


@kernel
def bid(
    bidders: Indices,
    transfers: Transfers,
    known: Candidates,
    prices: Array,
    blocks: Array,
    holders: Indices,
    increment: float,
    leeway: float,
    ceiling: float,
    tolerance: float,
    room: Vector,
) -> int:
    """Give each bidder a slot, and in turn whomever that displaces. Return how many pairs that
    priced, or -1 once a price passes `ceiling`, as it must if they cannot all have one.

    Each is then within `increment` of its least value, which must exceed `leeway`. Bidders past the
    deputies, and prices past the slots, make the two sides equal: all their pairs cost nothing.
    """
    deputies = len(known.slots)
    slots = len(transfers.targets) // 6 * LANES
    priced = 0
    for bidder in bidders:
        i = bidder
        while i >= 0:
            best = 0
            first, second = math.inf, math.inf
            is_real = i < deputies
            for start in range(slots if is_real else 0, len(prices), LANES):
                if greatest(second - load(prices, start)) > 0:
                    for j in range(start, start + LANES):
                        second = min(second, max(first, prices[j]))
                        if prices[j] < first:
                            best = j
                            first = prices[j]
            if is_real:
                for place in range(known.counts[i]):
                    value = known.costs[i, place] + prices[known.slots[i, place]]
                    second = min(second, max(first, value))
                    if value < first:
                        best = known.slots[i, place]
                        first = value
                if known.thresholds[i] < min(first, FORBIDDEN / 2) - leeway:
                    priced += _search(i, transfers, known, prices, blocks, leeway, tolerance, room)
                    continue
                second = min(second, known.thresholds[i])
            if first > ceiling:
                return -1
            # With no other choice, any rise would do. A modest one leaves the prices sensible.
            prices[best] += increment + (second - first if second < ceiling else ceiling / 100)
            holders[best], i = i, holders[best]
    return priced
