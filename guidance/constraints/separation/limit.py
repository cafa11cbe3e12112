"""Linearized keep-out constraints: half-spaces where paths come close, kept between iterations.

A cut asks n . (first body's position - second's) >= radius + back-off at one instant, with n a
unit vector. That implies that the two are at least so far apart (Apa, equation 6.7).
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask, lengths
from guidance.constraints.separation.bodies import Bodies
from guidance.constraints.separation.close_approaches import DEPUTY, FAILED
from guidance.scp.cut_pool import Stagnation
from guidance.scp.cuts import Cuts
from guidance.scp.interpolation import instant_times_s
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.tightening import back_offs_m, side_step
from guidance.scp.transfer import Transfer

# Closer than this share of the radius, the line between two bodies has no reliable direction.
_HEAD_ON = 0.02
# Two cuts on a pair are duplicates within this much in direction, and of the time scale.
_DUPLICATE = 0.05
_LARGE_SAVING = 0.1  # of a deputy's delta-v
# From this many cuts, it pays to leave alone those whose deputies have not moved.
_MANY_CUTS = 500
# Turns of a normal about the relative velocity: together they visit all four sides.
_OTHER_SIDES_RAD = (np.pi, np.pi / 2, np.pi)
_POSITION = np.repeat([1.0, 0.0], 3)


@dataclass(frozen=True, eq=False, kw_only=True)
class DistanceCuts(Cuts):
    pairs: Indices
    """(cuts, 2): rows of `Bodies`."""
    radii_m: Array
    keys_s: Array
    """The time, after three times the whole flight for each earlier pair."""


@dataclass(frozen=True, eq=False, kw_only=True)
class DistanceRows(Rows):
    cuts: DistanceCuts
    bodies: Bodies
    stagnation: Stagnation
    solves: Indices | int = 0
    """Of each deputy, when `savings_m_s` was estimated."""

    def worst_breach(self, reference: Iterate) -> Breach | None:
        bodies, transfer = self.bodies, reference.transfer
        broken = self.cuts.take(self.cuts.breaches_m > 0)
        if not len(broken):
            return None
        pairs, is_failure = broken.pairs, bodies.subject == FAILED
        is_placed = bodies.are_still(pairs, np.full(len(pairs), transfer.arrival_node - 1))
        is_placed |= np.append(transfer.has_goal, False)[broken.owners]
        is_taken = (
            bodies.gaps_m(pairs, transfer.arrival_node) < broken.radii_m - transfer.accuracy_m
        )
        is_taken &= bodies.counts_at(transfer.arrival_node)
        if (certain := bodies.are_fixed(pairs, broken.intervals)).any():
            remedy = "neither can thrust by then, so change the start or the limit"
            if is_failure:
                remedy = (
                    "start from a state that is safe to drift from, or shorten passive_safety_s"
                )
        elif (certain := is_taken & is_placed.all(axis=1) & (not is_failure)).any():
            remedy = "the slot is not free at the final time, so move it or change duration_s"
        else:
            remedy = (
                "choose slots that are safe to drift from" if is_failure else "keep less distance"
            )
        worst = int((broken.breaches_m * (certain | ~certain.any())).argmax())
        times_s = instant_times_s(transfer.grid, broken.intervals, broken.shares)
        time_s = transfer.start_s + times_s[worst]
        first, second = map(bodies.name, pairs[worst])
        apart = f"{broken.rooms_m[worst] + broken.radii_m[worst]:.4g} m apart at {time_s:.0f} s"
        fault = f"{first} and {second} are {apart}"
        return Breach(float(broken.breaches_m[worst]), fault, remedy, bool(certain.any()))

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, back_off_m: float | None
    ) -> bool:
        bodies = self.bodies
        halves = _full_back_offs_m(reference, bodies.radii_m, back_off_m) / 2
        if bodies.subject == FAILED:
            # A failed deputy carries its deviation for the whole drift.
            return bool(np.linalg.norm(deviations[..., :3], axis=2).max() > halves.max() / 2)
        paths = bodies.paths.copy()
        paths[: len(deviations), first:] += deviations
        strayed = replace(bodies, paths=paths, windows=np.tile([first, last], (len(paths), 1)))
        _, intervals, shares = strayed.approaches(bodies.radii_m + halves)
        # A pair that is close now, but parting, needs no new plan.
        return bool((intervals + shares > first + 1e-6).any())


def distance_rows(
    reference: Iterate, bodies: Bodies, previous: DistanceRows | None
) -> DistanceRows:
    """Return a cut at each close approach, and the earlier cuts turned to face the reference."""
    transfer, settings, bodies = reference.transfer, reference.settings, bodies.following(reference)
    moved = _moved(reference, previous)
    is_crowd = previous is not None and _is_crowd(reference, bodies, previous.cuts)
    new = _new_cuts(reference, bodies, moved, is_crowd)
    if previous is None and _is_crowd(reference, bodies, new):
        new = _new_cuts(reference, bodies, None, True)
    if previous is None or not len(previous.cuts):
        stagnation = previous.stagnation if previous else Stagnation()
        return DistanceRows(cuts=new, bodies=bodies, stagnation=stagnation)
    old, still = previous.cuts, None
    if moved is not None:
        has_moved = np.isin(old.pairs[:, 0], moved) | np.isin(old.pairs[:, 1], moved)
        old, still = old.take(has_moved), old.take(~has_moved)
    old = _turned_toward(old, bodies)
    is_met = old.slacks_m < old.back_offs_m - old.accepted_m
    savings = _savings_m_s(old, is_met, len(transfer.fleet))
    is_dropped = ~old.binding(transfer)
    dropping = settings.crowd_dropping_solves if is_crowd else settings.exploring_solves
    if np.count_nonzero(is_settled := reference.solves >= dropping):
        is_dropped &= ~np.append(is_settled, False)[old.owners].any(axis=1)
    kept = old.take(~(is_dropped | _duplicates(old, new, transfer)))
    # Breaches are judged at the closest approaches alone.
    cuts = kept.changed(accepted_m=np.minimum(kept.accepted_m, kept.rooms_m)).join(new)
    if still is not None:
        cuts = still.join(cuts)
        savings += _savings_m_s(still, still.back_offs_m > 0, len(transfer.fleet))

    stagnation = previous.stagnation if np.count_nonzero(reference.solves) else Stagnation()
    breaches = _breaches_m(new, old.pairs.compress(old.slacks_m > transfer.accuracy_m, 0))
    stagnation, stalled = stagnation.after(breaches, settings.stagnation_solves)
    # A plan made in flight keeps the sides that the deputies are already passing on.
    attempts = len(_OTHER_SIDES_RAD) if transfer.miss_weight is None else 0
    for pair, attempt in stalled.items():
        if attempt < attempts:
            broken = new.take((new.pairs == pair).all(axis=1) & (new.breaches_m > 0))
            cuts = cuts.take((cuts.pairs != pair).any(axis=1))
            cuts = cuts.join(_turned_aside(broken, bodies, attempt))
    # A neighbour's solve overwrites the duals, and a large saving must outlast that until its turn.
    is_large = previous.savings_m_s > _LARGE_SAVING * reference.spent_m_s
    pending = previous.savings_m_s * (is_large & (reference.solves == previous.solves))
    return DistanceRows(
        solves=reference.solves.copy(),
        cuts=cuts.changed(slacks_m=np.zeros(len(cuts))),
        bodies=bodies,
        stagnation=stagnation,
        savings_m_s=np.maximum(savings, pending),
        is_strained=not is_met.all(),
        is_hopeless=any(attempt >= attempts for attempt in stalled.values()),
    )


def _breaches_m(cuts: DistanceCuts, pairs: Indices) -> dict[Hashable, float]:
    """Return the deepest breach of each of these pairs that has one."""
    breaches: dict[Hashable, float] = {}
    if strained := set(map(tuple, pairs.tolist())):
        broken = cuts.take(cuts.breaches_m > 0)
        for pair, depth_m in zip(map(tuple, broken.pairs.tolist()), broken.breaches_m, strict=True):
            if pair in strained:
                breaches[pair] = max(float(depth_m), breaches.get(pair, 0.0))
    return breaches


def _moved(reference: Iterate, previous: DistanceRows | None) -> Indices | None:
    """Return who was solved for since, if the cuts are many and the others' still hold."""
    if previous is None or len(previous.cuts) < _MANY_CUTS:
        return None
    bodies = previous.bodies
    if bodies.subject != DEPUTY or bodies.transfer is not reference.transfer:
        return None
    has_moved = (reference.delta_v != bodies.delta_v).any(axis=(1, 2))
    return np.flatnonzero(has_moved | (reference.solves != previous.solves))


