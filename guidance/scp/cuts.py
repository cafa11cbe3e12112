"""Convex conditions on the state at single instants, which stand in for a constraint on a path."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.iterate import Iterate
from guidance.scp.sampling import places_at, split
from guidance.scp.tightening import accepted_m
from guidance.scp.transfer import Transfer

# A dual under this share of the natural price of a metre is the solver's tolerance.
_IDLE = 1e-4
_SIGNS = np.array([1.0, -1.0]).reshape(2, 1, 1)


@dataclass(frozen=True, eq=False)
class Cone:
    """|offsets + matrices dx| <= values + normals . dx, for the change dx of each row's RTN state.

    Shapes are (rows,), (rows, 6), (rows, n) and (rows, n, 6), in any unit. Without the last two it
    is a half-space. With them it should be the constraint itself, not an approximation.
    """

    values: Array
    normals: Array
    offsets: Array | None = None
    matrices: Array | None = None

    def tangent_planes(self) -> tuple[Array, Array]:
        """Return each row's room and its gradient. On a cone's axis, that is along the axis."""
        if self.offsets is None or self.matrices is None:
            return self.values, self.normals
        lengths = np.linalg.norm(self.offsets, axis=1)
        outward = self.offsets / np.maximum(lengths, 1e-9)[:, None]
        return self.values - lengths, self.normals - (outward[:, None] @ self.matrices)[:, 0]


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

    `rooms_m` is the true margin at the instant, and the cone is its linearization. Solves aim for
    `back_offs_m` of it, and convergence needs `accepted_m`.

    A constraint of your own makes them with `half_spaces`. The other members are the engine's.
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

    @staticmethod
    def half_spaces(
        reference: Iterate,
        times_s: ArrayLike,
        deputies: ArrayLike,
        rooms_m: ArrayLike,
        normals: ArrayLike,
        *,
        others: ArrayLike | None = None,
        back_off_m: float = 0.0,
    ) -> "Cuts":
        """Return cuts that ask `rooms_m` + `normals` . dx >= `back_off_m`, one at each time.

        Args:
            reference: The trajectory that `linearize` was given.
            times_s: Times of the mission, (cuts,), within the reference's `times_s`.
            deputies: Whose state each cut is on, (cuts,) or one number.
            rooms_m: How far inside the constraint the reference is, (cuts,).
            normals: The slopes of that room with the RTN state, (cuts, 6) or (6,).
            others: For a pair, the deputy whose state is subtracted.
            back_off_m: The room to aim for, unless `keep_out_margin_m` is given. A controller adds
                to it for its errors. A plan is accepted with half of it.
        """
        transfer = reference.transfer
        times = np.asarray(times_s, dtype=float)
        count = len(times)
        owners = np.empty((count, 2), dtype=np.int64)
        owners[:, 0] = deputies
        owners[:, 1] = -1 if others is None else others
        intervals, shares = split(transfer, places_at(transfer, times))
        cutoffs = np.full_like(owners, len(transfer.open_steps))
        is_fixed = transfer.coasts(owners, cutoffs, intervals).all(axis=1)
        slopes = np.broadcast_to(np.asarray(normals, dtype=float), (count, 6)).copy()
        tightening = transfer.tightening
        fixed_m = np.full(count, back_off_m if tightening.margin_m is None else tightening.margin_m)
        aims = tightening.full_m(fixed_m, slopes[:, None], np.inf)
        aims[is_fixed | (times <= transfer.start_s)] = 0
        rooms = np.broadcast_to(np.asarray(rooms_m, dtype=float), count).copy()
        return Cuts(
            intervals=intervals,
            shares=shares,
            owners=owners,
            cutoffs=cutoffs,
            normals=slopes,
            values=rooms,
            matrices=np.empty((count, 0, 6)),
            offsets=np.empty((count, 0)),
            back_offs_m=aims,
            rooms_m=rooms,
            accepted_m=accepted_m(aims, transfer.accuracy_m),
            duals=np.zeros(count),
            slacks_m=np.zeros(count),
        )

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

    def by_deputy(self, values: Array | Mask, count: int) -> Array:
        """Return each deputy's sum of a value over its cuts."""
        totals = np.bincount(self.owners.ravel() + 1, values.repeat(2), count + 1)
        return np.asarray(totals[1:], dtype=float)


NO_CUTS = Cuts(**Cuts.blank())


def side_step(velocities: Array, axes: Mask) -> Array:
    """Return a unit vector across each relative velocity, along which these axes can thrust.

    It is the velocity crossed with one fixed direction, so that any number of bodies through one
    point all pass as on a roundabout. That direction is square to no axis, so that symmetry cannot
    make it useless.
    """
    side = np.cross(velocities, np.where(axes[:, 2:], [0.36, 0.48, 0.8], [0.0, 0.0, 1.0]))
    side = np.where(axes[:, :2].any(axis=1, keepdims=True), side, [0.0, 0.0, 1.0])
    side[np.linalg.norm(side, axis=1) < 1e-12] = [1.0, 0.0, 0.0]
    return np.asarray(side / np.linalg.norm(side, axis=1, keepdims=True))
