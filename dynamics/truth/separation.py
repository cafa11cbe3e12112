"""The closest approach of flown bodies in continuous time.

Planners have their own search for close passes, so that one mistake cannot hide in both.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel

_SAMPLES = 8
_MOST_SPHERES = 100_000  # at a time, to bound the memory


@kernel
def _distance(states: Array, k: int, i: int, j: int, span: float, share: float) -> float:
    """Return the distance between two bodies at a share of interval k, on the Hermite cubic."""
    rest = 1 - share
    square = 0.0
    for axis in range(3):
        gap0 = states[k, i, axis] - states[k, j, axis]
        gap1 = states[k + 1, i, axis] - states[k + 1, j, axis]
        rate0 = states[k, i, 3 + axis] - states[k, j, 3 + axis]
        rate1 = states[k + 1, i, 3 + axis] - states[k + 1, j, 3 + axis]
        early = rest * rest * ((1 + 2 * share) * gap0 + share * span * rate0)
        late = share * share * ((1 + 2 * rest) * gap1 - rest * span * rate1)
        square += (early + late) ** 2
    return math.sqrt(square)


@kernel
def _extreme(
    states: Array, k: int, i: int, j: int, span: float, sign: float
) -> tuple[float, float]:
    """Return the least (sign 1) or greatest (sign -1) distance in an interval, and its share."""
    values = np.empty(_SAMPLES + 1)
    for sample in range(_SAMPLES + 1):
        values[sample] = sign * _distance(states, k, i, j, span, sample / _SAMPLES)
    best = math.inf
    when = 0.0
    for sample in range(_SAMPLES + 1):
        before = max(sample - 1, 0)
        after = min(sample + 1, _SAMPLES)
        if values[sample] > min(values[before], values[after]):
            continue
        value = values[sample]
        share = sample / _SAMPLES
        stride = 0.5 / _SAMPLES
        while stride > 1e-9:
            for trial in (max(share - stride, 0.0), min(share + stride, 1.0)):
                there = sign * _distance(states, k, i, j, span, trial)
                if there < value:
                    value, share = there, trial
            stride /= 2
        if value < best:
            best, when = value, share
    return sign * best, when


@kernel
def _spheres(times: Array, states: Array, spheres: Array) -> None:
    """Fill a sphere around each body's path in each interval, as seen from the last body.

    The first may be the chief, which a swarm can leave so fast that all its spheres would overlap.
    A row of `spheres` (intervals, bodies, 5) is the centre, the radius, and the centre's coordinate
    on the axis along which that interval's centres spread most.
    """
    for k in range(len(times) - 1):
        span = times[k + 1] - times[k]
        widest = 0
        extent = 0.0
        for body in range(states.shape[1]):
            chord = bend0 = bend1 = 0.0
            for axis in range(3):
                start = states[k, body, axis] - states[k, -1, axis]
                move = states[k + 1, body, axis] - states[k + 1, -1, axis] - start
                early = span * (states[k, body, 3 + axis] - states[k, -1, 3 + axis]) - move
                late = span * (states[k + 1, body, 3 + axis] - states[k + 1, -1, 3 + axis]) - move
                chord = chord + move * move
                bend0 = bend0 + early**2
                bend1 = bend1 + late**2
                spheres[k, body, axis] = start + move / 2
            spheres[k, body, 3] = math.sqrt(chord) / 2 + math.sqrt(max(bend0, bend1)) / 4
        for axis in range(3):
            low = math.inf
            high = -math.inf
            for body in range(states.shape[1]):
                low = min(low, spheres[k, body, axis])
                high = max(high, spheres[k, body, axis])
            if high - low > extent:
                widest = axis
                extent = high - low
        for body in range(states.shape[1]):
            spheres[k, body, 4] = spheres[k, body, widest]


@kernel
def _least_possible(states: Array, k: int, i: int, j: int, span: float) -> float:
    """Return a bound under a pair's distance in interval k: its chord's, less the most it bends."""
    square = along = chord = bend0 = bend1 = 0.0
    for axis in range(3):
        start = states[k, i, axis] - states[k, j, axis]
        move = states[k + 1, i, axis] - states[k + 1, j, axis] - start
        square = square + start * start
        along = along + start * move
        chord = chord + move * move
        early = span * (states[k, i, 3 + axis] - states[k, j, 3 + axis]) - move
        late = span * (states[k + 1, i, 3 + axis] - states[k + 1, j, 3 + axis]) - move
        bend0 = bend0 + early * early
        bend1 = bend1 + late * late
    share = min(max(-along / chord, 0.0), 1.0) if chord > 0 else 0.0
    # The last term allows for rounding, where the chord is long and passes close.
    nearest = square + share * (2 * along + share * chord) - 1e-14 * (square + chord)
    return math.sqrt(max(nearest, 0.0)) - math.sqrt(max(bend0, bend1)) / 4


@kernel
def _closest(
    times: Array, states: Array, spheres: Array, order: Indices, best: float
) -> tuple[float, float, int, int]:
    """Return the closest approach under `best`. `order` sorts spheres by where they begin."""
    when = 0.0
    first = -1
    second = -1
    count = states.shape[1]
    for k in range(len(times) - 1):
        span = times[k + 1] - times[k]
        for place in range(count):
            for later in range(place + 1, count):
                i, j = order[k, place], order[k, later]
                reach = best + spheres[k, i, 3] + spheres[k, j, 3]
                if spheres[k, j, 4] - spheres[k, i, 4] > reach:
                    break
                square = 0.0
                for axis in range(3):
                    square += (spheres[k, j, axis] - spheres[k, i, axis]) ** 2
                if square < reach**2 and _least_possible(states, k, i, j, span) < best:
                    distance, share = _extreme(states, k, i, j, span, 1.0)
                    if distance < best:
                        best = distance
                        when = times[k] + share * span
                        first = min(i, j)
                        second = max(i, j)
    return best, when, first, second


@kernel
def _extremes(times: Array, states: Array, pairs: Indices, sign: float) -> Array:
    found = np.empty((len(pairs), 2))
    for row in range(len(pairs)):
        found[row, 0] = sign * math.inf
        for k in range(len(times) - 1):
            span = times[k + 1] - times[k]
            distance, share = _extreme(states, k, pairs[row, 0], pairs[row, 1], span, sign)
            if sign * distance < sign * found[row, 0]:
                found[row, 0] = distance
                found[row, 1] = times[k] + share * span
    return found


def closest_approach(times_s: Array, states: Array) -> tuple[float, float, int, int]:
    """Return the least distance of any two bodies, its time and the two bodies.

    `states` is (samples, bodies, 6). With fewer than two bodies the distance is infinite.
    """
    best = (math.inf, 0.0, -1, -1)
    size = max(_MOST_SPHERES // max(states.shape[1], 1), 1)
    for first in range(0, len(times_s) - 1, size):
        times, part = (np.ascontiguousarray(x[first : first + size + 1]) for x in (times_s, states))
        spheres = np.empty((len(times) - 1, states.shape[1], 5))
        _spheres(times, part, spheres)
        order = (spheres[..., 4] - spheres[..., 3]).argsort(axis=1)
        if (found := _closest(times, part, spheres, order, best[0]))[0] < best[0]:
            best = found
    return best


def pair_extremes(
    times_s: Array, states: Array, pairs: Indices, *, greatest: bool = False
) -> Array:
    """Return a row for each pair of bodies: its least or greatest distance, and the time."""
    sign = -1.0 if greatest else 1.0
    return _extremes(times_s, np.ascontiguousarray(states), np.ascontiguousarray(pairs), sign)
