"""Holds a limit at every instant by the exchange method, with one pool of cuts for each limit.

Each iteration puts a cut wherever the reference comes nearest to breaking the limit, and writes the
earlier cuts about the new reference. That goes on until no instant breaks it.

A limit is followed along *strands*, each named by two numbers: a pair of bodies, or a deputy and
one face of its region. A *place* on a strand is an interval's number plus a share of it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from dynamics.arrays import Array, Indices, Mask, lengths
from guidance.scp.constraint import Constraint
from guidance.scp.cuts import Cone, Cuts
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.subproblem import Subproblem
from guidance.scp.tightening import Tightening

# Two cuts on a strand are duplicates within this much in direction, and of the time scale.
_DUPLICATE = 0.05
# Once cuts accumulate they must be nearer. A convex limit's are never in the way at all.
_NEAR_REPEAT, _REPEAT = 0.005, 1e-9
_LARGE_SAVING = 0.1  # of a deputy's delta-v
# From this many cuts, it pays to leave alone those whose deputies have not moved.
_MANY_CUTS = 500
# A breach that shrinks to this share of its least so far is progress.
_PROGRESS = 0.9
_MOST_SECOND_NUMBERS = 2**23

Strand: TypeAlias = tuple[int, int]
ErrorReach: TypeAlias = Callable[[Indices, Indices], Array]
"""Takes bodies' owners and cutoffs; gives how far errors may move each, (bodies, nodes)."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PoolCuts(Cuts):
    strands: Indices
    """(cuts, 2)"""
    keys: Array
    """From `strand_keys`."""


Pooled = TypeVar("Pooled", bound=PoolCuts)


class Limit(ABC):
    """One constraint's geometry about one reference: its worst instants, and its cone at any."""

    reference: Iterate
    is_convex = False
    """Whether each cut holds for every path that keeps the limit. Such cuts are never dropped."""
    is_soft = False
    """Whether a plan may pay for a breach and be done, as a controller's station keeping does."""
    is_safety = True
    """Whether a flight that breaks it is unsafe, so that `risk` counts it."""
    forbids = False
    """Whether the state must stay outside each `region`, and not inside."""

    @abstractmethod
    def following(self, reference: Iterate) -> Self:
        """Return the limit about another reference."""

    @abstractmethod
    def worst_cuts(self, old: PoolCuts | None, moved: Indices | None) -> PoolCuts:
        """Return a cut at each local least room near the limit, and any others worth having.

        With `moved`, only for the strands of those deputies.
        """

    @abstractmethod
    def refreshed(self, old: PoolCuts) -> PoolCuts:
        """Return earlier cuts about this reference, in their order and with their duals."""

    def other_side(self, broken: PoolCuts, attempt: int) -> PoolCuts | None:
        """Return cuts that pass a forbidden region on another side, or None if none is left."""
        return None

    def is_lost(self) -> bool:
        """Return whether the start already breaks the limit, so that no solve can help."""
        return False

    def dropping_solves(self, old: PoolCuts) -> int:
        """Return for how many solves a deputy's inactive cuts are dropped."""
        return 0 if self.is_convex else self.reference.settings.exploring_solves

    @abstractmethod
    def breach(self, broken: PoolCuts) -> Breach:
        """Describe the worst of these cuts."""

    @abstractmethod
    def is_threatened(
        self, deviations: Array, first: int, last: int, tightening: Tightening
    ) -> bool:
        """As `Rows.is_threatened`."""

    @abstractmethod
    def near_instants(self, reach_m: ErrorReach) -> tuple[Indices, Array]:
        """Return strands (samples, 2) and places, wherever errors could break the limit."""

    @abstractmethod
    def region(self, strands: Indices, places: Array) -> tuple[Indices, Indices, Cone]:
        """Return the owners and cutoffs, as in `Cuts`, and the limit with its curvature."""

    @abstractmethod
    def name(self, strand: Indices) -> str:
        """Say who and what a strand is about."""


