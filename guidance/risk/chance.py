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
from guidance.records.trajectory import FlownPath
from guidance.risk.allocation import allocate
from guidance.risk.covariance import Covariance, Feedback
from guidance.risk.encounters import Encounters, find_encounters
from guidance.risk.exposure import Exposure, exposure
from guidance.risk.gaussian import tail
from guidance.risk.hazards import hazards_of
from guidance.scp.constraint import Constraint
from guidance.scp.cut_pool import (
    Limit,
    PoolCuts,
    merged,
    nearest_on_strand,
    savings_m_s,
    strand_keys,
)
from guidance.scp.cuts import Table
from guidance.scp.interpolation import instant_times_s, interpolate
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.sampling import split
from guidance.scp.tightening import Tightening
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
_SAVING_WEIGHT = 10.0
_MOST_NEW_CUTS, _MOST_FLANKED, _FLANK_CUTS, _MOST_RETRIES = 2_000, 40, 4, 3
# Two cuts on a strand are duplicates within this much in direction, and of the time scale.
_DUPLICATE = 0.003
_MOST_HAZARDS = 4096
_MOST_LOG_PRICE, _ROUNDING_SIGMAS = 1.5, 0.002


@dataclass(frozen=True, eq=False, kw_only=True)
class AllocationState(Table):
    """What iterative risk allocation carries of an encounter, from one solve to the next."""

    log_prices: Array
    largest_betas: Array
    """With `log_prices`, as in `allocate`."""
    strained_solves: Array
    """How many solves have had to break one of its cuts."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceCuts(AllocationState, PoolCuts):
    directions: Array
    sigmas_m: Array

    @classmethod
    def none(cls) -> Self:
        columns = cls.blank()
        columns.update(
            strands=columns["owners"], keys=np.empty(0, complex), directions=np.empty((0, 6))
        )
        return cls(**columns)

    @classmethod
    def of(
        cls, transfer: Transfer, at: Exposure, hazards: Indices, aims: Array, state: AllocationState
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
            strands=at.strands,
            keys=_keys(transfer, at, hazards),
            directions=at.directions,
            sigmas_m=at.sigmas_m,
            **vars(state),
        )


def _keys(transfer: Transfer, at: Exposure, hazards: Indices) -> Array:
    """Return the keys of a pool, in which each hazard has strands of its own."""
    keys = strand_keys(at.strands, instant_times_s(transfer.grid, *split(transfer, at.places)))
    return np.asarray(keys + (_MOST_HAZARDS - 1) * keys.real + hazards)


def _updated_state(
    reference: Iterate, found: Encounters, old: ChanceCuts, encounters: Indices, is_priced: Mask
) -> AllocationState:
    """Return each encounter's state from the last solve's cuts, which are of these `encounters`."""
    count = len(found)
    log_prices = np.zeros(count)
    strained_solves = np.zeros(count)
    largest_betas = np.full(count, np.inf)
    rounding_m = np.maximum(reference.transfer.accuracy_m, _ROUNDING_SIGMAS * old.sigmas_m)
    has_slack = old.slacks_m > rounding_m
    log_prices[encounters] = old.log_prices
    np.maximum.at(strained_solves, encounters, old.strained_solves + has_slack)
    np.minimum.at(largest_betas, encounters, old.largest_betas)
    is_stuck = (np.bincount(encounters, has_slack, count) > 0) & (found.betas > 0)
    is_stuck &= strained_solves >= reference.settings.stagnation_solves
    largest_betas[is_stuck] = found.betas[is_stuck] - _ROUNDING_SIGMAS
    weights = found.risks / tail(found.betas)
    # One that mostly shares its breaches with another has no price of its own.
    if len(priced := np.flatnonzero(is_priced & (weights > 0.5))):
        prices = np.bincount(encounters, old.duals * old.sigmas_m, count)[priced] / weights[priced]
        logs = np.log(np.maximum(prices, 1e-300))
        log_prices[priced] = (
            log_prices[priced] + np.clip(logs - logs.mean(), -_MOST_LOG_PRICE, _MOST_LOG_PRICE)
        ) / 2
    return AllocationState(
        log_prices=log_prices, largest_betas=largest_betas, strained_solves=strained_solves
    )


def _exposures(
    hazards: Sequence[Limit],
    covariance: Covariance,
    found: Encounters,
    places: Array,
    directions: Array | None,
) -> Exposure:
    """Return encounters at other places. About a forbidden region, they turn to face the error."""
    parts = []
    for number in np.unique(found.hazards).tolist():
        own = found.hazards == number
        hazard = hazards[number]
        held = None if hazard.forbids or directions is None else directions[own]
        parts.append(exposure(hazard, covariance, found.strands[own], places[own], held))
    return reduce(Exposure.join, parts).take(np.argsort(np.argsort(found.hazards, kind="stable")))


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceRows(Rows):
    cuts: ChanceCuts = field(default_factory=ChanceCuts.none)
    hazards: tuple[Limit, ...]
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
        self, reference: Iterate, deviations: Array, first: int, last: int, tightening: Tightening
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
            one = found.take(np.array([row]))
            hazard = self.hazards[found.hazards[row]]
            cone = hazard.region(one.strands, one.places)[2]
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

    def margin(self, flown: FlownPath) -> Margin | None:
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
        transfer, betas = reference.transfer, found.betas
        count = len(reference.solves)
        encounters, apart_s = nearest_on_strand(old.keys, _keys(transfer, found, found.hazards))
        old = old.take(np.isfinite(apart_s))
        encounters = encounters[np.isfinite(apart_s)]
        late = max(rows.misses - reference.settings.exploring_solves, 0)
        is_binding = np.bincount(encounters, old.binding(transfer), len(found)) > 0
        state = _updated_state(reference, found, old, encounters, is_binding & (not late))
        if self.feedback:
            # Margin at an encounter that is moments away would take a very large burn.
            steps = found.times_s(transfer) / self.step_s
            most = np.where(betas > 0, betas + _GAIN_IN_A_STEP * steps**2, np.inf)
            is_new = np.isinf(state.largest_betas)
            state = replace(state, largest_betas=np.where(is_new, most, state.largest_betas))
        if not reference.solves.any():  # A warm start has no duals to say what binds.
            is_binding = tail(betas - 1) > self.risk
        wanted = self.risk * max(_AIMED ** (1 + late), _LEAST_AIMED)
        shares = allocate(
            transfer, found, wanted, state.log_prices, state.largest_betas, is_binding, self.pad_m
        )
        is_kept = rows.risk <= max(_ACCEPTED * self.risk, shares.risk * _ACCEPTED / _AIMED)

        def cuts_at(which: Indices, places: Array, directions: Array | None = None) -> ChanceCuts:
            at = _exposures(rows.hazards, rows.covariance, found.take(which), places, directions)
            return ChanceCuts.of(
                transfer, at, found.hazards[which], shares.aims[which], state.take(which)
            )

        # A limit that the reference itself breaks is first mended by its own cuts.
        is_near = (betas > 0) & (betas < shares.aims + _NEAR) & (found.places > 0)
        which = np.flatnonzero(is_near)[:_MOST_NEW_CUTS]
        near = found.take(which)
        savings = np.zeros(count)
        cuts = ChanceCuts.of(transfer, near, near.hazards, shares.aims[which], state.take(which))
        if not is_kept:
            cuts = replace(cuts, accepted_m=cuts.back_offs_m - _SHORT * cuts.sigmas_m)
        # Idle cuts are dropped only while there is time to explore.
        keeps_idle = late > 0 or self.feedback is not None
        if (stays := np.isin(encounters, which) & (old.binding(transfer) | keeps_idle)).any():
            old = old.take(stays)
            encounters = encounters[stays]
            again = cuts_at(encounters, old.intervals + old.shares, old.directions)
            again = replace(again, duals=old.duals * (old.slacks_m <= transfer.accuracy_m))
            savings = _SAVING_WEIGHT * savings_m_s(again, again.duals > 0, count)
            cuts = merged(reference, again, cuts, _DUPLICATE)
        # Held at one instant alone, a long encounter would only move to another.
        is_long = (np.diff(near.flanks)[:, 0] > 1) & np.isinf(near.end_betas).all(axis=1)
        if (rows.misses or keeps_idle) and is_long.any() and len(cuts) < _MOST_NEW_CUTS:
            long = which[is_long][:_MOST_FLANKED]
            places = np.linspace(found.flanks[long, 0], found.flanks[long, 1], _FLANK_CUTS, axis=1)
            cuts = cuts.join(cuts_at(long.repeat(_FLANK_CUTS), places.ravel()))
        is_lost = is_kept and rows.risk > self.risk and not self.feedback and betas.min() > 0
        if is_lost:
            worst = cuts_at(np.array([0]), found.places[:1])
            cuts = cuts.join(replace(worst, accepted_m=worst.rooms_m + worst.sigmas_m))
        is_conservative = rows.risk < _LEAST_AIMED * wanted and rows.retries < _MOST_RETRIES
        is_conservative &= not self.feedback
        stale = is_conservative & (savings > reference.settings.saving_share * reference.spent_m_s)
        return replace(
            rows,
            cuts=cuts,
            stale=stale,
            savings_m_s=savings,
            has_slack=bool(state.strained_solves.any()),
            is_hopeless=is_lost,
            misses=rows.misses + bool(not is_kept and betas.min() > 0),
            retries=rows.retries + bool(stale.any()),
        )
