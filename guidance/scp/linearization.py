"""How each deputy's path depends on its commands, to first order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models.discretization import Grid, Response
from dynamics.spacecraft import Fleet
from guidance.scp.terminal import Terminal

# The cubics of Hermite's interpolation and their slopes, by power: for the earlier node, position
# from position and from velocity, then velocity from each; and the same for the later node.
_POWERS = np.arange(4.0)
_HERMITE = np.array(
    [
        [1, 0, 0, 1, 0, 0, 0, 0],
        [0, 1, -6, -4, 0, 0, 6, -2],
        [-3, -2, 6, 3, 3, -1, -6, 3],
        [2, 1, 0, 0, -2, 1, 0, 0],
    ],
    dtype=float,
)
_EACH_AXIS = np.kron(np.eye(8).reshape(8, 2, 2, 2), np.eye(3)).reshape(8, 72)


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
        """Return d(weights . x)/du, (rows, steps, 3), for the state x at a share of an interval."""
        gradients = np.zeros((len(rows), *self.responses[0].inputs.shape[::2]))
        for kind, at in self.groups(rows):
            response = self.responses[kind]
            carried, partial = split_at_step(response, intervals[at], shares[at], weights[at, None])
            inputs, step = response.inputs, response.grid.interval_steps[intervals[at]]
            whole = carried[:, 0] @ inputs.transpose(1, 0, 2).reshape(6, -1)
            is_earlier = np.arange(len(inputs)) < step[:, None]
            gradients[at] = whole.reshape(len(at), *inputs.shape[::2]) * is_earlier[:, :, None]
            gradients[at, step] = partial[:, 0]
        return gradients


def split_at_step(
    response: Response, intervals: Indices, shares: Array, weights: Array
) -> tuple[Array, Array]:
    """Write weights . x, for x within step k, as a . c[k] + b . u[k].

    c[k] is the sum of inputs[j] u[j] over the steps j before k. `weights` and a are shaped
    (instants, rows, 6), and b (instants, rows, 3).
    """
    early, late = hermite(response.grid, intervals, shares)
    ahead = weights @ late @ response.transition[intervals + 1]
    carried = weights @ early @ response.transition[intervals] + ahead
    partial = carried @ response.inputs_so_far[intervals]
    return carried, partial + ahead @ response.interval_inputs[intervals]


def hermite(grid: Grid, intervals: Indices, shares: Array) -> tuple[Array, Array]:
    """Return E and L, each (instants, 6, 6), with x = E x[i] + L x[i + 1] within interval i.

    The position is the cubic through both nodes' positions and velocities, and the velocity is its
    slope. Across an impulse, the velocity changes in proportion to the share.
    """
    span = grid.nodes_s[intervals + 1] - grid.nodes_s[intervals]
    blocks = (shares[:, None] ** _POWERS) @ _HERMITE
    blocks[:, 1::4] *= span[:, None]
    if np.count_nonzero(span) < len(span):
        blocks[:, 3::4] += (3 * shares * (1 - shares) * (span == 0))[:, None]
        span = np.where(span == 0, np.inf, span)
    blocks[:, 2::4] /= span[:, None]
    both = (blocks @ _EACH_AXIS).reshape(-1, 2, 6, 6)
    return both[:, 0], both[:, 1]


def interpolate(grid: Grid, intervals: Indices, shares: Array, first: Array, last: Array) -> Array:
    """Return the states (instants, 6) within intervals, from those at each one's two nodes."""
    early, late = hermite(grid, intervals, shares)
    return np.asarray((early @ first[..., None] + late @ last[..., None])[..., 0])


def instant_times_s(grid: Grid, intervals: Indices, shares: Array) -> Array:
    nodes = grid.nodes_s
    return np.asarray(nodes[intervals] + shares * (nodes[intervals + 1] - nodes[intervals]))
