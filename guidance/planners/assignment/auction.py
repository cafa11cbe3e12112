"""Assigns a large swarm with no matrix of costs, and certifies the total against every pair.

For any prices p, no assignment costs less than sum_i min_j (cost[i, j] + p[j]) - sum_j p[j]. Rounds
of bidding with ever smaller increments bring that bound and an assignment together.
"""

from collections.abc import Callable

import numpy as np

from assignment import Assignment, AssignmentError
from dynamics.arrays import Array, Indices
from guidance.convex.lanes import LANES
from guidance.duality.control_grid import ContinuousControlGrid, ControlGrid
from guidance.duality.dual_solver import BURN_ROWS, SMALL_ROWS, outer_products
from guidance.planners.assignment.bidding import FORBIDDEN, Candidates, Transfers, bid
from guidance.planners.assignment.slot_blocks import SlotBlocks, neighbourly_order
from guidance.progress import report_progress

# Where the target is far, hundreds of slots cost a deputy nearly the same.
_CANDIDATES = 512
# A search goes on until this many candidates are about as good as any other slot could be, so that
# its threshold lasts a while. "About" is this share of the increment.
_DEPTH, _LEEWAY = 8, 0.7
_FIRST_INCREMENT, _SHRINK = 0.2, 5.0
# Shares of the certified gap: for each pair's dual, for the bidding, and of that for merging.
_DUAL_SHARE, _BIDDING_SHARE, _MERGING_SHARE = 0.1, 0.8, 0.35
_BIDDERS_AT_ONCE, _REPRICINGS = 500, 6
# Seeking duals on runs of this many samples of time lowers a bound by under 0.1%.
_MERGED = 3
# No formation burns this much in one step; a finite control bound lets any dual give a bound.
ABSURD_M_S = 1e3


