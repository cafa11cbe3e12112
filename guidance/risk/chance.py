"""The joint chance constraint: P(any safety limit is broken at any time) <= risk.

It stands beside the limits themselves, which choose the side that each pair passes on. Its cuts
are half-spaces at each encounter, backed off by that encounter's share of standard deviations.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Self

import numpy as np
import scipy

from dynamics.arrays import Array, Indices, Mask
from guidance.records.figures import Margin
from guidance.records.trajectory import Trajectory
from guidance.risk.allocation import allocate
from guidance.risk.covariance import Covariance, Feedback
from guidance.risk.encounters import Encounters, find_encounters
from guidance.risk.exposure import Exposure, exposure
from guidance.risk.gaussian import tail
from guidance.risk.hazards import Hazard, hazards_of
from guidance.scp.constraint import Constraint
from guidance.scp.cuts import Cuts, Table
from guidance.scp.interpolation import interpolate
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.sampling import split
from guidance.scp.transfer import Transfer
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise
from guidance.uncertainty.prediction import percent

# Shares of the risk that are aimed for and accepted. The aim falls with each solve that is late.
_AIMED, _ACCEPTED, _LEAST_AIMED = 0.97, 0.99, 0.6
# In standard deviations: how near its aim an encounter gets a cut, and how far short is a breach.
_NEAR, _SHORT = 1.5, 0.002
_GAIN_IN_A_STEP = 2.0
# Margins are a small part of the fuel, so a saving on them counts this many times over.
_EAGERNESS = 10.0
_MOST_NEW_CUTS, _MOST_FLANKED, _FLANK_CUTS, _MOST_RETRIES = 2_000, 40, 4, 3
# Two cuts on a strand are duplicates within this much in direction, and in intervals.
_DUPLICATE = 0.03
_MOST_TILT, _ROUNDING_SIGMAS = 1.5, 0.002


@dataclass(frozen=True, eq=False, kw_only=True)
class Lessons(Table):
    """What the solves so far have shown of an encounter."""

    tilts: Array
    ceilings: Array
    """With `tilts`, as in `allocate`."""
    strains: Array
    """How many solves have had to break one of its cuts."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceCuts(Lessons, Cuts):
    strands: Indices
    """(cuts, 3): the hazard's number, and its strand."""
    directions: Array
    sigmas_m: Array

    @classmethod
    def none(cls) -> Self:
        columns = cls.blank()
        columns.update(strands=np.empty((0, 3), dtype=np.int64), directions=np.empty((0, 6)))
        return cls(**columns)

    @classmethod
    def of(
        cls, transfer: Transfer, at: Exposure, hazards: Indices, aims: Array, lessons: Lessons
    ) -> Self:
        """Return half-spaces that are backed off by `aims` standard deviations, and not broken."""
        intervals, shares = split(transfer, at.places)
        return cls(
            intervals=intervals,
            shares=shares,
            owners=at.owners,
            cutoffs=at.cutoffs,
            normals=at.normals,
            values=at.rooms_m,
            matrices=np.empty((len(at), 0, 6)),
            offsets=np.empty((len(at), 0)),
            back_offs_m=aims * at.sigmas_m,
            rooms_m=at.rooms_m,
            accepted_m=np.minimum(aims * at.sigmas_m, at.rooms_m),
            duals=np.zeros(len(at)),
            slacks_m=np.zeros(len(at)),
            strands=np.column_stack([hazards, at.strands]),
            directions=at.directions,
            sigmas_m=at.sigmas_m,
            **vars(lessons),
        )

    def renewed(self, new: Self, twins: Indices) -> Self:
        """Return both, less each of these that its twin repeats. The twin takes its dual."""
        apart = np.abs(self.intervals + self.shares - (new.intervals + new.shares)[twins])
        turned = np.linalg.norm(self.directions - new.directions[twins], axis=1)
        repeats = (apart < _DUPLICATE) & (turned < _DUPLICATE)
        duals = np.bincount(twins[repeats], self.duals[repeats], len(new)).astype(float)
        return self.take(~repeats).join(replace(new, duals=duals))


