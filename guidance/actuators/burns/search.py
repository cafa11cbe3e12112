"""Chooses a few burns, each large enough, where the convex plan spreads its thrust thin.

Reweighting (Candes, Wakin and Boyd) prices thrust by how little of it is near, which gathers it
into few burns. Those are laid out within the rules, and SCP goes on with them alone, flown as
pulses. If that is dear, or falls short, the prices rise and it is tried again.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.actuators.burns.layout import BurnRules, Gathering, Layout, turn_rate_rad_s
from guidance.actuators.burns.pulses import Pulses, SharedSteps
from guidance.actuators.nonconvex import NonconvexActuator
from guidance.scp.engine import ScpResult, first_iterate, solve
from guidance.scp.ocp import Ocp

# The surcharge on thrust with none near it, round by round. It halves beside this share of the
# largest burn, within this angle.
_SURCHARGES, _SMALL_SHARE, _NEAR_RAD = (1.0, 4.0, *[12.0] * 8), 0.05, 0.15
_GOOD_ENOUGH, _MOST_SWAPS, _ROUNDS_IN_FLIGHT, _EARLIER_ROUND = 1.03, 2, 5, 2
# Few burns may not meet a goal exactly. This share of the tolerance is then open to them, at this
# many times the delta-v that moves a deputy as far.
_USED_TOLERANCE, _MISS_WEIGHT = 0.5, 3.0
# The last plan's burns are kept as they are while they miss by less than this share of it.
_KEPT_TOLERANCE = 0.1


class BurnActuator(NonconvexActuator):
    """A limit on the size or the number of burns. All such limits are met in one search."""

    @abstractmethod
    def tightened(self, rules: BurnRules, problem: Ocp) -> BurnRules:
        """Return the rules with this limit added."""

    def realize(self, relaxed: ScpResult) -> tuple[ScpResult, str]:
        problem, none = relaxed.problem, np.zeros(len(relaxed.iterate.due))
        parts = [each for each in problem.actuators if isinstance(each, BurnActuator)]
        if self is not parts[0] or not relaxed.iterate.spent_m_s.any():
            return relaxed, ""
        rules = BurnRules(none, none, none > 0)
        for part in parts:
            rules = part.tightened(rules, problem)
        if not problem.grid.durations_s[problem.open_steps].any():
            rules = BurnRules(none, none, none > 0, rules.most_per_day)
        if not rules.levels_n.any() and rules.most_per_day == np.inf:
            return relaxed, ""
        if rules.one_at_a_time.any():
            shared = (*problem.actuators, SharedSteps(rules.one_at_a_time))
            turns = replace(relaxed, problem=replace(problem, actuators=shared))
            result, fault = BurnChoice(turns, rules).best()
            if not fault:
                return result, fault
            relaxed = replace(relaxed, effort=result.effort)
        return BurnChoice(relaxed, replace(rules, one_at_a_time=none > 0)).best()


class BurnChoice:
    """The search. It keeps each deputy's best layout so far, and the plan that this gave."""

    def __init__(self, relaxed: ScpResult, rules: BurnRules) -> None:
        self._relaxed, self._rules, self._effort = relaxed, rules, relaxed.effort
        self._unavoidable_m = np.zeros_like(rules.levels_n)
        self._unavoidable_m = self._faults_m(relaxed)
        self._scores, self._is_open = (
            np.full_like(rules.levels_n, np.inf),
            relaxed.iterate.spent_m_s > 0,
        )
        self._layouts = [self._options(relaxed, row)[0] for row in range(len(self._scores))]
        self._sources = [relaxed] * len(self._layouts)

    def best(self) -> tuple[ScpResult, str]:
        """Return the best plan that was found, and what to change if it falls short."""
        relaxed, spent = self._relaxed, self._relaxed.iterate.spent_m_s
        if (earlier := relaxed.problem.earlier_m_s) is not None and relaxed.problem.has_goal.any():
            flown = replace(relaxed.iterate, delta_v=earlier)
            found = (Gathering(flown, row, self._rules) for row in range(len(spent)))
            self._try(earlier, [each.layout(each.burns) for each in found])
        for done, trial in enumerate(self._trials() if self._is_open.any() else ()):
            options = {
                row: self._options(trial, row) for row in np.flatnonzero(self._is_open).tolist()
            }
            for turn in range(max(map(len, options.values()))):
                new = {
                    r: own[turn] for r, own in options.items() if self._is_open[r] and own[turn:]
                }
                if new:
                    self._try(trial, [new.get(r, old) for r, old in enumerate(self._layouts)])
            # Higher prices would not help a trial that cannot arrive.
            if trial.problem.pattern is None:
                self._is_open &= ~(trial.iterate.short & (self._faults_m(trial) > 0))
            # Once the trials repeat, so would their layouts.
            spent, before = trial.iterate.spent_m_s, spent
            self._is_open &= ~(
                np.isclose(spent, before, 1e-4, 0)
                & ~self._has_weak(trial)
                & (done > _EARLIER_ROUND)
            )
            if not self._is_open.any():
                break
        result = self._sources[0]
        if any(each is not result for each in self._sources) or result is self._relaxed:
            result = self._fixed(self._relaxed, self._layouts)
        result = replace(result, effort=self._effort)
        if result.failure or self._faults_m(result).any():
            return result, _fault(self._rules)
        none = np.zeros_like(self._is_open)
        return replace(result, iterate=replace(result.iterate, due=none, short=none)), ""

    def _trials(self) -> Iterator[ScpResult]:
        """Yield plans that may thrust anywhere, each with fewer burns than the last."""
        trial, problem = self._relaxed, self._relaxed.problem
        settings, floors = replace(trial.iterate.settings, max_solves=1), 0 * trial.iterate.delta_v
        for done, surcharge in enumerate(
            _SURCHARGES[: _ROUNDS_IN_FLIGHT if problem.history else None]
        ):
            # A weak burn that outlasts the prices is needed, so the others must allow for it.
            for row in np.flatnonzero(self._is_open).tolist() if done > 1 else ():
                found = Gathering(trial.iterate, row, self._rules)
                held = found.layout(found.weak[:2], widens=False).floors
                floors[row, held.any(axis=1), :3] = held[held.any(axis=1)]
            priced = replace(
                problem,
                surcharges=surcharge * _loneliness(trial),
                pattern=self._countable(trial, done),
                floors=floors.copy() if floors.any() else None,
            )
            solved = solve(priced, settings, self._reopened(trial, self._is_open))
            self._effort = solved.effort
            trial = trial if solved.failure else solved
            yield trial

    def _countable(self, trial: ScpResult, done: int) -> Mask | None:
        """Return where the next trial may thrust, so that burns past the count move elsewhere.

        After the first round, that is beside the trial's largest burns, and once beside the last
        plan's, which were known to do.
        """
        problem, iterate = self._relaxed.problem, trial.iterate
        if self._rules.most_per_day == np.inf or problem.history is None or not done:
            return problem.pattern
        if done == _EARLIER_ROUND and problem.earlier_m_s is not None:
            iterate = replace(iterate, delta_v=problem.earlier_m_s)
        pattern = problem.enabled.copy()
        for row in range(len(pattern)):
            found = Gathering(iterate, row, self._rules)
            layout = found.layout(found.burns)
            pattern[row, :, :3] &= layout.enabled | layout.has_room[:, None]
        return pattern

    def _options(self, trial: ScpResult, row: int) -> list[Layout]:
        """Return layouts to try: without faint burns, with all, and with others left out."""
        found = Gathering(trial.iterate, row, self._rules)
        faint = [b for b in found.weak if found.size_m_s(b) < found.least_m_s(b) / 2]
        strong = [b for b in found.burns if b not in faint]
        options = [found.layout(each) for each in [strong, found.burns][: 1 + bool(faint)]]
        if 0 < len(options[0].burns) < len(strong):
            # The largest burns need not be the ones that can do the work alone.
            kept = range(len(options[0].burns))[::-1][:_MOST_SWAPS]
            options += [found.layout([*strong[:k], *strong[k + 1 :], strong[k]]) for k in kept]
        return options

    def _has_weak(self, trial: ScpResult) -> Mask:
        rows = range(len(self._scores))
        return np.array([bool(Gathering(trial.iterate, row, self._rules).weak) for row in rows])

    def _try(self, trial: ScpResult | Array, layouts: list[Layout]) -> None:
        """Keep each layout that does better, and close the search of those who do well."""
        result = self._fixed(trial, layouts)
        if result.failure:
            return
        problem, faults_m = result.problem, self._faults_m(result)
        scores = (
            self._costs(result)
            + faults_m * result.iterate.settings.cut_weight / problem.time_scale_s
        )
        is_same = [new is old for new, old in zip(layouts, self._layouts, strict=True)]
        for row in np.flatnonzero((scores < self._scores) | is_same).tolist():
            self._scores[row], self._layouts[row], self._sources[row] = (
                scores[row],
                layouts[row],
                result,
            )
        # A controller plans again soon, so one more least burn is no reason to search on.
        least = self._rules.levels_n * self._rules.shortest_s / problem.fleet.mass_kg
        enough = _GOOD_ENOUGH * self._costs(self._relaxed) + least * (problem.history is not None)
        self._is_open &= (scores > enough) | (faults_m > 0)

    def _fixed(self, start: ScpResult | Array, layouts: list[Layout]) -> ScpResult:
        """Return the plan of these burns and no others, from a trial or from earlier commands."""
        problem, settings = self._relaxed.problem, self._relaxed.iterate.settings
        pattern, floors = problem.enabled.copy(), np.zeros(problem.enabled.shape)
        pattern[..., :3] &= [each.enabled for each in layouts]
        floors[..., :3] = [each.floors for each in layouts]
        rules, burns = self._rules, tuple(each.burns for each in layouts)
        pulses = (
            Pulses(burns, rules.levels_n, rules.one_at_a_time) if rules.levels_n.any() else None
        )
        fixed = replace(problem, pattern=pattern, floors=floors * pattern, modulation=pulses)
        settings = replace(settings, max_solves=settings.max_replanning_solves)
        if isinstance(start, ScpResult):
            start = self._reopened(start, start.iterate.spent_m_s > 0)
        else:  # With so little freedom left, a solve could pay dearly for a slight gain.
            first = first_iterate(fixed, settings, start)
            first = replace(first, due=first.misses_m > _KEPT_TOLERANCE * problem.tolerance_m)
            start = ScpResult(problem=fixed, iterate=first, effort=self._effort)
        result = solve(fixed, settings, start)
        self._effort = result.effort
        return result

    def _reopened(self, result: ScpResult, due: Mask) -> ScpResult:
        iterate = replace(result.iterate, setbacks=0 * result.iterate.setbacks)
        return replace(result, iterate=iterate, effort=self._effort).reopened(due)

    def _costs(self, result: ScpResult) -> Array:
        iterate = result.iterate
        return iterate.spent_m_s + _MISS_WEIGHT * iterate.misses_m / result.problem.time_scale_s

    def _faults_m(self, result: ScpResult) -> Array:
        """Return by how much more than the relaxed plan each deputy misses, or breaks a limit."""
        problem, count = result.problem, len(self._unavoidable_m)
        faults = np.maximum(result.iterate.misses_m - _USED_TOLERANCE * problem.tolerance_m, 0)
        for rows in result.rows:
            faults += rows.cuts.by_deputy(rows.cuts.breaches_m, count) + rows.excess_m
        return np.asarray(np.maximum(faults - _GOOD_ENOUGH * self._unavoidable_m, 0))


def _loneliness(plan: ScpResult) -> Array:
    """Return (deputies, steps, inputs): 1 where no thrust is near, and less where much is."""
    iterate, edges = plan.iterate, plan.problem.grid.edges_s
    sizes, middles = plan.problem.fleet.sizes(iterate.delta_v), (edges[1:] + edges[:-1]) / 2
    reach_s = _NEAR_RAD / turn_rate_rad_s(iterate)
    before, after = (np.searchsorted(middles, middles + each) for each in (-reach_s, reach_s))
    so_far = np.cumsum(np.pad(sizes, ((0, 0), (1, 0), (0, 0))), axis=1)
    near = sizes + so_far[:, after] - so_far[:, before]
    small = np.maximum(_SMALL_SHARE * near.max(axis=(1, 2), keepdims=True), 1e-300)
    return np.asarray(small / (near + small))


def _fault(rules: BurnRules) -> str:
    remedies = {
        "raise max_burns_per_day": rules.most_per_day < np.inf,
        "lower min_burn_s": rules.shortest_s.any(),
        "use more steps": True,
        "allow more time, thrust or tolerance_m": True,
    }
    remedy = ", or ".join(each for each in remedies if remedies[each])
    return f"found no plan that keeps the limits on burns; {remedy}"
