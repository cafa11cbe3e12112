"""Finds where paths pass close to each other, in continuous time.

Between two nodes a path is the cubic through their states. Its Bezier control points bound it,
so sweeping over their boxes leaves few pairs to look at.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.convex.lanes import LANES, every, greater, greatest, inner, load

DEPUTY, OBSTACLE, FAILED = range(3)
_SAMPLES = 6


@kernel
def _closing(points: Array, share: float) -> tuple[float, float]:
    """Return the distance on a cubic of relative control points, and the sign of its slope."""
    rest, square, slope = 1 - share, 0.0, 0.0
    for axis in range(3):
        a, b, c, d = points[0, axis], points[1, axis], points[2, axis], points[3, axis]
        early = rest * rest * a + 2 * rest * share * b + share * share * c
        late = rest * rest * b + 2 * rest * share * c + share * share * d
        value = rest * early + share * late
        square += value * value
        slope += value * (late - early)
    return math.sqrt(square), slope


@kernel
def _range_rate(paths: Array, i: int, j: int, node: int) -> float:
    rate = 0.0
    for axis in range(3):
        gap = paths[i, node, axis] - paths[j, node, axis]
        rate += gap * (paths[i, node, 3 + axis] - paths[j, node, 3 + axis])
    return rate


@kernel
def _control_points(paths: Array, node: int, span: float, points: Array, boxes: Array) -> int:
    """Fill each body's control points and their box; return the axis along which they spread most.

    The first body's motion is taken out, so a swarm that travels together has small boxes.
    """
    widest, extent = 0, 0.0
    for axis in range(3):
        low, high = math.inf, -math.inf
        for body in range(len(paths)):
            a = paths[body, node, axis] - paths[0, node, axis]
            d = paths[body, node + 1, axis] - paths[0, node + 1, axis]
            b = a + (paths[body, node, 3 + axis] - paths[0, node, 3 + axis]) * span / 3
            c = d - (paths[body, node + 1, 3 + axis] - paths[0, node + 1, 3 + axis]) * span / 3
            points[body, 0, axis], points[body, 1, axis] = a, b
            points[body, 2, axis], points[body, 3, axis] = c, d
            boxes[0, axis, body], boxes[1, axis, body] = min(a, b, c, d), max(a, b, c, d)
            low, high = min(low, a), max(high, a)
        if high - low > extent:
            widest, extent = axis, high - low
    return widest


@inner
def _neighbours(
    swept: Array, count: int, here: int, place: int, reach: float, near: Indices
) -> int:
    """Fill `near` with later places, among them all whose boxes are within reach; return how many.

    `swept` has six rows of `count`: the boxes' low and high sides, in the order of the first row.
    """
    found = 0
    for first in range(place + 1, here, LANES):
        if swept[first] - swept[3 * count + place] > reach:
            break
        apart = every(0.0)
        for low in (count, 2 * count):
            high = low + 3 * count
            apart = greater(load(swept, low + first) - swept[high + place], apart)
            apart = greater(swept[low + place] - load(swept, high + first), apart)
        if greatest(reach - apart) >= 0:
            for later in range(first, min(first + LANES, here)):
                near[found] = later
                found += 1
    return found


@kernel
def find_close_approaches(
    nodes: Array,
    paths: Array,
    kinds: Indices,
    owners: Indices,
    windows: Indices,
    reaches: Array,
    least_kind: int,
) -> Array:
    """Return a row (body, body, interval, share of it) for each local least distance within reach.

    Bodies come in the order of their kinds, and only pairs whose later body is at least of
    `least_kind` count. A pair's reach is its obstacle's, if it has one, and its window of intervals
    is the later body's. A failed deputy meets only obstacles and the other, working deputies.
    """
    found = [(0.0, 0.0, 0.0, 0.0) for _ in range(0)]
    count = len(paths)
    points, boxes, gap = np.empty((count, 4, 3)), np.empty((2, 3, count)), np.empty((4, 3))
    widest_reach, last_node = 0.0, 0
    for body in range(count):
        widest_reach, last_node = max(widest_reach, reaches[body]), max(last_node, windows[body, 1])
    present, lows = np.empty(count, np.int64), np.empty(count)
    swept, near = np.empty(6 * count + LANES), np.empty(count, np.int64)
    for node in range(last_node):
        widest = _control_points(paths, node, nodes[node + 1] - nodes[node], points, boxes)
        here = 0
        for body in range(count):
            if kinds[body] != FAILED or windows[body, 0] <= node < windows[body, 1]:
                present[here], lows[here] = body, boxes[0, widest, body]
                here += 1
        order = np.argsort(lows[:here])
        for place in range(here):
            order[place] = present[order[place]]
            for axis in range(3):
                swept[axis * count + place] = boxes[0, (widest + axis) % 3, order[place]]
                swept[(3 + axis) * count + place] = boxes[1, (widest + axis) % 3, order[place]]
        for place in range(here):
            for later in range(_neighbours(swept, count, here, place, widest_reach, near)):
                one, other = order[place], order[near[later]]
                i, j = min(one, other), max(one, other)
                if owners[i] == owners[j] or kinds[i] == FAILED or kinds[j] < least_kind:
                    continue
                reach = reaches[i] if kinds[i] == OBSTACLE else reaches[j]
                last = windows[j, 1]
                apart = 0.0
                for axis in range(3):
                    apart = max(apart, boxes[0, axis, i] - boxes[1, axis, j])
                    apart = max(apart, boxes[0, axis, j] - boxes[1, axis, i])
                if node >= last or apart > reach:
                    continue
                for point in range(4):
                    for axis in range(3):
                        gap[point, axis] = points[i, point, axis] - points[j, point, axis]
                # Slopes at the nodes come from the states, so that intervals agree on them.
                before = _range_rate(paths, i, j, node)
                if before >= 0 and node == windows[j, 0]:
                    before = -1.0
                for sample in range(1, _SAMPLES + 1):
                    if sample < _SAMPLES and nodes[node + 1] == nodes[node]:
                        continue  # an impulse: only its two ends count
                    low, high = (sample - 1) / _SAMPLES, sample / _SAMPLES
                    after = _closing(gap, high)[1]
                    if sample == _SAMPLES:
                        after = 1.0 if node + 1 == last else _range_rate(paths, i, j, node + 1)
                    if before < 0 <= after:
                        for _ in range(26):
                            middle = (low + high) / 2
                            if _closing(gap, middle)[1] < 0:
                                low = middle
                            else:
                                high = middle
                        if _closing(gap, high)[0] < reach:
                            found.append((float(i), float(j), float(node), high))
                    before = after
    rows = np.empty((len(found), 4))
    for row, values in enumerate(found):
        rows[row, 0], rows[row, 1], rows[row, 2], rows[row, 3] = values
    return rows