def encounter_of(cuts: ChanceCuts, found: Encounters) -> Indices:
    """Return the nearest encounter on each cut's strand, or -1."""
    strands = np.vstack([cuts.strands, np.column_stack([found.hazards, found.strands])])
    numbers = np.unique(strands, axis=0, return_inverse=True)[1].ravel()
    places = np.append(cuts.intervals + cuts.shares, found.places)
    mine, theirs = np.split(numbers * 3 * (places.max() + 1) + places, [len(cuts)])
    order = np.argsort(theirs)
    nearest = order[np.searchsorted((theirs[order][1:] + theirs[order][:-1]) / 2, mine)]
    return np.where(numbers[len(cuts) + nearest] == numbers[: len(cuts)], nearest, -1)


def learned(
    reference: Iterate, found: Encounters, old: ChanceCuts, homes: Indices, is_priced: Mask
) -> Lessons:
    """Return each encounter's lessons, from the cuts of the last solve, whose `homes` they are."""
    count = len(found)
    tilts, strains, ceilings = np.zeros(count), np.zeros(count), np.full(count, np.inf)
    rounding_m = np.maximum(reference.transfer.accuracy_m, _ROUNDING_SIGMAS * old.sigmas_m)
    is_strained = old.slacks_m > rounding_m
    tilts[homes] = old.tilts
    np.maximum.at(strains, homes, old.strains + is_strained)
    np.minimum.at(ceilings, homes, old.ceilings)
    is_stuck = (np.bincount(homes, is_strained, count) > 0) & (found.betas > 0)
    is_stuck &= strains >= reference.settings.stagnation_solves
    ceilings[is_stuck] = found.betas[is_stuck] - _ROUNDING_SIGMAS
    weights = found.risks / tail(found.betas)
    # One that mostly shares its breaches with another has no price of its own.
    if len(priced := np.flatnonzero(is_priced & (weights > 0.5))):
        prices = np.bincount(homes, old.duals * old.sigmas_m, count)[priced] / weights[priced]
        logs = np.log(np.maximum(prices, 1e-300))
        tilts[priced] = (tilts[priced] + np.clip(logs - logs.mean(), -_MOST_TILT, _MOST_TILT)) / 2
    return Lessons(tilts=tilts, ceilings=ceilings, strains=strains)


