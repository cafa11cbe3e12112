"""States between the nodes of a grid. An instant is an interval, and a share of the way along it.

The position is the cubic through both nodes' positions and velocities, and the velocity is its
slope. Across an impulse, the velocity changes in proportion to the share.
"""

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from dynamics.models.discretization import Grid, Response


def instant_times_s(grid: Grid, intervals: Indices, shares: Array) -> Array:
    return np.asarray(grid.nodes_s[intervals] + shares * grid.spans_s[intervals])


def interpolate(grid: Grid, intervals: Indices, shares: Array, first: Array, last: Array) -> Array:
    """Return the states (instants, 6) within intervals, from those at each one's two nodes."""
    ends = np.concatenate([first, last], axis=1).reshape(-1, 4, 3)
    return np.asarray(_blend(grid, intervals, shares) @ ends).reshape(-1, 6)


def hermite(grid: Grid, intervals: Indices, shares: Array) -> tuple[Array, Array]:
    """Return E and L, each (instants, 6, 6), with x = E x[i] + L x[i + 1] within interval i."""
    both = (_blend(grid, intervals, shares) @ np.eye(12).reshape(4, 36)).reshape(-1, 6, 12)
    return both[:, :, :6], both[:, :, 6:]


def split_at_step(
    response: Response, intervals: Indices, shares: Array, weights: Array
) -> tuple[Array, Array]:
    """Write weights . x, for x within step k, as a . c[k] + b . u[k].

    c[k] is the sum of inputs[j] u[j] over the steps j before k. `weights` and a are shaped
    (instants, rows, 6), and b (instants, rows, 3).
    """
    count = weights.shape[:2]
    blend = _blend(response.grid, intervals, shares)
    on_nodes = (blend.swapaxes(1, 2)[:, None] @ weights.reshape(*count, 2, 3)).reshape(*count, 12)
    ahead = on_nodes[..., 6:] @ response.transition.take(intervals + 1, 0)
    carried = on_nodes[..., :6] @ response.transition.take(intervals, 0) + ahead
    partial = carried @ response.inputs_so_far.take(intervals, 0)
    return carried, partial + ahead @ response.interval_inputs.take(intervals, 0)


def _blend(grid: Grid, intervals: Indices, shares: Array) -> Array:
    """Return B (instants, 2, 4), with (r, v) = B (r[i], v[i], r[i + 1], v[i + 1]) on each axis."""
    blend = np.empty((len(shares), 2, 4))
    _cubics(grid.spans_s[intervals], np.array(shares, dtype=float), blend)
    return blend


@kernel
def _cubics(spans: Array, shares: Array, blend: Array) -> None:
    for k in range(len(spans)):
        span = spans[k]
        late = shares[k]
        early = 1 - shares[k]
        both = early * late
        blend[k, 0, 0], blend[k, 0, 1] = early * (early + 2 * both), span * early * both
        blend[k, 0, 2], blend[k, 0, 3] = late * (late + 2 * both), -span * late * both
        slope, bend = (6 * both / span, 3 * both) if span else (0.0, 0.0)
        blend[k, 1, 0] = -slope
        blend[k, 1, 1] = early - bend
        blend[k, 1, 2] = slope
        blend[k, 1, 3] = late - bend