class Auction:
    """Deputies that coast to `coasts` bid for `targets`, until within the share `gap` of the least.

    Every deputy must be able to steer all six directions, by thrust alone. `trend` is a dual y that
    is typical of all pairs, if the target is far from the swarm. Without `limits`, thrust and
    propellant have none.
    """

    def __init__(
        self,
        controls: ControlGrid,
        coasts: Array,
        targets: Array,
        gap: float,
        trend: Array,
        limits: bool = True,
    ) -> None:
        ocp = controls.problem
        deputies, slots = (len(coasts), len(targets))
        whiten = controls.linearization.terminals[0].whiten
        centre = targets.mean(axis=0)
        self._gap = gap
        self.priced = 0
        # Whitened, and along the slots' principal axes, a few neighbours fit in a small box.
        whitened = (targets - centre) @ whiten.T
        to_axes = np.linalg.eigh(whitened.T @ whitened)[1].T @ whiten
        starts, ends = ((each - centre) @ to_axes.T for each in (coasts, targets))
        self._order = neighbourly_order(ends)
        self._blocks = SlotBlocks(ends := ends[self._order])
        self._transfers = transfers = _transfers(controls, starts, ends, to_axes, limits)
        self._bidding_gap = gap * (
            _BIDDING_SHARE - _MERGING_SHARE * isinstance(controls, ContinuousControlGrid)
        )
        self._slack_m_s = deputies * gap * ocp.accuracy_m / ocp.time_scale_s
        shape = (deputies, _CANDIDATES)
        width = _padded(slots)
        self._known = Candidates(
            np.zeros(shape, np.int64),
            np.full(shape, np.inf),
            np.zeros((*shape, LANES)),
            np.zeros(deputies, np.int64),
            np.full(deputies, -np.inf),
        )
        spare = max(deputies - slots, 0)
        self._prices = np.full(width + _padded(spare), np.inf)
        self._prices[width : width + spare] = 0.0
        self._prices[:slots] = (centre - targets[self._order]) @ trend
        self._prices[:slots] -= self._prices[:slots].min()
        burns = transfers.outer.shape[1]
        self._room = (
            np.empty(width),
            *(np.empty(size, np.int64) for size in (width // LANES, LANES, _CANDIDATES)),
            np.empty(_DEPTH),
            np.empty((SMALL_ROWS, LANES)),
            np.empty((BURN_ROWS, burns, LANES)),
            np.empty((6 * burns, LANES)),
        )
        # A whitened change costs up to about its length times the root of the count of burns.
        starts, ends = starts * np.sqrt(burns), ends * np.sqrt(burns)
        spread = np.sqrt(starts.var(axis=0).sum() + ends.var(axis=0).sum()) + self._slack_m_s
        offset = np.linalg.norm(starts.mean(axis=0))
        self._increment = _FIRST_INCREMENT * spread**2 / (spread + offset)
        self._ceiling = 30 * (np.abs(starts).max() + np.abs(ends).max() + spread)

    def settle(self) -> Assignment:
        """Bid until certified. The total is of the pairs' dual bounds."""
        while True:
            found = self._round()
            excess = found.total - found.lower_bound
            allowed = self._bidding_gap * found.total + self._slack_m_s
            if excess <= allowed:
                return found
            # The excess is about in proportion to the increment, and small ones are the dearest.
            self._increment /= min(_SHRINK, 1.25 * excess / allowed)

    def settle_on(self, exact: Callable[[Indices, Indices], Array]) -> Assignment:
        """Bid, and price the chosen pairs exactly, until the total of those costs is certified."""
        costs: dict[tuple[int, int], float] = {}
        best = None
        places = self._order.argsort()
        for _ in range(_REPRICINGS):
            found = self.settle()
            pairs = list(zip(*(each.tolist() for each in found.pairs), strict=True))
            if new := [pair for pair in pairs if pair not in costs]:
                costs.update(zip(new, exact(*np.array(new).T).tolist(), strict=True))
            total = sum(costs[pair] for pair in pairs)
            if best is None or total < best.total:
                best = Assignment(found.slots, total, found.lower_bound)
            if best.total - found.lower_bound <= self._gap * found.total + self._slack_m_s:
                break
            deputies, slots = np.array(list(costs)).T
            pair, place = np.nonzero(self._known.slots[deputies] == places[slots, None])
            dearer = np.minimum(list(costs.values()), FORBIDDEN)[pair]
            np.maximum.at(self._known.costs, (deputies[pair], place), dearer)
            self._increment *= _SHRINK**2
        if best is None or not np.isfinite(best.total):
            raise AssignmentError("some deputy can reach no slot that is left")
        return Assignment(best.slots, best.total, min(found.lower_bound, best.total))

    def _round(self) -> Assignment:
        known, prices = self._known, self._prices
        slots = len(self._order)
        deputies = len(known.slots)
        holders = np.full(len(prices), -1)
        bidders = np.arange(max(deputies, slots))
        for some in np.array_split(bidders, len(bidders) // _BIDDERS_AT_ONCE + 1):
            tuning = (
                self._increment,
                _LEEWAY * self._increment,
                self._ceiling,
                _DUAL_SHARE * self._gap,
            )
            market = prices, self._blocks.under(prices), holders
            priced = bid(some, self._transfers, known, *market, *tuning, self._room)
            if priced < 0:
                raise AssignmentError("some deputy can reach no slot that is left")
            self.priced += priced
            report_progress("assigning", self.priced)
        taken = np.flatnonzero(holders[:slots] < deputies)
        rows = holders[taken]
        filled = max(int(known.counts.max()), 1)
        candidates, costs = known.slots[:, :filled], known.costs[:, :filled]
        total = np.where(candidates[rows] == taken[:, None], costs[rows], np.inf).min(axis=1)
        least = np.minimum((costs + prices[candidates]).min(axis=1), known.thresholds)
        least = np.minimum(least, prices[_padded(slots) :].min(initial=np.inf))
        bound = least.sum() + (len(bidders) - deputies) * prices.min() - prices[holders >= 0].sum()
        slot_of = dict(zip(rows.tolist(), self._order[taken].tolist(), strict=True))
        chosen = tuple(map(slot_of.get, range(deputies)))
        return Assignment(chosen, float(total.sum()), max(float(bound), 0.0))


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _merged_edges(controls: ControlGrid, count: int) -> Indices:
    """Return where each run of merged burns begins, and `count`. Steps are not merged.

    Any dual gives a bound, and the samples of continuous time are finer than finding one needs.
    Runs are shortest at the start and the end, where burns are held against the limit of time.
    """
    if not isinstance(controls, ContinuousControlGrid):
        return np.arange(count + 1)
    ends = np.array([0, 1, 2, 4])
    middle = np.arange(4, count - 4, _MERGED)
    return np.unique(np.concatenate([ends, middle, count - ends]))


def _transfers(
    controls: ControlGrid, coasts: Array, targets: Array, to_axes: Array, limits: bool
) -> Transfers:
    """`coasts` and `targets` are RTN states times the matrix `to_axes`."""
    ocp, linear = controls.problem, controls.linearization
    groups = list(linear.groups_by_norm(ocp.fleet))
    thrusters = np.array([1 + 2 * per_axis for _, _, per_axis in groups])
    lightest = controls.bounds_m_s(ocp.everyone)
    kinds = np.zeros(len(coasts), np.int64)
    outer = np.zeros((len(groups), lightest.shape[1] * thrusters.max(), 6, 6))
    for number, (kind, rows, per_axis) in enumerate(groups):
        products = outer_products(linear.terminals[kind], per_axis)
        kinds[rows] = number
        outer[number, : len(products)] = products
    most = np.minimum(ocp.budgets_m_s, lightest.sum(axis=1) * thrusters[kinds])
    # On steps, bounds follow each transfer's own fall of mass. At any time, they allow for any.
    bounds = lightest
    lightening = np.zeros(len(coasts))
    if not isinstance(controls, ContinuousControlGrid):
        bounds = controls.bounds_m_s(ocp.everyone, 0.0)
        lightening = 1 / ocp.fleet.exhaust_m_s
    if not limits:
        bounds = np.full_like(bounds, np.inf)
        lightening = 0 * lightening
        most = most + np.inf
    bounds, edges = np.minimum(bounds, ABSURD_M_S), _merged_edges(controls, bounds.shape[1])
    middles = (edges[:-1] + edges[1:] - 1) // 2
    merged = np.zeros((len(groups), len(middles) * thrusters.max(), 6, 6))
    for number, each in enumerate(thrusters.tolist()):
        burns = (each * middles[:, None] + np.arange(each)).ravel()
        merged[number, : len(burns)] = outer[number, burns]
    packed = np.zeros((_padded(len(targets)), 6))
    packed[: len(targets)] = targets
    return Transfers(
        packed.reshape(-1, LANES, 6).transpose(0, 2, 1).reshape(-1, LANES).copy(),
        np.ascontiguousarray(coasts),
        kinds,
        np.ascontiguousarray(bounds),
        np.ascontiguousarray(np.add.reduceat(bounds, edges[:-1], axis=1)),
        lightening,
        most,
        np.array([linear.terminals[kind].whiten for kind, _, _ in groups]) @ np.linalg.inv(to_axes),
        outer,
        merged,
        thrusters,
    )
