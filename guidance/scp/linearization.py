"""How each deputy's path and final state depend on its commands, to first order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models.discretization import Response
from dynamics.spacecraft import Fleet
from guidance.scp.interpolation import split_at_step

# Under this share of the authority that all three axes would give, a direction is only a side
# effect of J2 or eccentricity. Chasing millimetres along it would take all the fuel.
_WEAKEST_SHARE = 5e-3
# When those are wanted too: the least share, and the least strength beside the greatest.
_SIDE_EFFECTS = (3e-6, 1e-10)


@dataclass(frozen=True, eq=False)
class Terminal:
    """The condition sum_k G[k] u[k] = d, multiplied by the whitening matrix W.

    That is sum_k rows[k] u[k] = whiten d, with both sides in m/s. The first `rank` rows are
    orthonormal and the others are zero.
    """

    gains: Array
    """G (steps, 6, 3): the final RTN state per m/s of each step's command."""
    rows: Array
    """W G along the deputy's thrust axes, (steps, 6, 3)."""
    whiten: Array
    """W, (6, 6)."""
    basis: Array
    """Orthonormal rows, then zeros, that span the reachable changes of state in metres, (6, 6)."""
    rank: int

    @classmethod
    def of(cls, gains: Array, axes: Mask, to_metres: Array, weak_too: bool = False) -> "Terminal":
        """`gains` is zero for steps without thrust; `to_metres` (6,) scales a state.

        With `weak_too`, directions that the axes reach only as a side effect are steered as well.
        """
        scaled = (to_metres[:, None] * gains).transpose(1, 0, 2)
        every = scaled.reshape(6, -1)
        own = (scaled * axes).reshape(6, -1)
        whiten, basis = np.zeros((2, 6, 6))
        if not own.any():
            return cls(gains, np.zeros_like(gains), whiten, basis, 0)
        left, strength, _ = np.linalg.svd(own, full_matrices=False)
        kept = _steered(every, own, strength, axes, weak_too)
        if len(kept) < 6:
            left, strength, _ = np.linalg.svd(kept @ own, full_matrices=False)
        whiten[: len(strength)] = (left / strength).T @ kept * to_metres
        basis[: len(strength)] = left.T @ kept
        return cls(gains, whiten @ gains * axes, whiten, basis, len(strength))

    def effect(self, delta_v: Array) -> Array:
        """Return sum_k G[k] u[k] for commands (rows, steps, 3), (rows, 6)."""
        gains = self.gains.swapaxes(1, 2).reshape(-1, 6)
        return delta_v.reshape(len(delta_v), len(gains)) @ gains


def _steered(every: Array, own: Array, strength: Array, axes: Mask, weak_too: bool) -> Array:
    """Return orthonormal rows that span the directions to steer in, (rank, 6).

    `every` and `own` (6, inputs) are the gains of all axes and of the deputy's, and `strength` the
    singular values of `own`.
    """
    # T reaches the whole orbital plane, however weakly in a short time; R misses the energy.
    # Drag acts as T does. Its wind across the track gives metres, for all that it can do.
    drags = bool(axes[3:].any())
    unreached = (0 if axes[1] or drags else 1 if axes[0] else 4) + (0 if axes[2] else 2)
    least, rounding = _SIDE_EFFECTS if weak_too else (_WEAKEST_SHARE, 3e-6)
    lost = 6 - int((strength > rounding * strength[0]).sum())
    if not (unreached or lost):
        return np.eye(6)
    # The generalized eigenproblem, own own' d = share full d, by a Cholesky factor of `full`.
    full = every @ every.T
    undo = np.linalg.inv(np.linalg.cholesky(full + 1e-11 * np.trace(full) * np.eye(6)))
    shares, turned = np.linalg.eigh((undo @ own) @ (undo @ own).T)
    weak = unreached if drags and not weak_too else min(int((shares < least**2).sum()), unreached)
    if not (weak := max(weak, lost)):
        return np.eye(6)
    return np.asarray(np.linalg.svd((undo.T @ turned)[:, :weak])[0][:, weak:].T)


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

    def groups(self, deputies: Indices) -> Iterator[tuple[int, Indices]]:
        """Yield each kind among the rows, with its places in `deputies`."""
        if len(self.terminals) == 1:
            yield 0, np.arange(len(deputies))
            return
        kinds = self.kinds[deputies]
        for kind in np.unique(kinds).tolist():
            yield kind, np.flatnonzero(kinds == kind)

    def groups_by_norm(
        self, fleet: Fleet, deputies: Indices | None = None
    ) -> Iterator[tuple[int, Indices, bool]]:
        """As `groups`, split by whether the thrusters are per-axis. By default, of everyone."""
        deputies = np.arange(len(fleet)) if deputies is None else deputies
        for kind, at in self.groups(deputies):
            for per_axis in np.unique(fleet.per_axis[deputies[at]]).tolist():
                yield kind, at[fleet.per_axis[deputies[at]] == per_axis], per_axis

    def stacked(self, field: str, deputies: Indices) -> Array:
        """Return a field of `Terminal` for each of the rows."""
        if len(self.terminals) == 1:
            return np.asarray(getattr(self.terminals[0], field)[None].repeat(len(deputies), axis=0))
        used, places = np.unique(self.kinds[deputies], return_inverse=True)
        return np.array([getattr(self.terminals[kind], field) for kind in used])[places]

    def effect(self, deputies: Indices, delta_v: Array) -> Array:
        """Return sum_k G[k] u[k], what commands change in the final state, (deputies, 6)."""
        if len(self.terminals) == 1:
            return self.terminals[0].effect(delta_v)
        changes = np.empty((len(deputies), 6))
        for kind, at in self.groups(deputies):
            changes[at] = self.terminals[kind].effect(delta_v[at])
        return changes

    def least_squares(self, deputies: Indices, changes_rtn: Array) -> Array:
        """Return the commands of least squared size that make these changes, without limits."""
        whitened = (self.stacked("whiten", deputies) @ changes_rtn[:, :, None])[:, :, 0]
        return np.asarray(np.einsum("nkra,nr->nka", self.stacked("rows", deputies), whitened))

    def gradients(
        self, deputies: Indices, intervals: Indices, shares: Array, weights: Array
    ) -> Array:
        """Return d(weights . x)/du for the state x at a share of an interval.

        `weights` is shaped (deputies, any, 6), and the result (deputies, any, steps, 3).
        """
        if len(self.responses) == 1:
            return _gradients(self.responses[0], intervals, shares, weights)
        gradients = np.empty((*weights.shape[:2], *self.responses[0].inputs.shape[::2]))
        for kind, at in self.groups(deputies):
            gradients[at] = _gradients(self.responses[kind], intervals[at], shares[at], weights[at])
        return gradients


def _gradients(response: Response, intervals: Indices, shares: Array, weights: Array) -> Array:
    carried, partial = split_at_step(response, intervals, shares, weights)
    inputs = response.inputs
    step = response.grid.interval_steps[intervals]
    whole = carried.reshape(-1, 6) @ inputs.transpose(1, 0, 2).reshape(6, -1)
    gradients: Array = whole.reshape(*weights.shape[:2], *inputs.shape[::2])
    gradients *= np.arange(len(inputs))[:, None] < step[:, None, None, None]
    gradients[np.arange(len(step)), :, step] = partial
    return gradients
