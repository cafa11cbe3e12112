"""The joint chance constraint: P(any safety limit is broken at any time) <= risk.

It stands beside the limits themselves, which choose the side that each pair passes on. Its cuts
are half-spaces at each encounter, backed off by that encounter's share of standard deviations.
"""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.records import Margin
from guidance.risk.allocation import allocate
from guidance.risk.chance_cuts import ChanceCuts, encounter_of, exposures, learned
from guidance.risk.chance_rows import ChanceRows
from guidance.risk.covariance import Covariance, Feedback
from guidance.risk.encounters import Encounters, find_encounters
from guidance.risk.gaussian import tail
from guidance.risk.hazards import hazards_of
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.trajectory import Trajectory
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise

# Shares of the risk that are aimed for and accepted. The aim falls with each solve that is late.
_AIMED, _ACCEPTED, _LEAST_AIMED = 0.97, 0.99, 0.6
# In standard deviations: how near its aim an encounter gets a cut, and how far short is a breach.
_NEAR, _SHORT = 1.5, 0.002
_GAIN_IN_A_STEP = 2.0
# Margins are a small part of the fuel, so a saving on them counts this many times over.
_EAGERNESS = 10.0
_MOST_NEW_CUTS, _MOST_FLANKED, _FLANK_CUTS, _MOST_RETRIES = 2_000, 40, 4, 3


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