class _Stall(NamedTuple):
    least_m: float = np.inf
    solves: int = 0
    """How many brought no progress."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CutPool(Rows):
    """A limit's cuts, and what the next iteration needs to know of this one."""

    cuts: PoolCuts
    limit: Limit
    solves: Indices
    delta_v: Array
    """These two are the reference's."""
    stalls: Mapping[Strand, _Stall] = field(default_factory=dict)
    allowances_m: Array | None = None
    """What each deputy adds to its back-offs, because its pulses are not as the solves see them."""

    def add_to(self, program: Subproblem) -> None:
        cuts = self.cuts
        if self.allowances_m is not None:
            added_m = np.append(self.allowances_m, 0)[cuts.owners].max(axis=1)
            cuts = cuts.changed(back_offs_m=cuts.back_offs_m + added_m * (cuts.back_offs_m > 0))
        program.add_cuts(cuts, self.is_convex, self.is_soft)

    def worst_breach(self, reference: Iterate) -> Breach | None:
        broken = self.cuts.take(self.cuts.breaches_m > 0)
        return self.limit.following(reference).breach(broken) if len(broken) else None

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, tightening: Tightening
    ) -> bool:
        return self.limit.is_threatened(deviations, first, last, tightening)


class PooledConstraint(Constraint):
    """A constraint that is planned by a pool of cuts."""

    @abstractmethod
    def _limit(self, reference: Iterate) -> Limit: ...

    def linearize(self, reference: Iterate, previous: CutPool | None) -> CutPool:
        limit = previous.limit.following(reference) if previous else self._limit(reference)
        return _exchanged(limit, previous)

    def _mirrored(self, pool: CutPool) -> Self:
        """Return it so that SCP starts on the other side of what the pool's active cuts avoid."""
        return self


def mirrored(constraint: Constraint, rows: Rows) -> Constraint:
    """Return the constraint for a second start of SCP, or itself if it offers none."""
    if isinstance(constraint, PooledConstraint) and isinstance(rows, CutPool):
        return constraint._mirrored(rows)
    return constraint


def limit_of(constraint: Constraint, reference: Iterate) -> Limit | None:
    """Return a constraint's geometry, if it is planned by a pool."""
    return constraint._limit(reference) if isinstance(constraint, PooledConstraint) else None


def strand_keys(strands: Indices, times_s: Array) -> Array:
    """Return complex numbers, which NumPy sorts by strand (real) and then by time (imaginary)."""
    return np.asarray(strands[:, 0] * _MOST_SECOND_NUMBERS + strands[:, 1] + 1j * times_s)


def nearest_on_strand(keys: Array, among: Array) -> tuple[Indices, Array]:
    """Return the row of `among` nearest in time on each key's strand, and the seconds to it.

    Where that strand has none, the seconds are infinite.
    """
    if not len(among):
        return np.zeros(len(keys), dtype=np.int64), np.full(len(keys), np.inf)
    order = among.argsort()
    after = among[order].searchsorted(keys)
    sides = order[np.array([np.maximum(after - 1, 0), np.minimum(after, len(among) - 1)])]
    gaps = among[sides] - keys
    apart_s = np.where(gaps.real == 0, np.abs(gaps.imag), np.inf)
    return np.where(apart_s[0] <= apart_s[1], sides[0], sides[1]), np.minimum(*apart_s)


def merged(reference: Iterate, old: Pooled, new: Pooled, tolerance: Array | float) -> Pooled:
    """Return both, less each old cut that a new one repeats. The new one takes over its dual.

    Breaches are judged at the worst instants alone, so no old cut counts as one.
    """
    twins, apart_s = nearest_on_strand(old.keys, new.keys)
    repeats = apart_s < tolerance * reference.transfer.time_scale_s
    if np.count_nonzero(repeats):
        turns = (new.normals.take(twins, 0) - old.normals) / reference.transfer.to_metres
        repeats &= lengths(turns) < tolerance
        new = new.changed(duals=np.bincount(twins, old.duals * repeats, len(new)))
        old = old.take(~repeats)
    return old.changed(accepted_m=np.minimum(old.accepted_m, old.rooms_m)).join(new)


