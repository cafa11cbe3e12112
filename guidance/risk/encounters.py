"""The chance that any limit is broken at any time, as a sum over encounters.

An encounter is a stretch of one strand about a least reliability index. Hunter's bound on a union,
P(any) <= sum of P(A[i]) - sum of P(A[i] and A[j]) over the edges of a tree, is used twice: along
each stretch, and then between encounters that the same errors would break.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.risk.covariance import Covariance, Loads
from guidance.risk.exposure import Exposure, exposure
from guidance.risk.gaussian import joint_tail, tail
from guidance.risk.hazards import MAX_SAMPLES, REACH_SIGMAS, check_size
from guidance.scp.cut_pool import Limit
from guidance.scp.interpolation import instant_times_s
from guidance.scp.sampling import split
from guidance.scp.transfer import Transfer

# About each least index, the samples are made four times as dense, twice over.
_QUARTERS = np.array([0.25, 0.5, 0.75])
_ZOOMS = 2
_FLANK = 1.0  # in standard deviations
_COMPARED, _NEGLIGIBLE = 16, 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class Encounters(Exposure):
    """Each at its most dangerous instant."""

    hazards: Indices
    risks: Array
    """What each adds to the total."""
    end_betas: Array
    """(rows, 2): the strand's index at the start and at the goals, which no plan changes."""
    flanks: Array
    """(rows, 2): the first and last place at which it is nearly as dangerous."""

    def times_s(self, transfer: Transfer) -> Array:
        return instant_times_s(transfer.grid, *split(transfer, self.places))

    def describe(self, hazards: Sequence[Limit], covariance: Covariance) -> tuple[str, str]:
        """Return the riskiest encounter, and the key of the error that adds most to all of them."""
        worst = int(self.risks.argmax())
        transfer = covariance.transfer
        who = hazards[self.hazards[worst]].name(self.strands[worst])
        shares = covariance.by_error(self.loads(covariance))
        when = f"{who} at {transfer.start_s + self.times_s(transfer)[worst]:.0f} s"
        return when, max(shares, key=lambda name: float(shares[name] @ self.risks))


def find_encounters(
    hazards: Sequence[Limit], covariance: Covariance, counts_start: bool = True
) -> Encounters | None:
    """Without `counts_start`, what is already broken at time zero is left out."""
    found = [_of_hazard(k, each, covariance, counts_start) for k, each in enumerate(hazards)]
    if not (some := [each for each in found if each]):
        return None
    every = reduce(Encounters.join, some)
    every = every.take(np.argsort(every.betas, kind="stable"))
    return replace(every, risks=every.risks * _unshared(every, covariance))


def _of_hazard(
    number: int, hazard: Limit, covariance: Covariance, counts_start: bool
) -> Encounters | None:
    transfer = covariance.transfer
    strands, places = hazard.near_instants(lambda *own: REACH_SIGMAS * covariance.spreads_m(*own))
    if not counts_start and len(places):
        # A failure at time zero is past as well.
        is_ahead = (hazard.region(strands, places)[1] > 0).all(axis=1)
        strands, places = strands[is_ahead], places[is_ahead]
    if not len(places):
        return None
    check_size(len(places), MAX_SAMPLES, "instants near a limit")
    table = _sorted(exposure(hazard, covariance, strands, places))
    for _ in range(_ZOOMS):
        table = _zoomed(table, hazard, covariance)
    if not len(table := table.take(table.betas < REACH_SIGMAS)):
        return None
    betas = table.betas
    follows = _follows(table)
    rises = np.append(False, np.diff(betas) > 0) & follows
    is_first = ~follows | (np.append(False, rises[:-1]) & ~rises)
    stretch = np.cumsum(is_first) - 1
    linked = np.flatnonzero(~is_first)
    joints = _joints(table, table.loads(covariance), covariance, linked - 1, linked)
    # Each instant adds what its more dangerous neighbour does not have.
    terms = tail(betas)
    np.subtract.at(terms, linked - ~rises[linked], joints)
    order = np.lexsort((betas, stretch))
    peaks = order[np.flatnonzero(is_first)]
    if not counts_start:
        terms[peaks[table.places[peaks] == 0]] = 0
    is_pinned = np.append(transfer.has_goal, True)[table.owners].all(axis=1)
    is_pinned &= (table.cutoffs >= transfer.arrival).all(axis=1)
    strand = np.cumsum(~follows) - 1
    ends = np.full((strand[-1] + 1, 2), np.inf)
    at_goal = is_pinned & (table.places == transfer.arrival_node)
    for column, is_end in enumerate((table.places == 0, at_goal)):
        ends[strand[is_end], column] = betas[is_end]
    is_close = betas < betas[peaks][stretch] + _FLANK
    firsts = np.flatnonzero(is_first)
    early = np.minimum.reduceat(np.where(is_close, table.places, np.inf), firsts)
    late = np.maximum.reduceat(np.where(is_close, table.places, -np.inf), firsts)
    return Encounters(
        **vars(table.take(peaks)),
        hazards=np.full(len(peaks), number),
        risks=np.bincount(stretch, np.maximum(terms, 0) * table.factors).astype(float),
        end_betas=ends[strand[peaks]],
        flanks=np.column_stack([early, late]),
    )


