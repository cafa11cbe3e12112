"""Assignment under convex constraints on the path, by Benders' decomposition.

Bounds that ignore the constraints choose an assignment. Its convex relaxation is solved, and each
deputy's multipliers raise the bounds on all of its slots. That repeats until nothing cheaper can
be left.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from assignment import AssignmentError, hungarian
from dynamics.arrays import Array, Indices, Mask
from guidance.duality.multipliers import Multipliers, best_multipliers, convex_cuts
from guidance.progress import report_progress, watching
from guidance.scp.engine import ScpResult, first_iterate, solve
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

Slots: TypeAlias = tuple[int | None, ...]
Measure: TypeAlias = Callable[[Multipliers], tuple[float, float]]

# The search ends after this many rounds or pairs. The bound then says what it may have missed.
_MOST_ROUNDS, MOST_PAIRS = 100, 1_000
_NO_PLAN_M_S = 1e6


@dataclass(frozen=True, eq=False)
class SlotPrices:
    """What the search learnt. Column k is slot k, and any further ones stand for no slot."""

    targets_rtn: Array
    free_m_s: Array
    """(deputies, slots): bounds on the problem's steps that ignore the constraints."""
    found: list[tuple[Multipliers, int, bool]]
    """Each with its column, and whether it is linear enough to speak of other slots."""

    def least_total_m_s(self, free_m_s: Array, measure: Measure) -> float:
        """Return a bound on every assignment, from bounds without constraints and a measure."""
        try:
            return hungarian(self.raised(_padded(free_m_s), self.found, measure)).total
        except AssignmentError:
            return 0.0

    def raised(
        self, bounds: Array, found: Iterable[tuple[Multipliers, int, bool]], measure: Measure
    ) -> Array:
        """A bound is convex in the work, which is linear in the goal: so its tangent is a bound."""
        count = len(self.targets_rtn)
        for each, column, is_linear in found:
            bound, marginal = measure(each)
            line = bounds[each.deputy]
            bound = min(bound, _NO_PLAN_M_S)
            if column >= count:
                np.maximum(line, bound, out=line)
            elif is_linear and bound < _NO_PLAN_M_S:
                further = (self.targets_rtn - self.targets_rtn[column]) @ each.dual
                line[:count] = np.maximum(line[:count], bound + further / marginal * (bound > 0))
            else:
                line[column] = max(line[column], bound)
        return bounds


def least_fuel(problem: Ocp, settings: ScpSettings, first_guess_m_s: Array | None) -> ScpResult:
    """Return the convex relaxation, solved for fuel."""
    relaxation = _for_fuel(problem)
    with watching(None):
        return solve(relaxation, settings, first_iterate(relaxation, settings, first_guess_m_s))


def reassigned(
    aimed: Callable[[Slots], Ocp],
    slots: Slots,
    result: ScpResult,
    targets_rtn: Array,
    free_m_s: Array,
) -> tuple[Slots, float, SlotPrices]:
    """Return the best slots, how much less delta-v others might need, and the evidence.

    `slots` are the best without constraints, and `result` is their `least_fuel`.
    """
    settings = result.iterate.settings
    prices = SlotPrices(targets_rtn, free_m_s, [])
    bounds = _padded(free_m_s)
    costs = np.full_like(bounds, np.nan)
    everyone = result.problem.everyone
    count = len(targets_rtn)
    best = (np.inf, np.inf, slots)
    columns = _columns(slots, count)
    for _ in range(_MOST_ROUNDS):
        iterate = result.iterate
        new = np.flatnonzero(np.isnan(costs[everyone, columns]))
        fails = (iterate.unreachable | result.in_breach | (result.failure is not None))[new]
        costs[new, columns[new]] = iterate.spent_m_s[new] + _NO_PLAN_M_S * fails
        unplaced = new[columns[new] >= count]
        costs[unplaced, count:] = costs[unplaced, columns[unplaced], None]
        found = [
            (each, int(columns[each.deputy]), not iterate.linearization.own[each.deputy])
            for each in best_multipliers(result, new, convex_cuts(result))
        ]
        prices.found.extend(found)
        prices.raised(bounds, found, Multipliers.on_steps)
        best = min(best, (*_score(result, costs[everyone, columns]), slots), key=lambda b: b[:2])
        report_progress("assigning", len(prices.found))
        try:
            chosen = hungarian(np.where(np.isnan(costs), bounds, costs)).slots
        except AssignmentError:
            break
        before = columns
        columns = np.array(chosen)
        slots = tuple(column if column < count else None for column in columns.tolist())
        if not np.isnan(known := costs[everyone, columns]).any():
            best = min(best, (*_score(result, known), slots), key=lambda b: b[:2])
            break
        if len(prices.found) >= MOST_PAIRS:
            break
        with watching(None):
            result = solve(_for_fuel(aimed(slots)), settings, _moved(result, columns != before))
    least = prices.least_total_m_s(free_m_s, Multipliers.on_steps)
    return best[2], max(best[1] % _NO_PLAN_M_S - least, 0.0), prices


def _score(result: ScpResult, costs_m_s: Array) -> tuple[float, float]:
    """Return what ranks an assignment, and its total. One without a plan ranks last."""
    problem = result.problem
    total = float(costs_m_s.sum())
    if problem.objective != "balanced" or total >= _NO_PLAN_M_S:
        return total, total
    return float(problem.propellant_shares(problem.everyone, costs_m_s)[0].max()), total


def _for_fuel(problem: Ocp) -> Ocp:
    """The balanced objective is least fuel too, for a deputy on its own."""
    return replace(
        problem, objective="fuel" if problem.objective == "energy" else problem.objective
    ).relaxed()


def _moved(result: ScpResult, has_moved: Mask) -> ScpResult:
    return replace(result.asking_for(result.iterate.unconverged | has_moved), history=())


def _columns(slots: Slots, count: int) -> Indices:
    return np.array([count if slot is None else slot for slot in slots])


def _padded(bounds: Array) -> Array:
    """Return a copy with a column of no cost for each deputy that must go without a slot."""
    return np.pad(bounds, ((0, 0), (0, max(len(bounds) - bounds.shape[1], 0))))