def savings_m_s(cuts: Cuts, had_no_slack: Mask, count: int) -> Array:
    """Return what each deputy would save by using the room that its active cuts now have."""
    spare_m = np.maximum(cuts.values - lengths(cuts.offsets) - cuts.back_offs_m, 0)
    return cuts.by_deputy(spare_m * cuts.duals * had_no_slack, count)


def _exchanged(limit: Limit, previous: CutPool | None) -> CutPool:
    """Return the new worst cuts, with those of the last iteration that are still of use.

    The stages are: find the worst instants; refresh the old cuts; drop the inactive ones; merge the
    two sets; and send a strand that has stalled round another side.
    """
    reference = limit.reference
    count = len(reference.solves)
    pool = partial(
        CutPool,
        limit=limit,
        solves=reference.solves.copy(),
        delta_v=reference.delta_v.copy(),
        is_convex=limit.is_convex,
        is_soft=limit.is_soft,
    )
    if (is_lost := limit.is_lost()) or previous is None or not len(previous.cuts):
        return pool(cuts=limit.worst_cuts(None, None), is_hopeless=is_lost)
    moved = _moved(reference, previous)
    old = previous.cuts
    unmoved = None
    if moved is not None:
        has_moved = np.asarray(np.isin(old.owners, moved).any(axis=1))
        old, unmoved = old.take(has_moved), old.take(~has_moved)
    new = limit.worst_cuts(previous.cuts, moved)
    old = limit.refreshed(old)
    had_no_slack = old.slacks_m < old.back_offs_m - old.accepted_m
    if limit.is_soft:
        new = _accepting_slack(new, old.take(~had_no_slack))
    savings = savings_m_s(old, had_no_slack, count)
    # After a few solves a deputy's cuts only accumulate, which ends any cycle.
    is_settled = np.append(reference.solves >= limit.dropping_solves(previous.cuts), False)
    accumulates = is_settled[old.owners].any(axis=1)
    stays = accumulates | old.binding(reference.transfer)
    tolerances = np.where(accumulates, _REPEAT if limit.is_convex else _NEAR_REPEAT, _DUPLICATE)
    cuts = merged(reference, old.take(stays), new, tolerances[stays])
    if unmoved is not None:
        cuts = unmoved.join(cuts)
        savings += savings_m_s(unmoved, unmoved.back_offs_m > 0, count)

    stalls, stalled = _stalls(reference, previous, old, new)
    is_hopeless = False
    for strand, attempt in stalled.items():
        broken = new.take((new.strands == strand).all(axis=1) & (new.breaches_m > 0))
        if (turned := limit.other_side(broken, attempt)) is None:
            is_hopeless = True
        else:
            cuts = cuts.take((cuts.strands != strand).any(axis=1)).join(turned)
    has_pulses = reference.transfer.modulation is not None
    # Room that is left for the errors of pulses, or for a controller's next plan, is no saving.
    savings = np.maximum(savings, _pending_savings_m_s(reference, previous))
    savings *= not (has_pulses or limit.is_soft)
    return pool(
        cuts=cuts.changed(slacks_m=np.zeros(len(cuts))),
        stalls=stalls,
        allowances_m=_allowances_m(reference, previous, old.take(had_no_slack))
        if has_pulses
        else None,
        savings_m_s=savings,
        has_slack=not had_no_slack.all(),
        is_hopeless=is_hopeless,
        mispredicted=_mispredicted(reference, previous, old, had_no_slack),
    )