def exposures(
    hazards: Sequence[Hazard],
    covariance: Covariance,
    found: Encounters,
    places: Array,
    directions: Array | None,
) -> Exposure:
    """Return encounters at other places. About a forbidden region, they turn to face the error."""
    parts = []
    for number in np.unique(found.hazards).tolist():
        own, hazard = found.hazards == number, hazards[number]
        held = None if hazard.forbids or directions is None else directions[own]
        parts.append(exposure(hazard, covariance, found.strands[own], places[own], held))
    return reduce(Exposure.join, parts).take(np.argsort(np.argsort(found.hazards, kind="stable")))


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceRows(Rows):
    cuts: ChanceCuts = field(default_factory=ChanceCuts.none)
    hazards: tuple[Hazard, ...]
    covariance: Covariance
    encounters: Encounters | None
    asked: float
    misses: int = 0
    """How many references so far kept the limits, but not the risk."""
    retries: int = 0
    """How many took so much less than the risk that they were solved again."""

    @property
    def risk(self) -> float:
        """The reference's. Being a sum, it may pass one."""
        return float(self.encounters.risks.sum()) if self.encounters else 0.0

    def risk_by(self, time_s: float) -> float:
        """Return the part that is taken by this time of the transfer. A failure's is at once."""
        if not (found := self.encounters):
            return 0.0
        transfer = self.covariance.transfer
        failures_s = transfer.grid.edges_s[found.cutoffs.min(axis=1)]
        return float(found.risks @ (np.minimum(found.times_s(transfer), failures_s) <= time_s))

    def worst_breach(self, reference: Iterate) -> Breach | None:
        if not (self.encounters and self.cuts.breaches_m.any() and self.encounters.betas.min() > 0):
            return None
        where, error = self.encounters.describe(self.hazards, self.covariance)
        fault = (
            f"the least risk is {percent(self.risk)}, over risk = {self.asked:g}; most comes from "
            f"{error}, and the worst is {where}"
        )
        remedy = f"lower {error}, or raise risk to {min(1.05 * self.risk, 1):.3g}"
        if is_certain := self._at_the_start(self.encounters) > self.asked:
            remedy = f"no plan changes the start, so move it, {remedy}"
        return Breach(float(self.cuts.breaches_m.max()), fault, remedy, is_certain)

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, back_off_m: float | None
    ) -> bool:
        cuts = self.cuts.take((first <= self.cuts.intervals) & (self.cuts.intervals < last))
        padded = np.concatenate([deviations, 0 * deviations[:1]])
        ends = (padded[cuts.owners, cuts.intervals[:, None] - first + k] for k in (0, 1))
        apart = (each[:, 0] - each[:, 1] for each in ends)
        moved = interpolate(reference.transfer.grid, cuts.intervals, cuts.shares, *apart)
        least = np.minimum(cuts.back_offs_m, cuts.rooms_m) / 2
        return bool((cuts.rooms_m + (cuts.normals * moved).sum(axis=1) < least).any())

    def _at_the_start(self, found: Encounters) -> float:
        """Return a lower bound on the chance that a limit is broken at time zero.

        In whitened axes, a forbidden sphere holds a ball of its radius over the largest sigma.
        """
        least = 0.0
        for row in np.flatnonzero(found.places == 0):
            one, hazard = found.take(np.array([row])), self.hazards[found.hazards[row]]
            cone = hazard.at(one.strands, one.places)[2]
            if cone.offsets is None or cone.matrices is None:
                continue
            if not hazard.forbids:
                least = max(least, float(tail(one.betas)[0]))
                continue
            loads = self.covariance.loads(one.owners, one.cutoffs, one.places, cone.matrices)
            variances, axes = np.linalg.eigh(self.covariance.of(loads)[0])
            if variances[0] > 1e-9 * variances[-1]:
                apart = ((cone.offsets[0] @ axes) ** 2 / variances).sum()
                least = max(
                    least,
                    float(scipy.special.chndtr(cone.values[0] ** 2 / variances[-1], 3, apart)),
                )
        return least


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceConstraint(Constraint):
    """With `feedback`, it is of a plan made in flight, which does its best if it cannot comply."""

    risk: float
    limits: tuple[Constraint, ...]
    dispersion: Dispersion
    noise: Noise
    step_s: float
    feedback: Feedback | None = None
    pad_m: float = 0.0
    """Added to each back-off."""

    @property
    def type(self) -> str:
        return "risk"

    def margin(self, flown: Trajectory) -> Margin | None:
        """One flight says nothing of a probability."""
        return None

    def linearize(self, reference: Iterate, previous: ChanceRows | None) -> ChanceRows:
        if previous:
            hazards = tuple(each.following(reference) for each in previous.hazards)
        else:
            hazards = hazards_of(self.limits, reference)
        surface = previous.covariance.sources.surface if previous else None
        errors = self.dispersion, self.noise, self.step_s, self.feedback
        covariance = Covariance(reference, *errors, surface)
        found = find_encounters(hazards, covariance, counts_start=not reference.transfer.start_s)
        rows = ChanceRows(hazards=hazards, covariance=covariance, encounters=found, asked=self.risk)
        if found is None:
            return rows
        if previous and reference.solves.any():
            rows = replace(rows, misses=previous.misses, retries=previous.retries)
        return self._with_cuts(rows, reference, found, previous.cuts if previous else rows.cuts)

    def _with_cuts(
        self, rows: ChanceRows, reference: Iterate, found: Encounters, old: ChanceCuts
    ) -> ChanceRows:
        transfer, betas, count = reference.transfer, found.betas, len(reference.solves)
        homes = encounter_of(old, found)
        old, homes = old.take(homes >= 0), homes[homes >= 0]
        late = max(rows.misses - reference.settings.exploring_solves, 0)
        is_binding = np.bincount(homes, old.binding(transfer), len(found)) > 0
        lessons = learned(reference, found, old, homes, is_binding & (not late))
        if self.feedback:
            # Margin at an encounter that is moments away would take a very large burn.
            steps = found.times_s(transfer) / self.step_s
            most = np.where(betas > 0, betas + _GAIN_IN_A_STEP * steps**2, np.inf)
            is_new = np.isinf(lessons.ceilings)
            lessons = replace(lessons, ceilings=np.where(is_new, most, lessons.ceilings))
        if not reference.solves.any():  # A warm start has no duals to say what binds.
            is_binding = tail(betas - 1) > self.risk
        wanted = self.risk * max(_AIMED ** (1 + late), _LEAST_AIMED)
        shares = allocate(
            transfer, found, wanted, lessons.tilts, lessons.ceilings, is_binding, self.pad_m
        )
        is_kept = rows.risk <= max(_ACCEPTED * self.risk, shares.risk * _ACCEPTED / _AIMED)

        def cuts_at(which: Indices, places: Array, directions: Array | None = None) -> ChanceCuts:
            at = exposures(rows.hazards, rows.covariance, found.take(which), places, directions)
            return ChanceCuts.of(
                transfer, at, found.hazards[which], shares.aims[which], lessons.take(which)
            )

        # A limit that the reference itself breaks is first mended by its own cuts.
        is_near = (betas > 0) & (betas < shares.aims + _NEAR) & (found.places > 0)
        which = np.flatnonzero(is_near)[:_MOST_NEW_CUTS]
        near, savings = found.take(which), np.zeros(count)
        cuts = ChanceCuts.of(transfer, near, near.hazards, shares.aims[which], lessons.take(which))
        if not is_kept:
            cuts = replace(cuts, accepted_m=cuts.back_offs_m - _SHORT * cuts.sigmas_m)
        # Idle cuts are dropped only while there is time to explore.
        is_wary = late > 0 or self.feedback is not None
        if (stays := np.isin(homes, which) & (old.binding(transfer) | is_wary)).any():
            old, homes = old.take(stays), homes[stays]
            again = cuts_at(homes, old.intervals + old.shares, old.directions)
            again = replace(again, duals=old.duals * (old.slacks_m <= transfer.accuracy_m))
            gains = np.maximum(again.rooms_m - again.back_offs_m, 0) * again.duals
            savings = again.by_deputy(gains, count) * _EAGERNESS
            cuts = again.renewed(cuts, np.searchsorted(which, homes))
        # Held at one instant alone, a long encounter would only move to another.
        is_long = (np.diff(near.flanks)[:, 0] > 1) & np.isinf(near.end_betas).all(axis=1)
        if (rows.misses or is_wary) and is_long.any() and len(cuts) < _MOST_NEW_CUTS:
            long = which[is_long][:_MOST_FLANKED]
            places = np.linspace(found.flanks[long, 0], found.flanks[long, 1], _FLANK_CUTS, axis=1)
            cuts = cuts.join(cuts_at(long.repeat(_FLANK_CUTS), places.ravel()))
        is_lost = is_kept and rows.risk > self.risk and not self.feedback and betas.min() > 0
        if is_lost:
            worst = cuts_at(np.array([0]), found.places[:1])
            cuts = cuts.join(replace(worst, accepted_m=worst.rooms_m + worst.sigmas_m))
        is_timid = rows.risk < _LEAST_AIMED * wanted and rows.retries < _MOST_RETRIES
        is_timid &= not self.feedback
        stale = is_timid & (savings > reference.settings.saving_share * reference.spent_m_s)
        return replace(
            rows,
            cuts=cuts,
            stale=stale,
            savings_m_s=savings,
            is_strained=bool(lessons.strains.any()),
            is_hopeless=is_lost,
            misses=rows.misses + bool(not is_kept and betas.min() > 0),
            retries=rows.retries + bool(stale.any()),
        )