def _savings_m_s(cuts: DistanceCuts, is_met: Mask, count: int) -> Array:
    return cuts.by_deputy(
        np.maximum(cuts.rooms_m - cuts.back_offs_m, 0) * cuts.duals * is_met, count
    )


def _is_crowd(reference: Iterate, bodies: Bodies, cuts: Cuts) -> bool:
    return bodies.subject == DEPUTY and len(cuts) > reference.settings.crowd_cuts


def _new_cuts(
    reference: Iterate, bodies: Bodies, moved: Indices | None, is_crowd: bool
) -> DistanceCuts:
    transfer, settings, radii = reference.transfer, reference.settings, bodies.radii_m
    full = _full_back_offs_m(reference, radii, transfer.back_off_m)
    reach = settings.crowd_reach_radii if is_crowd else settings.reach_radii
    pairs, intervals, shares = bodies.approaches(reach * radii + full, moved)
    times, end_s = instant_times_s(transfer.grid, intervals, shares), transfer.grid.nodes_s[-1]
    # Nothing can be done about the starting positions.
    at = (times > 1e-6 * end_s).nonzero()[0]
    pairs, intervals, shares, times = pairs.take(at, 0), intervals[at], shares[at], times[at]
    radii, owners = bodies.pair_radii_m(pairs), bodies.owners[pairs]
    state = bodies.relative(pairs, intervals, shares)
    normals = state * _POSITION
    distances = lengths(normals)
    if np.count_nonzero(meets := distances < _HEAD_ON * radii):
        axes = (transfer.fleet.axes[owners] & (owners >= 0)[:, :, None]).any(axis=1)
        normals[meets, :3] = side_step(state[meets, 3:], axes[meets])
    normals /= lengths(normals)[:, None]
    first_m, last_m = bodies.pinned_gaps_m(pairs)
    aims, accepted = back_offs_m(
        transfer,
        _full_back_offs_m(reference, radii, transfer.back_off_m),
        times,
        first_m - radii,
        last_m - radii,
        bodies.are_fixed(pairs, intervals),
    )
    return DistanceCuts(
        intervals=intervals,
        shares=shares,
        owners=owners,
        cutoffs=bodies.cutoffs[pairs],
        normals=normals,
        values=np.vecdot(normals, state) - radii,
        matrices=np.empty((len(pairs), 0, 6)),
        offsets=np.empty((len(pairs), 0)),
        back_offs_m=aims,
        rooms_m=distances - radii,
        accepted_m=accepted,
        duals=np.zeros(len(pairs)),
        slacks_m=np.zeros(len(pairs)),
        pairs=pairs,
        radii_m=radii,
        keys_s=(pairs[:, 0] * len(bodies.kinds) + pairs[:, 1]) * (3 * end_s) + times,
    )


