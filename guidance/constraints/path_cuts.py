"""A limit on a deputy's own state, and its cuts at given instants."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.back_off import back_offs_m, side_step
from guidance.constraints.sampling import instants, split
from guidance.constraints.scope import Scoped
from guidance.scp.cuts import Cuts
from guidance.scp.iterate import Iterate
from guidance.scp.transfer import Transfer
from guidance.trajectory import Instants

_ROWS_AT_ONCE = 200_000
_WIDEST_SHARE = 0.5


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


@dataclass(frozen=True, eq=False)
class PathLimit:
    """What `path_rows` needs of a `PathConstraint`."""

    scope: Scoped
    cone: Callable[[Instants], Cone]
    room: Callable[[Instants], Array]
    describe: Callable[[str, float, float], tuple[str, str]]
    back_off_m: float
    back_off_share: float = 0.0

    def full_back_offs_m(
        self, transfer: Transfer, given_m: float | None, values_m: Array, matrices: Array
    ) -> Array:
        """Return the room to aim for in each cone. A ball must keep an inside."""
        share, margin = self.back_off_share, transfer.error_margin_rtn
        full = np.zeros_like(values_m) + (
            given_m or (share * values_m if share else self.back_off_m)
        )
        if margin is not None:
            full = np.maximum(
                full, np.linalg.norm(matrices * margin, axis=2).max(axis=1, initial=0)
            )
        return np.minimum(full, _WIDEST_SHARE * values_m) if share else full


@dataclass(frozen=True, eq=False, kw_only=True)
class PathCuts(Cuts):
    states_rtn: Array
    """The reference, about which each cut is written."""
    full_m: Array
    """The back-off, before it tapers toward an end."""


def path_cuts(
    reference: Iterate, limit: PathLimit, deputies: Indices, places: Array, end_rooms_m: Array
) -> PathCuts:
    """Return a cut at each place. The back-off tapers to `end_rooms_m` (2, deputies)."""
    transfer, count = reference.transfer, len(deputies)
    at = instants(transfer, reference.paths, deputies, places)
    values, normals, offsets, matrices = _in_metres(reference, limit.cone(at))
    intervals, shares = split(transfer, places)
    full = limit.full_back_offs_m(transfer, transfer.back_off_m, values, matrices)
    aims, accepted = back_offs_m(
        transfer,
        full,
        at.times_s - transfer.start_s,
        end_rooms_m[0, deputies],
        end_rooms_m[1, deputies],
        are_fixed(reference, deputies, intervals) | (places == 0),
    )
    return PathCuts(
        intervals=intervals,
        shares=shares,
        owners=np.column_stack([deputies, np.full(count, -1)]),
        cutoffs=np.full((count, 2), len(transfer.open_steps)),
        normals=normals,
        values=values,
        matrices=matrices,
        offsets=offsets,
        back_offs_m=aims,
        rooms_m=values - np.linalg.norm(offsets, axis=1),
        accepted_m=accepted,
        duals=np.zeros(count),
        slacks_m=np.zeros(count),
        states_rtn=at.states_rtn,
        full_m=full,
    )


def _in_metres(reference: Iterate, cone: Cone) -> tuple[Array, Array, Array, Array]:
    """Divide each cone by its steepest slope, with a velocity counted as tau metres."""
    count, to_metres = len(cone.values), reference.transfer.to_metres
    offsets = np.empty((count, 0)) if cone.offsets is None else cone.offsets
    matrices = np.empty((count, 0, 6)) if cone.matrices is None else cone.matrices
    slopes = np.concatenate([cone.normals[:, None], matrices], axis=1) / to_metres
    size = np.maximum(np.linalg.norm(slopes, axis=2).max(axis=1), 1e-12)
    each = size[:, None]
    return cone.values / size, cone.normals / each, offsets / each, matrices / each[:, None]


def rooms_at(
    reference: Iterate,
    paths: Array,
    limit: PathLimit,
    deputies: Indices,
    places: Array,
    given_m: float | None = None,
) -> Array:
    """Return the room of each deputy at each place, and its back-off, (2, deputies, places)."""
    rooms = []
    for some in np.array_split(deputies, -(-len(deputies) * len(places) // _ROWS_AT_ONCE)):
        at = instants(
            reference.transfer, paths, some.repeat(len(places)), np.tile(places, len(some))
        )
        values, _, offsets, matrices = _in_metres(reference, limit.cone(at))
        full = limit.full_back_offs_m(reference.transfer, given_m, values, matrices)
        rooms.append([values - np.linalg.norm(offsets, axis=1), full])
    return np.concatenate(rooms, axis=1).reshape(2, len(deputies), len(places))


def are_fixed(reference: Iterate, deputies: Indices, intervals: Indices) -> Mask:
    """Return whether each deputy has had no chance to thrust by its interval."""
    transfer = reference.transfer
    return transfer.first_burns[deputies] > transfer.grid.interval_steps[intervals]


def sidestepped(reference: Iterate, limit: PathLimit, cuts: PathCuts) -> PathCuts:
    """Where a path goes through the very middle of a forbidden region, linearize beside it.

    There the slope is nothing or along the motion, and would only ask for a change of timing.
    """
    transfer, (position, velocity) = reference.transfer, np.hsplit(cuts.normals, 2)
    motion = cuts.states_rtn[:, 3:]
    along = np.abs((position * motion).sum(axis=1)) > 0.9 * np.linalg.norm(motion, axis=1)
    is_flat = np.linalg.norm(cuts.normals / transfer.to_metres, axis=1) < 0.5
    is_inner = (cuts.shares < 1) & ~velocity.any(axis=1)
    meets = np.flatnonzero((cuts.breaches_m > 0) & ((along & is_inner) | is_flat))
    if not len(meets):
        return cuts
    some = cuts.take(meets)
    at = instants(transfer, reference.paths, some.owners[:, 0], some.intervals + some.shares)
    aside = np.zeros_like(at.states_rtn)
    aside[:, :3] = side_step(motion[meets], transfer.fleet.axes[at.deputies])
    aside *= np.minimum(some.breaches_m, np.linalg.norm(at.states_rtn[:, :3], axis=1) + 1)[:, None]
    values, normals, _, _ = _in_metres(
        reference, limit.cone(replace(at, states_rtn=at.states_rtn + aside))
    )
    cuts.normals[meets], cuts.values[meets] = normals, values - (normals * aside).sum(axis=1)
    return cuts
