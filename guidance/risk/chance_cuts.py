"""The chance constraint's cuts, and what they carry from one iteration to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.sampling import split
from guidance.risk.covariance import Covariance
from guidance.risk.encounters import Encounters
from guidance.risk.exposure import Exposure, exposure
from guidance.risk.gaussian import tail
from guidance.risk.hazards import Hazard
from guidance.scp.cuts import Cuts, Table
from guidance.scp.iterate import Iterate
from guidance.scp.transfer import Transfer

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