def _moved(reference: Iterate, previous: CutPool) -> Indices | None:
    """Return who was solved for since, if the cuts are many and the others' still hold."""
    if (
        len(previous.cuts) < _MANY_CUTS
        or previous.limit.reference.transfer is not reference.transfer
    ):
        return None
    has_moved = (reference.delta_v != previous.delta_v).any(axis=(1, 2))
    has_moved |= reference.solves != previous.solves
    return None if has_moved.all() else np.flatnonzero(has_moved)


def _accepting_slack(new: PoolCuts, strained: PoolCuts) -> PoolCuts:
    """Accept a breach on each strand that is about as deep as the solve meant it to be."""
    numbers, strands = np.unique(np.append(new.keys, strained.keys).real, return_inverse=True)
    meant_m = np.full(len(numbers), np.inf)
    np.minimum.at(meant_m, strands[len(new) :], strained.accepted_m - 1.02 * strained.slacks_m)
    return new.changed(accepted_m=np.minimum(new.accepted_m, meant_m[strands[: len(new)]]))


def _pending_savings_m_s(reference: Iterate, previous: CutPool) -> Array:
    """A neighbour's solve overwrites the duals, so a large saving is kept until its own turn."""
    is_large = previous.savings_m_s > _LARGE_SAVING * reference.spent_m_s
    return np.asarray(previous.savings_m_s * (is_large & (reference.solves == previous.solves)))


def _allowances_m(reference: Iterate, previous: CutPool, kept: PoolCuts) -> Array:
    """Return each deputy's allowance, raised by half its deepest breach of a cut that was kept.

    A solve spreads each pulse over its step. The error of that moves from solve to solve.
    """
    allowances_m = np.zeros(len(reference.solves) + 1)
    if previous.allowances_m is not None:
        allowances_m[:-1] = previous.allowances_m
    deepest_m = np.zeros_like(allowances_m)
    np.maximum.at(deepest_m, kept.owners, kept.breaches_m[:, None])
    was_solved = reference.solves > previous.solves
    return np.asarray(
        (allowances_m[:-1] + deepest_m[:-1] / 2 * was_solved) * (reference.solves > 0)
    )


def _mispredicted(
    reference: Iterate, previous: CutPool, old: PoolCuts, had_no_slack: Mask
) -> Mask | bool:
    """Return whose flight breaks a cut that its solve had kept."""
    if not np.count_nonzero(is_broken := had_no_slack & (old.rooms_m < old.accepted_m)):
        return False
    was_solved = reference.solves > previous.solves
    return np.asarray(was_solved & (old.by_deputy(is_broken, len(was_solved)) > 0))


def _stalls(
    reference: Iterate, previous: CutPool, old: PoolCuts, new: PoolCuts
) -> tuple[Mapping[Strand, _Stall], dict[Strand, int]]:
    """Follow the breaches that a solve left although it paid for slack.

    Returns the new record, and each strand that has just stagnated, with how often it had before.
    """
    stalls = dict(previous.stalls) if np.count_nonzero(reference.solves) else {}
    paid_m = np.minimum(reference.transfer.accuracy_m, old.back_offs_m - old.accepted_m)
    strained = set(map(tuple, old.strands.compress(old.slacks_m > paid_m, 0).tolist()))
    depths_m: dict[Strand, float] = {}
    if strained:
        broken = new.take(new.breaches_m > 0)
        for (first, second), depth_m in zip(
            broken.strands.tolist(), broken.breaches_m, strict=True
        ):
            if (strand := (first, second)) in strained:
                depths_m[strand] = max(float(depth_m), depths_m.get(strand, 0.0))
    patience = reference.settings.stagnation_solves
    stalled = {}
    for strand, depth_m in depths_m.items():
        least_m, solves = stalls.get(strand, _Stall())
        is_stuck = depth_m >= _PROGRESS * least_m
        stalls[strand] = _Stall(min(least_m, depth_m), solves + is_stuck)
        if is_stuck and (solves + 1) % patience == 0:
            stalls[strand] = _Stall(np.inf, solves + 1)
            stalled[strand] = solves // patience
    return stalls, stalled
