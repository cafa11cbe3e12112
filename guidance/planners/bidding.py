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
from guidance.convex.lanes import LANES, Vector, every, greater, greatest, load, store
from guidance.planners.pair_duals import find_duals

FORBIDDEN = 1e9
"""A cost from which a pair counts as out of reach."""


class Transfers(NamedTuple):
    """What the costs follow from. Deputies of one kind share their thrusters and axes."""

    targets: Array
    """The slots' states, (packs * 6, LANES)."""
    coasts: Array
    kinds: Indices
    bounds_m_s: Array
    lightening: Array
    most_m_s: Array
    """These five have a row for each deputy. See `find_duals`."""
    whiten: Array
    outer: Array
    thrusters: Indices
    """These three have a row for each kind."""


class Candidates(NamedTuple):
    """A row for each deputy. An empty place has an infinite cost."""

    slots: Indices
    costs: Array
    planes: Array
    """(deputies, places, 7): a slot's cost is at least plane[:6] . state - plane[6]."""
    counts: Indices
    """How many places are filled."""
    thresholds: Array


@inner
def _above(targets: Array, pack: int, planes: Array, place: int, most: float) -> Vector:
    """Return a plane's bound on the costs of a pack of slots."""
    cost = every(-planes[place, 6])
    for a in range(6):
        cost += planes[place, a] * load(targets, 6 * pack + a)
    return greater((cost - most) * (1e6 * FORBIDDEN), cost)


@inner
def _search(
    i: int,
    transfers: Transfers,
    known: Candidates,
    prices: Array,
    leeway: float,
    tolerance: float,
    room: Vector,
) -> int:
    """Find deputy i's best slots and its new threshold. Return how many pairs that priced.

    A slot that could be better by no more than `leeway` is not priced.
    """
    values, alive, picks, places, ranked, small, chances, pulls = room
    targets, kind, most = transfers.targets, transfers.kinds[i], transfers.most_m_s[i]
    slots, costs, planes = known.slots[i], known.costs[i], known.planes[i]
    coast, whiten, width = transfers.coasts[i], transfers.whiten[kind], known.counts[i]
    count, priced, used = len(targets) // 6, 0, 0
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
        threshold, kept = ranked[-1] - leeway, 0
        # Slots in a pack are neighbours, as are packs, so the last plane to serve is tried first.
        for at in range(count):
            pack, is_alive = alive[at], True
            bound, price = load(values, pack * LANES), load(prices, pack * LANES)
            for tried in range(used):
                bound = greater(_above(targets, pack, planes, places[tried], most) + price, bound)
                if greatest(threshold - bound) <= 0:
                    is_alive, places[tried], places[0] = False, places[0], places[tried]
                    break
            if is_alive:
                store(values, pack * LANES, bound)
                alive[kept] = pack
                kept += 1
        count, used = kept, 0
        if not count:
            known.thresholds[i], known.counts[i] = threshold, width
            return priced

        # Each lane prices its most hopeful slot. With no place left, the worst candidate goes.
        for lane in range(LANES):
            picks[lane] = alive[0] * LANES + lane
            for at in range(count):
                if values[alive[at] * LANES + lane] < values[picks[lane]]:
                    picks[lane] = alive[at] * LANES + lane
            for a in range(6):
                small[a, lane] = 0.0
                for b in range(6):
                    change = targets[picks[lane] // LANES * 6 + b, lane] - coast[b]
                    small[a, lane] += whiten[a, b] * change
        own = transfers.bounds_m_s[i], transfers.thrusters[kind], transfers.lightening[i]
        find_duals(transfers.outer[kind], *own, most, tolerance, small, chances, pulls)
        for lane in range(LANES):
            slot, place, worst = picks[lane], width, -math.inf
            if values[slot] == math.inf:
                continue
            for other in range(width if width == len(slots) else 0):
                value = costs[other] + prices[slots[other]]
                for fresh in range(used if value > worst else 0):
                    value = -math.inf if places[fresh] == other else value
                if value > worst:
                    place, worst = other, value
            cost, planes[place, 6] = -small[6, lane], small[6, lane]
            for b in range(6):
                dual = 0.0
                for a in range(6):
                    dual += small[a, lane] * whiten[a, b]
                planes[place, b] = dual
                planes[place, 6] += dual * coast[b]
                cost += dual * (targets[slot // LANES * 6 + b, lane] - coast[b])
            slots[place], costs[place] = slot, cost if cost <= most else FORBIDDEN
            values[slot], places[used] = math.inf, place
            used, width = used + 1, max(width, place + 1)
        priced += used


@kernel
def bid(
    bidders: Indices,
    transfers: Transfers,
    known: Candidates,
    prices: Array,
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
    deputies, slots, priced = len(known.slots), len(transfers.targets) // 6 * LANES, 0
    for bidder in bidders:
        i = bidder
        while i >= 0:
            best, first, second, is_real = 0, math.inf, math.inf, i < deputies
            for start in range(slots if is_real else 0, len(prices), LANES):
                if greatest(second - load(prices, start)) > 0:
                    for j in range(start, start + LANES):
                        second = min(second, max(first, prices[j]))
                        if prices[j] < first:
                            best, first = j, prices[j]
            if is_real:
                for place in range(known.counts[i]):
                    value = known.costs[i, place] + prices[known.slots[i, place]]
                    second = min(second, max(first, value))
                    if value < first:
                        best, first = known.slots[i, place], value
                if known.thresholds[i] < min(first, FORBIDDEN / 2) - leeway:
                    priced += _search(i, transfers, known, prices, leeway, tolerance, room)
                    continue
                second = min(second, known.thresholds[i])
            if first > ceiling:
                return -1
            # With no other choice, any rise would do. A modest one leaves the prices sensible.
            prices[best] += increment + (second - first if second < ceiling else ceiling / 100)
            holders[best], i = i, holders[best]
    return priced
