"""Convex conditions on the state at single instants, which stand in for a constraint on a path."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.iterate import Iterate
from guidance.scp.transfer import Transfer

# A dual under this share of the natural price of a metre is the solver's tolerance.
_IDLE = 1e-4
_SIGNS = np.array([1.0, -1.0]).reshape(2, 1, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    """Arrays with a row in common."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Indices | Mask) -> Self:
        at = rows.nonzero()[0] if rows.dtype == bool else rows
        return self.changed(**{name: column.take(at, 0) for name, column in vars(self).items()})

    def join(self, other: Self) -> Self:
        theirs = vars(other)
        return self.changed(**{k: np.concatenate([v, theirs[k]]) for k, v in vars(self).items()})

    def changed(self, **columns: Any) -> Self:
        """Return the table with these columns: `dataclasses.replace`, several times quicker."""
        table = object.__new__(type(self))
        vars(table).update(vars(self), **columns)
        return table


@dataclass(frozen=True, eq=False, kw_only=True)
class Cuts(Table):
    """Each row asks, of the change dx from the reference in one relative state,

        |offsets + matrices dx| <= values + normals . dx - back-off,

    in metres. The state is the first body's less the second's. Where `matrices` has no rows the
    left side is zero, and the cut is a half-space. Each cut has a penalized slack.
    """

    intervals: Indices
    shares: Array
    """With `intervals`, the instant: a share of the way from one node to the next."""
    owners: Indices
    """(cuts, 2): the deputy whose commands move each body, or -1."""
    cutoffs: Indices
    """(cuts, 2): the step from which those commands no longer act, as after a failure."""
    normals: Array
    """(cuts, 6)"""
    values: Array
    matrices: Array
    """(cuts, 0 or more, 6)"""
    offsets: Array
    back_offs_m: Array
    """How far inside the constraint to aim."""
    rooms_m: Array
    """How far inside the constraint itself the reference is, at that instant."""
    accepted_m: Array
    """The room that is enough: part of the back-off."""
    duals: Array
    """From the last solve: the delta-v that a metre of this cut cost."""
    slacks_m: Array
    """From the last solve: how far it had to be broken."""

    @classmethod
    def blank(cls, width: int = 0) -> dict[str, Any]:
        """Return the columns of a table with no rows, for cones of this many rows."""
        columns: dict[str, Any] = {field.name: np.empty(0) for field in fields(cls)}
        pairs = np.empty((0, 2), dtype=np.int64)
        return columns | {
            "intervals": pairs[:, 0],
            "owners": pairs,
            "cutoffs": pairs,
            "normals": np.empty((0, 6)),
            "matrices": np.empty((0, width, 6)),
            "offsets": np.empty((0, width)),
        }

    @property
    def breaches_m(self) -> Array:
        return np.maximum(self.accepted_m - self.rooms_m, 0)

    @property
    def tangents(self) -> Array:
        """Each cut's gradient at the reference, (cuts, 6)."""
        lengths = np.linalg.norm(self.offsets, axis=1, keepdims=True)
        outward = (self.offsets / np.maximum(lengths, 1e-300))[:, None] @ self.matrices
        return np.asarray(self.normals - outward[:, 0])

    def with_own_duals(self) -> Self:
        return self.changed(duals=self.duals.copy(), slacks_m=self.slacks_m.copy())

    def binding(self, transfer: Transfer) -> Mask:
        """Return which cuts cost fuel in the last solve."""
        return self.duals * transfer.time_scale_s > _IDLE

    def gradients(self, reference: Iterate, weights: Array, counted: Mask) -> Array:
        """Return d(weights . relative state)/du for the owner of each body that is `counted`.

        `weights` is (cuts, rows, 6) and `counted` (cuts, 2). The result is (cuts, rows, 2, steps,
        3), with zeros for the other bodies.
        """
        _, steps, inputs = reference.delta_v.shape
        gradients = np.zeros((*weights.shape[:2], 2, steps, inputs))
        cut, side = counted.nonzero()
        found = reference.linearization.gradients(
            self.owners[counted],
            self.intervals[cut],
            self.shares[cut],
            weights.take(cut, 0) * _SIGNS.take(side, 0),
        )
        if np.count_nonzero((cutoffs := self.cutoffs[counted]) < steps):
            found *= np.arange(steps)[:, None] < cutoffs[:, None, None, None]
        gradients[cut, :, side] = found
        return gradients

    def by_deputy(self, values: Array, count: int) -> Array:
        """Return each deputy's sum of a value over its cuts."""
        totals = np.bincount(self.owners.ravel() + 1, values.repeat(2), count + 1)
        return np.asarray(totals[1:], dtype=float)


NO_CUTS = Cuts(**Cuts.blank())
