"""The best dual bounds on least-fuel transfers, found `LANES` at a time.

A change d of the whitened final state costs at least y'd - sum_k bound[k] max(|p[k]| - 1, 0), for
any y, where p[k] = G[k]' y is the primer vector. A primal-dual interior-point method finds the best
y. Its primal variables are the burns' sizes, since each burn lies along its primer vector.
"""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import inner, kernel
from guidance.convex.lanes import (
    LANES,
    Vector,
    every,
    greater,
    greatest,
    lesser,
    load,
    root,
    store,
)
from guidance.duality.knapsack import fill
from guidance.scp.linearization import Terminal

_MAX_ITERATIONS = 40
# Rows of the small workspace: d, y, the step in y, the dual's Hessian, and three results.
_CHANGE, _Y, _STEP, _HESSIAN, _EXCESS, _PEAK, _WORK, SMALL_ROWS = 0, 6, 12, 18, 54, 55, 56, 57
BURN_ROWS = 10


def dual_bounds(
    terminal: Terminal,
    per_axis: bool,
    limits_m_s: Array,
    changes: Array,
    tolerance: float,
    most_steps: int | None = None,
) -> tuple[Array, Array]:
    """Return the bound on each whitened change (deputies, changes, 6), and its whitened y.

    `limits_m_s` (deputies, steps) are the control bounds. A bound is infinite if they rule the
    change out. Any y gives a bound, so with `most_steps` it is sought on so many merged steps, and
    only judged on all of them.
    """
    steps = limits_m_s.shape[1]
    firsts = np.unique(np.arange(most_steps or steps) * steps // (most_steps or steps))
    outer = outer_products(terminal, per_axis)
    by_step = outer.reshape(steps, -1, 6, 6)
    merged = np.add.reduceat(by_step, firsts) / np.diff(firsts, append=steps)[:, None, None, None]
    return maximize_duals(
        outer,
        limits_m_s.repeat(by_step.shape[1], axis=1),
        merged.reshape(-1, 6, 6),
        np.minimum(np.add.reduceat(limits_m_s, firsts, axis=1), 1e30),
        np.ascontiguousarray(changes),
        tolerance,
    )


def outer_products(terminal: Terminal, per_axis: bool) -> Array:
    """Return the whitened G G' of each thruster in each step, (steps * thrusters, 6, 6)."""
    columns = terminal.rows[:, :, :3].transpose(0, 2, 1).reshape(-1, 1 if per_axis else 3, 6)
    return np.ascontiguousarray(columns.transpose(0, 2, 1) @ columns)


@kernel
def maximize_duals(
    outer: Array,
    limits: Array,
    merged_outer: Array,
    merged_limits: Array,
    changes: Array,
    tolerance: float,
) -> tuple[Array, Array]:
    """The kernel of `dual_bounds`. The lanes hold changes of one deputy."""
    deputies, count, _ = changes.shape
    bounds = np.zeros((deputies, count))
    duals = np.zeros((deputies, count, 6))
    small = np.empty((SMALL_ROWS, LANES))
    burns = np.empty((BURN_ROWS, len(merged_outer), LANES))
    pulls = np.empty((6 * len(merged_outer), LANES))
    sizes = np.empty((len(outer), LANES))
    gains = np.empty(len(outer))
    for i in range(deputies):
        thrusters = len(merged_outer) // len(merged_limits[i])
        most = 0.0
        for k in range(len(merged_limits[i])):
            most += thrusters * merged_limits[i, k]
        for first in range(0, count, LANES):
            for lane in range(LANES):
                for a in range(6):
                    small[_CHANGE + a, lane] = changes[i, min(first + lane, count - 1), a]
            find_duals(
                merged_outer, merged_limits[i], thrusters, 0.0, most, tolerance, small, burns, pulls
            )
            for k in range(len(outer)):
                store(sizes, k, _primer_size(outer, k, small))
            for lane in range(min(LANES, count - first)):
                if 0 < small[_WORK, lane] < math.inf:
                    for k in range(len(outer)):
                        gains[k] = sizes[k, lane]
                    bounds[i, first + lane], marginal = fill(gains, limits[i], small[_WORK, lane])
                    for a in range(6):
                        duals[i, first + lane, a] = small[_Y + a, lane] / marginal
    return bounds, duals


@inner
def six(array: Array, first: int) -> tuple[Vector, ...]:
    """Return six rows, from `first` on."""
    return (
        load(array, first),
        load(array, first + 1),
        load(array, first + 2),
        load(array, first + 3),
        load(array, first + 4),
        load(array, first + 5),
    )


@inner
def _dot(a: Vector, b: Vector) -> Vector:
    return (a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) + (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@inner
def _primer_size(outer: Array, burn: int, small: Array) -> Vector:
    y = six(small, _Y)
    square = every(0.0)
    for a in range(6):
        square += _dot(outer[burn, a], y) * load(small, _Y + a)
    return root(greater(square, 0.0))


@inner
def _solve(small: Array) -> None:
    """Overwrite the step with Hessian^-1 step, from the Hessian's upper triangle."""
    for a in range(6):
        # A direction that cannot be steered has a row of zeros.
        store(small, _HESSIAN + 7 * a, load(small, _HESSIAN + 7 * a) + 1e-200)
        pivot = 1.0 / load(small, _HESSIAN + 7 * a)
        for b in range(a + 1, 6):
            factor = load(small, _HESSIAN + 6 * a + b) * pivot
            store(small, _STEP + b, load(small, _STEP + b) - factor * load(small, _STEP + a))
            for c in range(b, 6):
                at = _HESSIAN + 6 * b + c
                store(small, at, load(small, at) - factor * load(small, _HESSIAN + 6 * a + c))
    for a in range(5, -1, -1):
        value = load(small, _STEP + a)
        for b in range(a + 1, 6):
            value -= load(small, _HESSIAN + 6 * a + b) * load(small, _STEP + b)
        store(small, _STEP + a, value / load(small, _HESSIAN + 7 * a))


@inner
def find_duals(
    outer: Array,
    bounds_m_s: Array,
    thrusters: int,
    lightening: float,
    most_m_s: float,
    tolerance: float,
    small: Array,
    burns: Array,
    pulls: Array,
) -> None:
    """Find the duals y of the changes d in small[:6]. `finish_duals` hands them over.

    Args:
        outer: G[k] G[k]' for each of the `thrusters` in each step, (burns, 6, 6).
        bounds_m_s: Each step's control bound at the initial mass. It grows by the share
            `lightening` with each m/s that is burnt before it.
        most_m_s: A transfer that is shown to cost more than this is left at that.
        tolerance: The share of the cost that a bound may fall short by.
        small, burns, pulls: Room of `SMALL_ROWS`, (`BURN_ROWS`, burns) and 6 burns rows.
    """
    count = len(bounds_m_s) * thrusters
    # Each size is between 0 and its bound, with the prices `lows` and `highs` on those two.
    sizes, rests, lows, highs, gains, drives, moves, low_moves, high_moves, forces = burns
    change = six(small, _CHANGE)
    length = root(_dot(change, change) + 1e-200)
    for a in range(6):
        store(small, _Y + a, load(small, _CHANGE + a) / length)
    # The rows are orthonormal, so a typical burn is this, and no least-fuel burn is far larger.
    typical, largest = length / math.sqrt(count), length * (4 * math.sqrt(count))
    target, smallest = 0.5 * typical, 1e-9 * typical
    for k in range(count):
        bound = greater(lesser(bounds_m_s[k // thrusters], largest), smallest)
        size = lesser(typical, 0.5 * bound)
        store(sizes, k, size)
        store(rests, k, bound - size)
        store(highs, k, target / (bound - size))

    for iteration in range(_MAX_ITERATIONS):
        y = six(small, _Y)
        next_step = 0
        limit = 0.0
        spent = earlier = excess = peak = gap = every(0.0)
        for k in range(count):
            for a in range(6):
                store(pulls, 6 * k + a, _dot(outer[k, a], y))
            primer = root(greater(_dot(six(pulls, 6 * k), y), 1e-24))
            size, rest, high = load(sizes, k), load(rests, k), load(highs, k)
            low = load(lows, k) if iteration else greater(1.0 - primer, 0.1) + high
            # Earlier steps lighten the spacecraft, and half of the other axes in this one.
            if k == next_step * thrusters:
                earlier = spent
                limit = bounds_m_s[next_step]
                next_step = next_step + 1
                for other in range(k, k + thrusters):
                    spent += load(sizes, other)
            share = (0.5 * lightening) * (earlier + spent - size)
            # -c ln(1 - F h / (m c)) grows a little faster than 1 / m.
            growth = share * (1.0 + share * (0.5 + share * (1 / 6)))
            bound = limit * (1.0 + growth) * (1.0 + min(0.5 * lightening * limit, 1.0) * growth)
            excess += bound * greater(primer - 1.0, 0.0)
            peak = greater(primer, peak)
            gap = gap + size * low + rest * high
            shift = greater(lesser(bound, largest), smallest) - size - rest
            both = 1.0 / (low * rest + high * size)
            gain = size * rest * both
            inverse = 1.0 / primer
            drive = gain * (primer - 1.0) + (target * (rest - size) + high * shift * size) * both
            # Until the step is known, these two hold the Hessian's weights on G G' and on its pull.
            store(moves, k, size * inverse)
            store(low_moves, k, (gain - size * inverse) * inverse * inverse)
            store(forces, k, (size + drive) * inverse)
            store(lows, k, low)
            store(gains, k, gain * inverse)
            store(drives, k, drive)
            store(high_moves, k, shift)
        work = _dot(y, change)
        value = greater(work / peak, work - excess)
        error = greater(greater(spent - value, value - spent), gap) - tolerance * spent
        store(small, _EXCESS, excess)
        store(small, _PEAK, peak)
        store(small, _WORK, work)
        if greatest(lesser(error, most_m_s - value)) < 0 or iteration == _MAX_ITERATIONS - 1:
            break

        for a in range(6):
            h0 = h1 = h2 = h3 = h4 = h5 = every(0.0)
            right = load(small, _CHANGE + a)
            for k in range(count):
                g = six(pulls, 6 * k)
                row = outer[k, a]
                turn = load(moves, k)
                stretch = load(low_moves, k) * load(pulls, 6 * k + a)
                h0 = h0 + (turn * row[0] + stretch * g[0])
                h1 = h1 + (turn * row[1] + stretch * g[1])
                h2 = h2 + (turn * row[2] + stretch * g[2])
                h3 = h3 + (turn * row[3] + stretch * g[3])
                h4 = h4 + (turn * row[4] + stretch * g[4])
                h5 = h5 + (turn * row[5] + stretch * g[5])
                right -= load(forces, k) * load(pulls, 6 * k + a)
            for b, value_b in enumerate((h0, h1, h2, h3, h4, h5)):
                store(small, _HESSIAN + 6 * a + b, value_b)
            store(small, _STEP + a, right)
        _solve(small)
        nearness = every(0.99)
        dy = six(small, _STEP)
        for k in range(count):
            along = _dot(six(pulls, 6 * k), dy)
            size, rest, low, high = load(sizes, k), load(rests, k), load(lows, k), load(highs, k)
            move = load(gains, k) * along + load(drives, k)
            # Each move is kept as a share of its variable.
            inverse = 1.0 / (size * low * (rest * high))
            by_low, by_high = inverse * (rest * high), inverse * (size * low)
            size_move = move * low * by_low
            rest_move = (load(high_moves, k) - move) * high * by_high
            low_move = target * by_low - 1.0 - size_move
            high_move = target * by_high - 1.0 - rest_move
            least = lesser(lesser(size_move, rest_move), lesser(low_move, high_move))
            nearness = greater(0.0 - least, nearness)
            store(moves, k, size_move)
            store(drives, k, rest_move)
            store(low_moves, k, low_move)
            store(high_moves, k, high_move)
        # A transfer that is done stays where it is, until the others are too.
        is_open = lesser(greater(lesser(error, most_m_s - value) * 1e300, 0.0), 1.0)
        step = is_open * 0.99 / nearness
        gap = every(0.0)
        for k in range(count):
            size = load(sizes, k) * (1.0 + step * load(moves, k))
            rest = load(rests, k) * (1.0 + step * load(drives, k))
            low = load(lows, k) * (1.0 + step * load(low_moves, k))
            high = load(highs, k) * (1.0 + step * load(high_moves, k))
            gap += size * low + rest * high
            store(sizes, k, size)
            store(rests, k, rest)
            store(lows, k, low)
            store(highs, k, high)
        for a in range(6):
            store(small, _Y + a, load(small, _Y + a) + step * load(small, _STEP + a))
        target = greater((1.0 - step) * (1.0 - step), 0.1) * gap
        target = greater(target, 0.2 * tolerance * spent) / (2 * count)


@inner
def judge_duals(outer: Array, bounds_m_s: Array, thrusters: int, small: Array) -> None:
    """Take the sum above over other burns than those on which the duals were found."""
    excess = peak = every(0.0)
    for k in range(len(bounds_m_s) * thrusters):
        primer = greater(_primer_size(outer, k, small), 1e-12)
        excess += bounds_m_s[k // thrusters] * greater(primer - 1.0, 0.0)
        peak = greater(primer, peak)
    store(small, _EXCESS, excess)
    store(small, _PEAK, peak)


@inner
def finish_duals(small: Array) -> None:
    """Replace the changes in small[:6] by their duals, and put the sums above in small[6]."""
    for lane in range(LANES):
        # Scaled so that no primer vector is over one, y needs no sum.
        done = small[_WORK, lane]
        over = small[_EXCESS, lane]
        scale = 1.0
        if done / small[_PEAK, lane] >= done - over:
            over = 0.0
            scale = 1 / small[_PEAK, lane]
        is_sound = 0 < scale * done - over < math.inf
        for a in range(6):
            small[a, lane] = scale * small[_Y + a, lane] if is_sound else 0.0
        small[6, lane] = over if is_sound else 0.0
