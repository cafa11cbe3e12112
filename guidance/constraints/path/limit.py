"""x"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.scope import Scoped
from guidance.records.trajectory import Instants
from guidance.scp.cut_pool import Stagnation
from guidance.scp.cuts import Cuts
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.sampling import instants, local_minima, sample_places, split
from guidance.scp.tightening import back_offs_m, side_step
from guidance.scp.transfer import Transfer

_ROWS_AT_ONCE = 200_000
_WIDEST_SHARE = 0.5
# A least room gets a cut within this many back-offs of the limit, before it can become a breach.
_REACH = 10.0
# A soft goal on a limit is left this many accuracies inside it.
_SOFT_END_ROOM = 3.0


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


@dataclass(frozen=True, eq=False, kw_only=True)
class PathRows(Rows):
    cuts: PathCuts
    limit: PathLimit
    stagnation: Stagnation

    def worst_breach(self, reference: Iterate) -> Breach | None:
        cuts, transfer = self.cuts, reference.transfer
        if not cuts.breaches_m.any():
            return None
        owners, places = cuts.owners[:, 0], cuts.intervals + cuts.shares
        is_certain = (cuts.breaches_m > 0) & (
            are_fixed(reference, owners, cuts.intervals) | (places == 0)
        )
        worst = cuts.take(np.array([(cuts.breaches_m * (is_certain | ~is_certain.any())).argmax()]))
        at = instants(transfer, reference.paths, worst.owners[:, 0], worst.intervals + worst.shares)
        name, room = transfer.scene.names[at.deputies[0]], float(self.limit.room(at)[0])
        fault, remedy = self.limit.describe(name, room, float(at.times_s[0]))
        if is_certain.any():
            stuck = "it cannot thrust by then, and neither can the chief"
            remedy = f"{stuck}, so change the start or {remedy}"
        return Breach(float(worst.breaches_m[0]), fault, remedy, bool(is_certain.any()))

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, back_off_m: float | None
    ) -> bool:
        transfer, limit = reference.transfer, self.limit
        places = sample_places(transfer, limit.scope.from_s, limit.scope.end_s)
        places = places[(places > first) & (places <= last)]
        if not len(places):
            return False
        paths, deputies = reference.paths.copy(), limit.scope.rows(transfer.scene)
        paths[:, first:] += deviations
        planned, full = rooms_at(reference, reference.paths, limit, deputies, places, back_off_m)
        # Where the plan itself has less than the back-off, half of what it has may go.
        least = np.minimum(full, planned) / 2 - np.minimum(transfer.accuracy_m, full / 4)
        return bool((rooms_at(reference, paths, limit, deputies, places)[0] < least).any())


def path_rows(reference: Iterate, limit: PathLimit, previous: PathRows | None) -> PathRows:
    """Return the earlier cuts about the new reference, and new ones where it breaks the limit."""
    transfer, scope, count = reference.transfer, limit.scope, len(reference.solves)
    places, deputies = (
        sample_places(transfer, scope.from_s, scope.end_s),
        scope.rows(transfer.scene),
    )
    is_soft = transfer.miss_weight is not None
    if not len(places) or (is_soft and places[-1] == 0):
        none = PathCuts(**Cuts.blank(), states_rtn=np.empty((0, 6)), full_m=np.empty(0))
        return PathRows(cuts=none, limit=limit, stagnation=Stagnation())
    rooms = rooms_at(reference, reference.paths, limit, deputies, places)[0]
    # Nothing can be done about the start, and a goal pins the end.
    ends = np.full((2, count), np.inf)
    ends[0, deputies] = np.where(places[0] == 0, rooms[:, 0], np.inf)
    is_pinned = transfer.has_goal[deputies] & (places[-1] == transfer.arrival_node)
    ends[1, deputies] = np.where(is_pinned, rooms[:, -1], np.inf)
    ends[1] = np.maximum(ends[1], is_soft * _SOFT_END_ROOM * transfer.accuracy_m)

    def cuts_at(owners: Indices, where: Array) -> PathCuts:
        return path_cuts(reference, limit, owners, where, ends)

    if not is_soft and len(outside := np.flatnonzero(ends[0] < -transfer.accuracy_m)):
        lost = cuts_at(outside, np.zeros(len(outside)))
        return PathRows(cuts=lost, limit=limit, stagnation=Stagnation(), is_hopeless=True)

    row, candidates = local_minima(transfer, places, rooms)
    tried = reduce(PathCuts.join, (cuts_at(deputies[row], each) for each in candidates))
    best = tried.rooms_m.reshape(candidates.shape).argmin(axis=0)
    minima = tried.take(np.sort(best * len(row) + np.arange(len(row))))
    near = minima.take(minima.rooms_m < _REACH * minima.full_m)
    minima = new = near.take(near.intervals + near.shares > 1e-6)
    old = (
        previous.cuts if previous and len(previous.cuts) else new.take(np.empty(0, dtype=np.int64))
    )
    new = new.take(((new.breaches_m > 0) | ~_has_neighbour(new, old)) & ~_is_repeated(new, old))
    if new.matrices.shape[1]:
        # An exact cone is valid anywhere, so a deputy that needs it gets it at every node at once.
        nodes = _first_places(reference, places, near)
        fresh = np.setdiff1d(near.owners[:, 0], old.owners[:, 0])
        is_repeated = np.isin(new.owners[:, 0], fresh) & np.isin(new.intervals + new.shares, nodes)
        new = new.take(~is_repeated)
        new = new.join(cuts_at(fresh.repeat(len(nodes)), np.tile(nodes, len(fresh))))
    else:
        new = sidestepped(reference, limit, new)

    again = cuts_at(old.owners[:, 0], old.intervals + old.shares)
    moved = replace(again, duals=old.duals.copy())
    savings = np.maximum(again.rooms_m - again.back_offs_m, 0) * old.duals
    if not old.matrices.shape[1]:
        # A tangent plane that allows more than the limit does is still needed: it is outside a
        # convex set. One that allows less is turned to face the reference.
        values = old.values + (old.normals * (again.states_rtn - old.states_rtn)).sum(axis=1)
        stays = (values > again.rooms_m + 0.1 * again.back_offs_m) | (again.breaches_m > 0)
        kept = replace(moved, normals=old.normals, values=values)
        moved, savings = moved.take(~stays).join(kept.take(stays)), savings * ~stays
    is_met = old.slacks_m < old.back_offs_m - old.accepted_m
    breaches = minima.take(minima.breaches_m > 0)
    depths: dict[Hashable, float] = {
        deputy: float(breaches.breaches_m[breaches.owners[:, 0] == deputy].max())
        for deputy in np.intersect1d(old.owners[~is_met, 0], breaches.owners[:, 0]).tolist()
    }
    stagnation = previous.stagnation if previous and reference.solves.any() else Stagnation()
    stagnation, stalled = stagnation.after(depths, reference.settings.stagnation_solves)
    return PathRows(
        cuts=moved.join(new),
        limit=limit,
        stagnation=stagnation,
        savings_m_s=old.by_deputy(savings * is_met, count),
        is_strained=not is_met.all(),
        is_hopeless=bool(stalled),
    )


def _has_neighbour(new: Cuts, old: Cuts) -> Mask:
    """Return which new cuts have an old one in the same interval, on the same deputy."""
    width = max(new.intervals.max(initial=0), old.intervals.max(initial=0)) + 1
    return np.isin(
        new.owners[:, 0] * width + new.intervals, old.owners[:, 0] * width + old.intervals
    )


def _first_places(reference: Iterate, places: Array, like: Cuts) -> Array:
    """Return the nodes among a span's places, and its ends.

    A position is the same on both sides of an impulse, so the middle of the coast that follows
    takes the second one's place.
    """
    nodes = places[(places % 1 == 0) & (places > 0)]
    if not (like.normals[:, 3:].any() or like.matrices[:, :, 3:].any()):
        nodes = nodes + (reference.transfer.grid.spans_s[nodes.astype(int) - 1] == 0) / 2
    nodes = np.union1d(nodes, places[[0, -1]])
    return np.asarray(nodes[(nodes > 0) & (nodes <= places[-1])])


def _is_repeated(new: Cuts, old: Cuts) -> Mask:
    """Return which new cuts are exact cones that an old one already has at the same instant."""
    first, second = (each.intervals + each.shares + 1j * each.owners[:, 0] for each in (new, old))
    return np.isin(first, second) & bool(new.matrices.shape[1])
