"""Lower bounds on delta-v, from weak duality.

For any vector y, reaching d takes sizes s[k] with sum(s[k] |G[k]' y|) >= |y'd|. The cheapest
such sizes fill the steps of greatest |G[k]' y| up to their caps.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.convex.transfer import Transfer

_ROUNDS = 5
_COARSE_STEPS = 24
_UPPER = np.array(np.triu_indices(6))


def thruster_gains(gains: Array, duals: Array, axes: Array, per_axis: bool) -> Array:
    """Return |G[k]' y| for each row of `duals` and each thruster: the primer vector's size."""
    primer = (duals @ gains.transpose(1, 0, 2).reshape(6, -1)).reshape(len(duals), -1, 3) * axes
    if per_axis:
        return np.asarray(np.abs(primer).reshape(len(duals), -1))
    return np.asarray(np.sqrt((primer**2).sum(axis=2)))


def delta_v_bounds(transfer: Transfer, duals: Array, delta_v: Array) -> Array:
    """Return the least delta-v with which each deputy can change its arrival as `delta_v` does."""
    fleet = transfer.fleet
    spent = fleet.effort(delta_v).sum(axis=1)
    caps = transfer.generous_caps(np.arange(len(fleet)), spent)
    changes = transfer.effect(delta_v)
    bounds = np.zeros(len(fleet))
    for per_axis in (False, True):
        rows = np.flatnonzero(fleet.per_axis == per_axis)
        if len(rows):
            axes = fleet.axes[rows, None].astype(float)
            gains = thruster_gains(transfer.gains, duals[rows], axes, per_axis)
            work = np.abs((duals * changes)[rows].sum(axis=1))
            bounds[rows] = _fill_each(gains, np.repeat(caps[rows], 1 + 2 * per_axis, axis=1), work)
    return np.asarray(np.minimum(bounds, spent))


def pair_bounds(rows: Array, per_axis: bool, caps: Array, starts: Array, ends: Array) -> Array:
    """Return a bound for every start (with its row of caps) and every end, infinite if none.

    `rows` are the whitened terminal rows, and a pair must make the change end - start.
    """
    columns = rows.transpose(0, 2, 1)
    outer = columns[:, :, _UPPER[0]] * columns[:, :, _UPPER[1]]
    outer = outer if per_axis else outer.sum(axis=1, keepdims=True)
    # Any y gives a bound, so it is sought on merged steps, and only judged on all of them.
    firsts = np.unique(np.linspace(0, len(rows), _COARSE_STEPS + 1)[:-1].astype(np.int64))
    lengths = np.diff(firsts, append=len(rows))
    coarse = np.add.reduceat(outer, firsts) / lengths[:, None, None]
    thrusters = outer.shape[1]
    return _pair_bounds(
        np.ascontiguousarray(outer.reshape(-1, 21).T),
        np.repeat(caps, thrusters, axis=1),
        np.ascontiguousarray(coarse.reshape(-1, 21).T),
        np.repeat(np.add.reduceat(caps, firsts, axis=1), thrusters, axis=1),
        np.ascontiguousarray(starts),
        np.ascontiguousarray(ends),
    )


@kernel
def raise_bounds(bounds: Array, rows: Indices, start_values: Array, end_values: Array) -> None:
    """Raise bounds[rows[i], j] to the greatest end_values[m, j] - start_values[m, i]."""
    for block in range(0, len(end_values), 32):  # a block of duals stays in the cache
        for i, row in enumerate(rows):
            line = bounds[row]
            for m in range(block, min(block + 32, len(end_values))):
                start, ends = start_values[m, i], end_values[m]
                for j in range(len(line)):
                    value = ends[j] - start
                    line[j] = value if value > line[j] else line[j]


@kernel
def _fill(gains: Array, caps: Array, work: float) -> float:
    """Return the least sum of sizes that does `work`. Overwrites `gains`."""
    total = 0.0
    for _ in range(len(gains)):
        best = 0
        for k in range(len(gains)):
            best = k if gains[k] > gains[best] else best
        if work <= 0 or gains[best] <= 0:
            break
        if work <= gains[best] * caps[best]:
            return float(total + work / gains[best])
        total, work = total + caps[best], work - gains[best] * caps[best]
        gains[best] = 0.0
    return total if work <= 0 else math.inf


@kernel
def _fill_each(gains: Array, caps: Array, work: Array) -> Array:
    bounds = np.empty(len(work))
    for row in range(len(work)):
        bounds[row] = _fill(gains[row], caps[row], work[row])
    return bounds


@kernel
def _primer_sizes(outer: Array, y: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] = 0.0
    for entry in range(21):
        a, b = _UPPER[0, entry], _UPPER[1, entry]
        factor = y[a] * y[b] * (1 if a == b else 2)
        for k in range(len(out)):
            out[k] += factor * outer[entry, k]
    for k in range(len(out)):
        out[k] = math.sqrt(max(out[k], 0.0))


@kernel
def _weighted_dual(outer: Array, weights: Array, change: Array, matrix: Array, y: Array) -> None:
    """Solve (sum of weights[k] G[k] G[k]') y = change, by symmetric elimination."""
    for entry in range(21):
        matrix[_UPPER[0, entry], _UPPER[1, entry]] = 0.0
    for k in range(len(weights)):
        for entry in range(21):
            matrix[_UPPER[0, entry], _UPPER[1, entry]] += weights[k] * outer[entry, k]
    ridge = 1e-300
    for a in range(6):
        y[a] = change[a]
        ridge += 1e-10 * matrix[a, a]
    for a in range(6):
        matrix[a, a] = 1 / (max(matrix[a, a], 0.0) + ridge)
        for b in range(a + 1, 6):
            factor = matrix[a, b] * matrix[a, a]
            y[b] -= factor * y[a]
            for c in range(b, 6):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(5, -1, -1):
        for b in range(a + 1, 6):
            y[a] -= matrix[a, b] * y[b]
        y[a] *= matrix[a, a]


@kernel
def _pair_bounds(
    outer: Array, caps: Array, coarse: Array, coarse_caps: Array, starts: Array, ends: Array
) -> Array:
    bounds = np.zeros((len(starts), len(ends)))
    change, y, matrix = np.empty(6), np.empty(6), np.empty((6, 6))
    weights, sizes = np.empty(coarse.shape[1]), np.empty(coarse.shape[1])
    gains = np.empty(outer.shape[1])
    for i in range(len(starts)):
        for j in range(len(ends)):
            for a in range(6):
                y[a] = change[a] = ends[j, a] - starts[i, a]
            for k in range(len(weights)):
                weights[k] = 1.0
            # Reweighted least squares: y tends to the dual of the least-fuel transfer.
            for _ in range(_ROUNDS - 1):
                _primer_sizes(coarse, y, sizes)
                for k in range(len(weights)):
                    weights[k] = min(weights[k] * sizes[k], coarse_caps[i, k])
                _weighted_dual(coarse, weights, change, matrix, y)
            work = 0.0
            for a in range(6):
                work += y[a] * change[a]
            if 0 < work < math.inf:
                _primer_sizes(outer, y, gains)
                bounds[i, j] = _fill(gains, caps[i], work)
    return bounds
