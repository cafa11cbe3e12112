"""Lower bounds on the delta-v of every deputy to every slot, cheaply, by weak duality."""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.duality.bounds import fill, solve_gramian

_REWEIGHTINGS = 4
_COARSE_STEPS = 24
_UPPER = np.array(np.triu_indices(6))


def pair_bounds(rows: Array, per_axis: bool, limits: Array, starts: Array, ends: Array) -> Array:
    """Return a bound for every start and every end, infinite if there is no transfer.

    `rows` are the whitened terminal rows, and `limits` each start's control bounds. A pair must
    make the change end - start.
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
        np.repeat(limits, thrusters, axis=1),
        np.ascontiguousarray(coarse.reshape(-1, 21).T),
        np.repeat(np.add.reduceat(limits, firsts, axis=1), thrusters, axis=1),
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
    """Solve (sum of weights[k] G[k] G[k]') y = change."""
    for entry in range(21):
        matrix[_UPPER[0, entry], _UPPER[1, entry]] = 0.0
    for k in range(len(weights)):
        for entry in range(21):
            matrix[_UPPER[0, entry], _UPPER[1, entry]] += weights[k] * outer[entry, k]
    for a in range(6):
        y[a] = change[a]
    solve_gramian(matrix, y)


@kernel
def _pair_bounds(
    outer: Array, limits: Array, coarse: Array, coarse_limits: Array, starts: Array, ends: Array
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
            for _ in range(_REWEIGHTINGS):
                _primer_sizes(coarse, y, sizes)
                for k in range(len(weights)):
                    weights[k] = min(weights[k] * sizes[k], coarse_limits[i, k])
                _weighted_dual(coarse, weights, change, matrix, y)
            work = 0.0
            for a in range(6):
                work += y[a] * change[a]
            if 0 < work < math.inf:
                _primer_sizes(outer, y, gains)
                bounds[i, j] = fill(gains, limits[i], work)[0]
    return bounds
