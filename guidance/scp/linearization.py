"""How each deputy's path depends on its commands, to first order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models.discretization import Grid, Response
from dynamics.spacecraft import Fleet
from guidance.scp.terminal import Terminal

# The cubics of Hermite's interpolation, by power. The columns weigh the earlier node's position and
# velocity and then the later one's: four for the position, and four for its slope.
_POWERS = np.arange(4.0)
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 1, 0, 0],
        [0, 1, 0, 0, -6, -4, 6, -2],
        [-3, -2, 3, -1, 6, 3, -6, 3],
        [2, 1, -2, 1, 0, 0, 0, 0],
    ],
    dtype=float,
)
_SPAN_POWERS = np.array([0.0, 1, 0, 1, -1, 0, -1, 0])


@dataclass(frozen=True, eq=False)
class Linearization:
    """A response and a terminal condition for each kind of deputy.

    Deputies near the chief with the same thrust axes are one kind. `rows` below are deputies'
    numbers, which may repeat, and commands u are velocity changes shaped (rows, steps, 3).
    """

    responses: tuple[Response, ...]
    terminals: tuple[Terminal, ...]
    centres: tuple[Array, ...]
    """The RTN path (nodes, 6) that each response is about."""
    kinds: Indices
    """Each deputy's place in those three."""
    own: Mask
    """Who has a response about its own flight, and so is a kind of its own."""

    def groups(self, rows: Indices) -> Iterator[tuple[int, Indices]]:
        """Yield each kind among the rows, with its places in `rows`."""
        if len(self.terminals) == 1:
            yield 0, np.arange(len(rows))
            return
        kinds = self.kinds[rows]
        for kind in np.unique(kinds).tolist():
            yield kind, np.flatnonzero(kinds == kind)

    def groups_by_norm(
        self, fleet: Fleet, rows: Indices | None = None
    ) -> Iterator[tuple[int, Indices, bool]]:
        """As `groups`, split by whether the thrusters are per-axis. By default, of everyone."""
        rows = np.arange(len(fleet)) if rows is None else rows
        for kind, at in self.groups(rows):
            for per_axis in np.unique(fleet.per_axis[rows[at]]).tolist():
                yield kind, at[fleet.per_axis[rows[at]] == per_axis], per_axis

    def stacked(self, field: str, rows: Indices) -> Array:
        """Return a field of `Terminal` for each of the rows."""
        if len(self.terminals) == 1:
            return np.asarray(getattr(self.terminals[0], field)[None].repeat(len(rows), axis=0))
        used, places = np.unique(self.kinds[rows], return_inverse=True)
        return np.array([getattr(self.terminals[kind], field) for kind in used])[places]

    def effect(self, rows: Indices, delta_v: Array) -> Array:
        """Return sum_k G[k] u[k], the change that commands make to the final state, (rows, 6)."""
        changes = np.empty((len(rows), 6))
        for kind, at in self.groups(rows):
            gains = self.terminals[kind].gains.transpose(0, 2, 1).reshape(-1, 6)
            changes[at] = delta_v[at].reshape(len(at), len(gains)) @ gains
        return changes

    def least_squares(self, rows: Indices, changes_rtn: Array) -> Array:
        """Return the commands of least squared size that make these changes, without limits."""
        whitened = (self.stacked("whiten", rows) @ changes_rtn[:, :, None])[:, :, 0]
        return np.asarray(np.einsum("nkra,nr->nka", self.stacked("rows", rows), whitened))

    def gradients(self, rows: Indices, intervals: Indices, shares: Array, weights: Array) -> Array:
        """Return d(weights . x)/du for the state x at a share of an interval.

        `weights` is shaped (rows, any, 6), and the result (rows, any, steps, 3).
        """
        if len(self.responses) == 1:
            return _gradients(self.responses[0], intervals, shares, weights)
        gradients = np.empty((*weights.shape[:2], *self.responses[0].inputs.shape[::2]))
        for kind, at in self.groups(rows):
            gradients[at] = _gradients(self.responses[kind], intervals[at], shares[at], weights[at])
        return gradients


def _gradients(response: Response, intervals: Indices, shares: Array, weights: Array) -> Array:
    carried, partial = split_at_step(response, intervals, shares, weights)
    inputs, step = response.inputs, response.grid.interval_steps[intervals]
    whole = carried.reshape(-1, 6) @ inputs.transpose(1, 0, 2).reshape(6, -1)
    gradients: Array = whole.reshape(*weights.shape[:2], *inputs.shape[::2])
    gradients *= np.arange(len(inputs))[:, None] < step[:, None, None, None]
    gradients[np.arange(len(step)), :, step] = partial
    return gradients


def split_at_step(
    response: Response, intervals: Indices, shares: Array, weights: Array
) -> tuple[Array, Array]:
    """Write weights . x, for x within step k, as a . c[k] + b . u[k].

    c[k] is the sum of inputs[j] u[j] over the steps j before k. `weights` and a are shaped
    (instants, rows, 6), and b (instants, rows, 3).
    """
    count, blend = weights.shape[:2], _blend(response.grid, intervals, shares)
    on_nodes = (blend.swapaxes(1, 2)[:, None] @ weights.reshape(*count, 2, 3)).reshape(*count, 12)
    ahead = on_nodes[..., 6:] @ response.transition.take(intervals + 1, 0)
    carried = on_nodes[..., :6] @ response.transition.take(intervals, 0) + ahead
    partial = carried @ response.inputs_so_far.take(intervals, 0)
    return carried, partial + ahead @ response.interval_inputs.take(intervals, 0)


def _blend(grid: Grid, intervals: Indices, shares: Array) -> Array:
    """Return B (instants, 2, 4), with (r, v) = B (r[i], v[i], r[i + 1], v[i + 1]) on each axis.

    The position is the cubic through both nodes' positions and velocities, and the velocity is its
    slope. Across an impulse, the velocity changes in proportion to the share.
    """
    spans = grid.spans_s[intervals][:, None]
    blend: Array = (shares[:, None] ** _POWERS) @ _HERMITE
    if np.count_nonzero(spans) == len(spans):
        blend *= spans**_SPAN_POWERS
    else:
        blend[:, 5::2] += 3 * (shares * (1 - shares))[:, None] * (spans == 0)
        blend[:, 1:4:2] *= spans
        blend[:, 4::2] /= np.where(spans == 0, np.inf, spans)
    return blend.reshape(-1, 2, 4)


def hermite(grid: Grid, intervals: Indices, shares: Array) -> tuple[Array, Array]:
    """Return E and L, each (instants, 6, 6), with x = E x[i] + L x[i + 1] within interval i."""
    both = (_blend(grid, intervals, shares) @ np.eye(12).reshape(4, 36)).reshape(-1, 6, 12)
    return both[:, :, :6], both[:, :, 6:]


def interpolate(grid: Grid, intervals: Indices, shares: Array, first: Array, last: Array) -> Array:
    """Return the states (instants, 6) within intervals, from those at each one's two nodes."""
    ends = np.concatenate([first, last], axis=1).reshape(-1, 4, 3)
    return np.asarray(_blend(grid, intervals, shares) @ ends).reshape(-1, 6)


def instant_times_s(grid: Grid, intervals: Indices, shares: Array) -> Array:
    return np.asarray(grid.nodes_s[intervals] + shares * grid.spans_s[intervals])