def _full_back_offs_m(reference: Iterate, radii_m: Array, given_m: float | None) -> Array:
    if given_m is None:
        return radii_m * reference.settings.back_off_share
    return np.where(radii_m > 0, given_m, 0.0)


def _turned_toward(cuts: DistanceCuts, bodies: Bodies) -> DistanceCuts:
    """Return the cuts linearized about the present paths, where those are nearly clear of them."""
    position = bodies.relative(cuts.pairs, cuts.intervals, cuts.shares) * _POSITION
    distances, aims = lengths(position), cuts.back_offs_m
    turns = distances > 0.9 * (cuts.radii_m + aims)
    normals = np.divide(position, distances[:, None], cuts.normals.copy(), where=turns[:, None])
    return cuts.changed(
        normals=normals,
        values=np.vecdot(normals, position) - cuts.radii_m,
        rooms_m=distances - cuts.radii_m,
        accepted_m=np.where(aims > 0, aims / 2, -bodies.transfer.accuracy_m),
    )


def _turned_aside(cuts: DistanceCuts, bodies: Bodies, attempt: int) -> DistanceCuts:
    """Return the cuts of a stalled pair, turned about its relative velocity to another side."""
    state, angle = (
        bodies.relative(cuts.pairs, cuts.intervals, cuts.shares),
        _OTHER_SIDES_RAD[attempt],
    )
    across, normals = np.cross(state[:, 3:], cuts.normals[:, :3]), np.cos(angle) * cuts.normals
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
    normals[:, :3] += np.sin(angle) * across
    return cuts.changed(normals=normals, values=np.vecdot(normals, state) - cuts.radii_m)


def _duplicates(old: DistanceCuts, new: DistanceCuts, transfer: Transfer) -> Mask:
    """Return which old cuts a new one repeats: same pair, and nearly the same time and normal."""
    if not len(new):
        return np.zeros(len(old), dtype=bool)
    order = new.keys_s.argsort()
    keys_s = new.keys_s[order]
    nearest = order[(keys_s[1:] + keys_s[:-1]).searchsorted(2 * old.keys_s)]
    soon = np.abs(new.keys_s[nearest] - old.keys_s) < _DUPLICATE * transfer.time_scale_s
    return np.asarray(soon & (lengths(new.normals.take(nearest, 0) - old.normals) < _DUPLICATE))
