"""Assignment on each pair's least delta-v (Apa, section 6.5), priced lazily."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from assignment import Assignment, AssignmentError, hungarian, lazy
from dynamics.arrays import Array, Indices
from guidance.convex.bounds import pair_bounds, raise_bounds, thruster_gains
from guidance.convex.parallel import in_threads
from guidance.convex.terminal import Terminal
from guidance.convex.transfer import Transfer
from guidance.planners.draft import Draft
from guidance.planners.scp import Scp
from guidance.progress import report_progress, watching

# No formation burns this much in one step; a finite cap lets any dual give a bound.
_ABSURD_M_S = 1e3
_PAIRS_WORTH_SHARING = 5_000


def _free_arrivals(transfer: Transfer, targets: Array) -> Array:
    """Return where no thrust would lead, as seen from each deputy's path to its nearest slot."""
    everyone, node = np.arange(len(transfer.fleet)), transfer.arrival_node
    scale = transfer.to_metres
    nearest = targets[KDTree(targets * scale).query(transfer.initial_rtn * scale)[1]]
    guess = transfer.least_squares(nearest)
    arrivals = transfer.fly(everyone, guess)[:, node] - transfer.effect(guess)
    linear = transfer.response.states(transfer.initial_rtn, np.zeros_like(guess))[:, node]
    # An absurd transfer says nothing about the others.
    is_sane = np.abs((arrivals - linear) * scale).max(axis=1) < 0.1 * transfer.model.chief.a_m
    return np.where(is_sane[:, None], arrivals, linear)


