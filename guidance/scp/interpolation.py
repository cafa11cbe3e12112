"""States between the nodes of a grid. An instant is an interval, and a share of the way along it.

The position is the cubic through both nodes' positions and velocities, and the velocity is its
slope. Across an impulse, the velocity changes in proportion to the share.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True, eq=False)
class Ripple:
    """What thrust that switches within an interval adds to the cubic through its nodes.

    Over so short a time the motion is free, so that is the thrust's double integral, less the cubic
    through that integral's own nodes.
    """

    grid: Grid
    times_s: Array
    integrals: Array
    """(deputies + 1, times, 9): position, velocity, and the acceleration that follows. The last
    row is zeros, for a body with no owner."""

    @classmethod
    def of(cls, grid: Grid, times_s: Array, delta_v: Array) -> "Ripple":
        """`delta_v` (deputies, intervals, 3) is given evenly between each two of `times_s`."""
        seconds = np.diff(times_s)[:, None]
        integrals = np.zeros((len(delta_v) + 1, len(times_s), 9))
        positions, velocities, accelerations = np.split(integrals[:-1], 3, axis=2)
        accelerations[:, :-1] = delta_v / seconds
        velocities[:, 1:] = delta_v.cumsum(axis=1)
        positions[:, 1:] = ((velocities[:, 1:] - delta_v / 2) * seconds).cumsum(axis=1)
        return cls(grid, times_s, integrals)

    def at(self, owners: Indices, intervals: Indices, shares: Array) -> Array:
        """Return it for the first of each two owners (instants, 2), less the second's."""
        starts_s, spans_s = self.grid.nodes_s[intervals], self.grid.spans_s[intervals]
        first, within, last = (self._states(owners, starts_s + s * spans_s) for s in (0, shares, 1))
        return np.asarray(within - interpolate(self.grid, intervals, shares, first, last))

    def _states(self, owners: Indices, times_s: Array) -> Array:
        before = np.searchsorted(self.times_s, times_s, "right") - 1
        relative = self.integrals[owners[:, 0], before] - self.integrals[owners[:, 1], before]
        position, velocity, acceleration = np.hsplit(relative, 3)
        since_s = (times_s - self.times_s[before])[:, None]
        gained = acceleration * since_s
        return np.hstack([position + (velocity + gained / 2) * since_s, velocity + gained])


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
