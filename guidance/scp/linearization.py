"""How each deputy's path depends on its commands, to first order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models.discretization import Response
from dynamics.spacecraft import Fleet
from guidance.scp.instants import split_at_step
from guidance.scp.terminal import Terminal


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
        if len(self.terminals) == 1:
            return self.terminals[0].effect(delta_v)
        changes = np.empty((len(rows), 6))
        for kind, at in self.groups(rows):
            changes[at] = self.terminals[kind].effect(delta_v[at])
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