class PairCosts:
    """The least delta-v from each deputy to each slot, linearized about a typical transfer."""

    def __init__(
        self,
        transfer: Transfer,
        targets: Array,
        solver: str = "clarabel",
        executor: Executor | None = None,
    ) -> None:
        self._transfer, self._targets = transfer, targets
        self._solver, self._executor = solver, executor
        fleet, everyone = transfer.fleet, np.arange(len(transfer.fleet))
        self._coasts = _free_arrivals(transfer, targets)
        self._caps = transfer.generous_caps(everyone)
        kinds = 2 * transfer.terminals[1] + fleet.per_axis
        self._alike = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        self._known: dict[tuple[int, int], float] = {}
        self.bounds = np.empty((len(fleet), len(targets)))
        for rows in self._alike:
            self._share_out(self._first_bounds, rows)

    @property
    def priced(self) -> int:
        return len(self._known)

    def assign(self) -> tuple[Assignment, float]:
        """Return the best assignment, and how much less delta-v another might need."""
        try:
            cheapest = chosen = lazy(self.bounds, self._price)
            if self._transfer.objective == "balanced":
                chosen = lazy(self._shares(), self._price_shares, gap=0, least_largest=True)
        except AssignmentError:
            return self._least_hopeless(), 0.0
        total = sum(self._known[pair] for pair in zip(*chosen.pairs, strict=True))
        return chosen, max(total - cheapest.lower_bound, 0.0)

    def exact(self, deputies: Indices, slots: Indices) -> tuple[Array, Draft]:
        """Return the pairs' least delta-v, infinite if out of reach, and their solutions."""
        need = self._targets[slots] - self._coasts[deputies]
        pairs = replace(
            self._transfer.only(deputies),
            initial_rtn=np.zeros_like(need),
            goals_rtn=need,
            soft_price=None,
            linear=True,
        )
        scp = Scp(pairs, solver=self._solver, executor=self._executor)
        with watching(None):
            scp.arrive()
        return np.where(scp.draft.stranded, np.inf, scp.draft.spent_m_s), scp.draft

    def _price(self, deputies: Indices, slots: Indices, bounds: Array) -> Array:
        costs, solved = self.exact(deputies, slots)
        self._known.update(zip(zip(deputies, slots, strict=True), costs, strict=True))
        report_progress("assigning", self.priced)
        fleet = solved.transfer.fleet
        sizes = fleet.effort(solved.delta_v)
        # What lightens a thruster's load in a step: earlier burns, and half of the other axes'.
        burnt = np.cumsum(sizes, axis=1) - (sizes + fleet.peak(solved.delta_v)) / 2
        for rows in self._alike:
            self._share_out(partial(self._learn, solved.duals, burnt, bounds), rows)
        return costs

    def _price_shares(self, deputies: Indices, slots: Indices, shares: Array) -> Array:
        self._price(deputies, slots, self.bounds)
        np.maximum(shares, self._shares(), out=shares)
        return np.asarray(self._shares()[deputies, slots])

    def _terminal(self, rows: Indices) -> tuple[Terminal, bool]:
        terminals, kinds = self._transfer.terminals
        return terminals[kinds[rows[0]]], bool(self._transfer.fleet.per_axis[rows[0]])

    def _first_bounds(self, rows: Indices) -> None:
        transfer, (terminal, per_axis) = self._transfer, self._terminal(rows)
        starts, ends = self._coasts[rows] @ terminal.whiten.T, self._targets @ terminal.whiten.T
        bounds = pair_bounds(terminal.rows, per_axis, self._caps[rows], starts, ends)
        bounds[bounds > transfer.budgets_m_s[rows, None]] = np.inf
        if terminal.rank < 6:
            beyond = (np.eye(6) - terminal.basis.T @ terminal.basis) * transfer.to_metres
            for line, coast in zip(bounds, self._coasts[rows], strict=True):
                miss = np.linalg.norm((self._targets - coast) @ beyond.T, axis=1)
                line[miss > transfer.tolerance_m] = np.inf
        self.bounds[rows] = bounds

    def _learn(self, duals: Array, burnt_m_s: Array, bounds: Array, rows: Indices) -> None:
        """Each solve's dual y bounds every other pair too: y'd, less what the caps forgive.

        The caps are those under that solve's own fall of mass, which is right to first order. The
        lightest possible mass would leave so much doubt that every pair had to be priced.
        """
        transfer, (terminal, per_axis) = self._transfer, self._terminal(rows)
        # Only the part of y that lies in what these deputies must meet exactly.
        duals = (
            (duals / transfer.to_metres) @ terminal.basis.T @ terminal.basis * transfer.to_metres
        )
        axes = transfer.fleet.axes[rows[0]].astype(float)
        excess = np.maximum(thruster_gains(transfer.gains, duals, axes, per_axis) - 1, 0)
        excess = excess.reshape(*burnt_m_s.shape, -1).sum(axis=2)
        caps = np.minimum(
            transfer.caps(rows, np.zeros((len(rows), excess.shape[1], 3))), _ABSURD_M_S
        )
        start_values = duals @ self._coasts[rows].T
        exhausts = transfer.fleet.exhaust_m_s[rows]
        for exhaust in np.unique(exhausts):
            growth = np.exp(np.minimum(burnt_m_s / exhaust, 10))
            start_values[:, exhausts == exhaust] += (excess * growth) @ caps[exhausts == exhaust].T
        raise_bounds(bounds, rows, start_values, duals @ self._targets.T)

    def _share_out(self, work: Callable[[Indices], None], rows: Indices) -> None:
        if len(rows) * len(self._targets) < _PAIRS_WORTH_SHARING:
            work(rows)
            return
        # Blocks of a set size, so that round-off is the same on any number of cores.
        in_threads(work, np.array_split(rows, len(rows) // 128 + 1))

    def _shares(self) -> Array:
        """Return each pair's share of its deputy's propellant, as far as it is known."""
        for pair, cost in self._known.items():
            self.bounds[pair] = cost
        rows, finite = np.arange(len(self.bounds)), np.nan_to_num(self.bounds.T, posinf=0)
        shares = self._transfer.propellant_shares(rows, finite)[0].T
        return np.where(np.isinf(self.bounds), np.inf, shares)

    def _least_hopeless(self) -> Assignment:
        """With no full assignment, place as many as possible; planning then explains the rest."""
        whiten = self._transfer.terminals[0][0].whiten
        effort = np.array(
            [np.linalg.norm((self._targets - coast) @ whiten.T, axis=1) for coast in self._coasts]
        )
        effort /= max(effort.max(), 1e-300) * (min(effort.shape) + 1)
        return hungarian(effort + np.isinf(self._shares()))
