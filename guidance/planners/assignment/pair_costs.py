"""Assignment on each pair's least delta-v (Apa, section 6.5), priced lazily.

Under 40,000 pairs, a matrix starts as cheap lower bounds. Only the pairs that an assignment picks
are solved, and the dual of each raises the bounds on all the others. More pairs go to an auction,
in which each deputy keeps up to 512 candidates, and their duals rule out the other slots. Far from
the chief, the auction's costs are linearized about one transfer, from the middle of the swarm to
the middle of the target.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from assignment import Assignment, AssignmentError, hungarian, lazy
from assignment.costs import MAX_PAIRS
from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from dynamics.errors import InputError
from dynamics.threads import in_threads
from guidance.convex.backends import bounding_solver
from guidance.duality.bounds import best_bounds
from guidance.duality.control_grid import ContinuousControlGrid, ControlGrid, primer_sizes
from guidance.duality.dual_solver import dual_bounds
from guidance.planners.assignment.auction import ABSURD_M_S, Auction
from guidance.planners.assignment.typical_transfer import (
    about_the_middle,
    far_transfers,
    free_arrivals,
    is_far,
    middle,
)
from guidance.progress import report_progress, watching
from guidance.scp.laps import most_laps, solve_over_laps
from guidance.scp.linearization import Linearization, Terminal
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

_PAIRS_WORTH_SHARING = 5_000
# From this many pairs, an auction is quicker than a matrix.
_PAIRS_WORTH_AN_AUCTION = 40_000
_GAP = 1e-4
# A bound on the total needs no best assignment, only to be this near one.
_BOUND_GAP = 2e-3
_MOST_DRAG_PAIRS = 400
# The first bounds need only rank the pairs.
_ROUGH_TOLERANCE, _ROUGH_STEPS = 0.02, 24
_TOO_MANY = (
    f"deputies times slots is past the limit of {MAX_PAIRS:,} for the balanced objective, missing "
    "axes, or a swarm that is spread far along the orbit; split the swarm"
)


class PairCosts:
    """The least delta-v from each deputy to each slot, linearized about a typical transfer.

    That is on the problem's steps, or with `any_time_in` (spans, 2) at any time within those spans.
    Far from the chief each deputy has a response of its own, and a pair is priced by its nonlinear
    transfer. Many pairs go to an `Auction` where they can share one response.
    """

    def __init__(
        self, ocp: Ocp, targets: Array, settings: ScpSettings, any_time_in: Array | None = None
    ) -> None:
        self._settings = settings = replace(settings, solver=bounding_solver(settings.solver))
        self._spans_s = any_time_in
        self._far = None
        pairs = len(ocp.fleet) * len(targets)
        self._is_auctioned = (
            pairs >= _PAIRS_WORTH_AN_AUCTION
            and (ocp.objective != "balanced" or any_time_in is not None)
            and not ocp.has_inputs.any()
            and all(each.rank == 6 for each in ocp.linearization.terminals)
        )
        far = is_far(ocp, targets, settings)
        shared = about_the_middle(ocp, targets, settings) if far and self._is_auctioned else None
        self._is_auctioned &= not far or shared is not None
        self._has_drag = bool(ocp.has_inputs.any())
        if self._has_drag and pairs > _MOST_DRAG_PAIRS:
            remedy = (
                f"with commanded areas, deputies times slots is limited to {_MOST_DRAG_PAIRS:,}"
            )
            raise InputError("assign", True, f"{remedy}; list the slots in order")
        if pairs > MAX_PAIRS and not self._is_auctioned:
            raise InputError("assign", True, _TOO_MANY)
        if shared:
            ocp, targets, self._coasts = shared
        elif far:
            self._far = far_transfers(ocp, targets, settings)
            self._coasts = self._far.arrivals_rtn
        else:
            self._coasts = free_arrivals(ocp, targets)
        self._ocp, self._targets = ocp, targets
        self._controls = self._controls_of(ocp, (self._far or ocp).linearization)
        linear = self._controls.linearization
        self._groups = [
            (linear.terminals[kind], per_axis, rows)
            for kind, rows, per_axis in linear.groups_by_norm(ocp.fleet)
        ]
        self._known: dict[tuple[int, int], float] = {}
        self._commands: dict[tuple[int, int], Array] = {}

    @cached_property
    def bounds(self) -> Array:
        """A lower bound on each pair, (deputies, slots). Drag does work for nothing."""
        if self._has_drag:
            return np.zeros((len(self._coasts), len(self._targets)))
        bounds = np.empty((len(self._coasts), len(self._targets)))
        self._for_each_block(partial(self._far_bounds if self._far else self._first_bounds, bounds))
        return bounds

    @property
    def priced(self) -> int:
        return len(self._known)

    def assign(self) -> tuple[Assignment, float]:
        """Return the best assignment, and how much less delta-v another might need."""
        if self._is_auctioned:
            try:
                chosen = self._auction(_GAP).settle_on(self._price_alone)
                return chosen, chosen.total - chosen.lower_bound
            except AssignmentError:
                # Planning explains who falls short. A matrix would place as many as possible.
                if len(self._coasts) * len(self._targets) > MAX_PAIRS:
                    return self._auction(_BOUND_GAP, limits=False).settle(), np.inf
        try:
            cheapest = chosen = lazy(self.bounds, self._price, gap=_GAP)
            if self._ocp.objective == "balanced":
                chosen = lazy(self._shares(), self._price_shares, gap=0, least_largest=True)
        except AssignmentError:
            return self._least_hopeless(), 0.0
        total = sum(self._known[pair] for pair in zip(*chosen.pairs, strict=True))
        return chosen, max(total - cheapest.lower_bound, 0.0)

    def commands(self, chosen: Assignment) -> Array | None:
        """Return the commands with which an auction priced its choice, for planning to start at."""
        pairs = list(zip(*chosen.pairs, strict=True))
        if not all(pair in self._commands for pair in pairs):
            return None
        delta_v = np.zeros(self._ocp.enabled.shape)
        delta_v[chosen.pairs[0]] = [self._commands[pair] for pair in pairs]
        return delta_v

    def least_total_m_s(self) -> float:
        """Return a bound on the total of any assignment."""
        try:
            if self._is_auctioned:
                return self._auction(_BOUND_GAP).settle().lower_bound
            return lazy(self.bounds, self._price, gap=_BOUND_GAP).lower_bound
        except AssignmentError:
            return 0.0

    def exact(self, deputies: Indices, slots: Indices) -> tuple[Array, Array, Array]:
        """Return the pairs' least delta-v (infinite if out of reach) and their duals y.

        The third array is the delta-v that has lightened each pair's spacecraft at each burn.
        """
        changes = self._targets[slots] - self._coasts[deputies]
        pairs = self._ocp.only(deputies)
        if self._far or self._has_drag:
            pairs = replace(pairs, goals_rtn=self._targets[slots])
        elif self._spans_s is None:
            pairs = replace(pairs, initial_rtn=0 * changes, goals_rtn=changes, linear=True)
        else:
            costs, duals = best_bounds(self._controls, deputies, changes)
            return costs, duals, np.nan_to_num(costs, posinf=0)[:, None]
        with watching(None):
            result = solve_over_laps(pairs, self._settings)
        if result.failure:
            raise result.failure
        solved = result.iterate
        sizes = pairs.fleet.effort(result.iterate.delta_v)
        if self._is_auctioned:
            self._commands.update(
                zip(zip(deputies, slots, strict=True), solved.delta_v, strict=True)
            )
        # Earlier burns count, and half of the other axes' in the same step.
        burnt = np.cumsum(sizes, axis=1) - (sizes + pairs.fleet.peak(solved.delta_v)) / 2
        costs = np.where(solved.unreachable, np.inf, solved.spent_m_s)
        rows = pairs.everyone
        if self._has_drag:  # Between equal fuel, prefer the least braking.
            costs += self._settings.drag_weight * np.linalg.norm(solved.delta_v[:, :, 3], axis=1)
        if self._spans_s is not None:
            needed = solved.residuals(rows) + solved.linearization.effect(rows, solved.delta_v)
            costs = best_bounds(self._controls_of(pairs, solved.linearization), rows, needed)[0]
        return costs, solved.duals, burnt

    def _auction(self, gap: float, limits: bool = True) -> Auction:
        """If the target is far from the swarm, the dual between their middles starts the prices."""
        coasts, targets, scale = self._coasts, self._targets, self._ocp.to_metres
        row = middle(coasts, scale)
        slot = middle(targets, scale)
        trend = np.zeros(6)
        spread = np.sqrt((coasts.var(axis=0) + targets.var(axis=0)) @ scale**2)
        if np.linalg.norm((targets[slot] - coasts[row]) * scale) > spread:
            cost, dual, _ = self.exact(np.array([row]), np.array([slot]))
            trend = dual[0] if np.isfinite(cost[0]) and limits else trend
        return Auction(self._controls, coasts, targets, gap, trend, limits)

    def _price_alone(self, deputies: Indices, slots: Indices) -> Array:
        costs = self.exact(deputies, slots)[0]
        self._known.update(zip(zip(deputies, slots, strict=True), costs, strict=True))
        return costs

    def _controls_of(self, ocp: Ocp, linearization: Linearization) -> ControlGrid:
        stepped = ControlGrid(ocp, linearization)
        return (
            stepped if self._spans_s is None else ContinuousControlGrid.of(stepped, self._spans_s)
        )

    def _changes(self, deputy: int) -> Array:
        """Return what thrust must do for one deputy to end in each slot, (slots, 6)."""
        if self._far is None:
            return np.asarray(self._targets - self._coasts[deputy])
        ocp = self._ocp
        deputies = np.array([deputy])
        further = ocp.model.difference(ocp.final_chief_eci, self._coasts[deputy], self._targets)
        return np.asarray(
            further + self._far.linearization.effect(deputies, self._far.delta_v[deputies])
        )

    def _far_bounds(
        self, bounds: Array, terminal: Terminal, per_axis: bool, deputies: Indices
    ) -> None:
        """Bound one deputy's pairs. This is first order in the way from its nearest slot, so each
        bound is lowered by that angle, and none rules a pair out."""
        ends = self._changes(deputies[0]) @ terminal.whiten.T
        limits = self._controls.bounds_m_s(deputies)
        limited, free = (
            _rough_bounds(terminal, per_axis, each, ends[None])
            for each in (limits, np.where(limits > 0, np.inf, 0.0))
        )
        least = np.where(np.isfinite(limited), limited, free)
        # It says nothing of other lap counts, so a pair that one might suit has to be solved.
        least[most_laps(self._ocp, least) > 0] = 0
        ways_m = np.linalg.norm((self._targets - self._coasts[deputies])[:, :3], axis=1)
        bounds[deputies] = least / (1 + ways_m / self._ocp.model.chief.a_m)

    def _price(self, deputies: Indices, slots: Indices, bounds: Array) -> Array:
        costs, duals, burnt = self.exact(deputies, slots)
        self._known.update(zip(zip(deputies, slots, strict=True), costs, strict=True))
        report_progress("assigning", self.priced)
        if self._far is None and not self._has_drag:
            self._for_each_block(partial(self._learn, duals, burnt, bounds))
        return costs

    def _price_shares(self, deputies: Indices, slots: Indices, shares: Array) -> Array:
        self._price(deputies, slots, self.bounds)
        np.maximum(shares, self._shares(), out=shares)
        return np.asarray(self._shares()[deputies, slots])

    def _first_bounds(
        self, out: Array, terminal: Terminal, per_axis: bool, deputies: Indices
    ) -> None:
        ocp = self._ocp
        limits = self._controls.bounds_m_s(deputies)
        starts, ends = self._coasts[deputies] @ terminal.whiten.T, self._targets @ terminal.whiten.T
        bounds = _rough_bounds(terminal, per_axis, limits, ends - starts[:, None])
        bounds[bounds > ocp.budgets_m_s[deputies, None]] = np.inf
        if terminal.rank < 6:
            beyond = (np.eye(6) - terminal.basis.T @ terminal.basis) * ocp.to_metres
            for line, coast in zip(bounds, self._coasts[deputies], strict=True):
                miss = np.linalg.norm((self._targets - coast) @ beyond.T, axis=1)
                line[miss > ocp.tolerance_m] = np.inf
        out[deputies] = bounds

    def _learn(
        self,
        duals: Array,
        burnt_m_s: Array,
        bounds: Array,
        terminal: Terminal,
        per_axis: bool,
        deputies: Indices,
    ) -> None:
        """Each solve's dual y bounds every other pair too: y'd, less what the control bounds allow.

        Those are taken under that solve's own fall of mass, which is right to first order. The
        lightest possible mass would leave so wide a gap that every pair had to be priced.
        """
        ocp = self._ocp
        # Only the part of y that lies in what these deputies must meet exactly.
        duals = (duals / ocp.to_metres) @ terminal.basis.T @ terminal.basis * ocp.to_metres
        sizes = primer_sizes(ocp.fleet, deputies[0], terminal.gains, duals)
        excess = np.maximum(sizes - 1, 0).reshape(len(duals), len(terminal.gains), -1).sum(axis=2)
        limits = np.minimum(self._controls.bounds_m_s(deputies, 0.0), ABSURD_M_S)
        start_values = duals @ self._coasts[deputies].T
        exhausts = ocp.fleet.exhaust_m_s[deputies]
        for exhaust in np.unique(exhausts):
            growth = np.exp(np.minimum(burnt_m_s / exhaust, 10))
            start_values[:, exhausts == exhaust] += (excess * growth) @ limits[
                exhausts == exhaust
            ].T
        _raise_bounds(bounds, deputies, start_values, duals @ self._targets.T)

    def _for_each_block(self, work: Callable[[Terminal, bool, Indices], None]) -> None:
        for terminal, per_axis, rows in self._groups:
            if len(rows) == 1 or len(rows) * len(self._targets) < _PAIRS_WORTH_SHARING:
                work(terminal, per_axis, rows)
                continue
            # Blocks of a set size, so that round-off is the same on any number of cores.
            in_threads(
                partial(work, terminal, per_axis), np.array_split(rows, len(rows) // 128 + 1)
            )

    def _shares(self) -> Array:
        """Return each pair's share of its deputy's propellant, as far as it is known."""
        for pair, cost in self._known.items():
            self.bounds[pair] = cost
        finite = np.nan_to_num(self.bounds.T, posinf=0)
        shares = self._ocp.propellant_shares(self._ocp.everyone, finite)[0].T
        return np.where(np.isinf(self.bounds), np.inf, shares)

    def _least_hopeless(self) -> Assignment:
        """With no full assignment, place as many as possible; planning then explains the rest."""
        whiten = self._groups[0][0].whiten
        rows = self._ocp.everyone.tolist()
        effort = np.array([np.linalg.norm(self._changes(row) @ whiten.T, axis=1) for row in rows])
        effort /= max(effort.max(), 1e-300) * (min(effort.shape) + 1)
        return hungarian(effort + np.isinf(self._shares()))


def _rough_bounds(terminal: Terminal, per_axis: bool, limits_m_s: Array, changes: Array) -> Array:
    return dual_bounds(terminal, per_axis, limits_m_s, changes, _ROUGH_TOLERANCE, _ROUGH_STEPS)[0]


@kernel
def _raise_bounds(bounds: Array, rows: Indices, start_values: Array, end_values: Array) -> None:
    """Raise bounds[rows[i], j] to the greatest end_values[m, j] - start_values[m, i]."""
    for block in range(0, len(end_values), 32):  # a block of duals stays in the cache
        for i, row in enumerate(rows):
            line = bounds[row]
            for m in range(block, min(block + 32, len(end_values))):
                start = start_values[m, i]
                ends = end_values[m]
                for j in range(len(line)):
                    value = ends[j] - start
                    line[j] = value if value > line[j] else line[j]