def _sorted(table: Exposure) -> Exposure:
    table = table.take(np.lexsort((table.places, *table.strands.T)))
    return table.take(~_follows(table) | (np.diff(table.places, prepend=-1) > 1e-6))


def _follows(table: Exposure) -> Mask:
    """Return which rows are on the same strand as the one before."""
    return np.append(False, (table.strands[1:] == table.strands[:-1]).all(axis=1))


def _zoomed(table: Exposure, hazard: Limit, covariance: Covariance) -> Exposure:
    betas = table.betas
    follows = _follows(table)
    leads = np.append(follows[1:], False)
    is_least = (~follows | (betas < np.roll(betas, 1))) & (~leads | (betas <= np.roll(betas, -1)))
    is_least &= betas < 2 * REACH_SIGMAS
    gaps = np.flatnonzero(leads & (is_least | np.roll(is_least, -1)))
    if not len(gaps):
        return table
    places = table.places[gaps, None] + np.diff(table.places)[gaps, None] * _QUARTERS
    strands = table.strands[gaps].repeat(len(_QUARTERS), axis=0)
    return _sorted(table.join(exposure(hazard, covariance, strands, places.ravel())))


def _joints(
    table: Exposure, loads: Loads, covariance: Covariance, first: Indices, second: Indices
) -> Array:
    """Return the chance that both half-spaces are broken, for pairs of rows."""
    correlations = covariance.between(loads.take(first), loads.take(second))[:, 0, 0]
    return joint_tail(table.betas[first], table.betas[second], correlations)


def _unshared(table: Encounters, covariance: Covariance) -> Array:
    """Return the share of each one's breaches that no one riskier encounter has as well.

    They are in order of index. Each is compared with the riskiest few, and with its neighbours.
    """
    count = int((table.risks > _NEGLIGIBLE).nonzero()[0].max(initial=0)) + 1
    shares = np.ones(len(table))
    some = table.take(np.arange(count))
    rank = np.arange(count)
    who = tuple(np.sort(some.owners, axis=1).T)
    pairs = [np.column_stack(np.nonzero(rank[:_COMPARED, None] < rank))]
    for keys in (rank,), (some.places,), (rank, some.places // 2):
        order = np.lexsort((*keys, *who))
        pairs.append(np.sort(np.column_stack([order[:-1], order[1:]]), axis=1))
    first, second = np.unique(np.vstack(pairs), axis=0).T
    if len(first):
        joints = _joints(some, some.loads(covariance), covariance, first, second)
        # A breach of a cone that is not one of its half-space is not known to be shared.
        covered = np.minimum(some.factors[first] / some.factors[second], 1)
        np.minimum.at(shares, second, 1 - covered * joints / tail(some.betas[second]))
    return shares
