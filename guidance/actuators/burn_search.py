"""Searches for a deputy's cheapest set of burns that are each at least the minimum.

It is a narrow branch and bound. A pattern closes some thrusters in some steps, and holds others on
by a half-space along their direction, which implies the minimum. A weak burn branches into being
held, or closed together with its neighbours in time, to which it would otherwise just move.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.scp.batches import solve_subproblem
from guidance.scp.engine import ScpResult

_BEAM, _BRANCHES, _DEPTH, _DIVE_EVERY = 3, 2, 16, 3
_MOST_HELD_AT_ONCE = 3
_GOOD_ENOUGH = 1.02
_NEIGHBOURS_SHARE = 0.08
# Burns are held this much above the minimum, because mass and correction still move them a little.
_HEADROOM = 1e-3
_ZERO_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Pattern:
    enabled: Mask
    floors: Array
    delta_v: Array
    """Its solution; until it is solved, its parent's."""
    cost: float = np.inf


class BurnSearch:
    """For one deputy of a solved plan, with every other path held as it is."""

    def __init__(self, plan: ScpResult, row: int, least_m_s: Array) -> None:
        self._plan, self._row, self._problem = plan, row, plan.problem
        self.effort = plan.effort
        delta_v, floors = plan.iterate.delta_v[row], plan.problem.floors
        self._least = least_m_s[:, None]
        self._floor = np.minimum(least_m_s * (1 + _HEADROOM), plan.iterate.bounds_m_s[row])[:, None]
        self._fleet = plan.problem.fleet.take(np.array([row]))
        self._best: Pattern | None = None
        held = np.zeros_like(delta_v) if floors is None else floors[row]
        self._root = Pattern(plan.problem.enabled[row], held, delta_v, self._cost(delta_v))

    def best(self) -> tuple[Mask, Array] | None:
        """Return the enabled components and the floors that keep the best burns as SCP goes on."""
        beam = [self._root]
        for depth in range(_DEPTH):
            self._explore(beam, self._roundings)
            if depth % _DIVE_EVERY == 0 and self._is_hopeful(beam[0]):
                self._dive(beam[0])
            children = self._explore(list(filter(self._is_hopeful, beam)), self._branches)
            distinct = {round(each.cost / self._root.cost, 6): each for each in children}
            beam = sorted(distinct.values(), key=self._estimate)[:_BEAM]
            if not beam:
                break
        if self._best is None:
            return None
        burning = self._shares(self._best.delta_v) > 0
        return self._best.enabled & burning, self._held(self._best, burning).floors

    def _is_hopeful(self, pattern: Pattern) -> bool:
        return self._best is None or pattern.cost * _GOOD_ENOUGH < self._best.cost

    def _explore(
        self, parents: list[Pattern], grow: Callable[[Pattern], Iterator[Pattern]]
    ) -> list[Pattern]:
        """Solve the children, note the best with no weak burn, and return the hopeful others."""
        children = self._solve([child for parent in parents for child in grow(parent)])
        for child in children:
            if not len(self._weak(child)) and (self._best is None or child.cost < self._best.cost):
                self._best = child
        return [child for child in children if len(self._weak(child)) and self._is_hopeful(child)]

    def _dive(self, pattern: Pattern) -> None:
        """Keep holding the weak burns. The steps stay open, so this seldom fails to finish."""

        def hold_weak(parent: Pattern) -> Iterator[Pattern]:
            held = np.zeros(self._shares(parent.delta_v).shape, dtype=bool)
            held[tuple(self._weak(parent)[:_MOST_HELD_AT_ONCE].T)] = True
            yield self._held(parent, held)

        parents = [pattern]
        while parents:
            parents = self._explore(parents, hold_weak)

    def _shares(self, delta_v: Array) -> Array:
        """Return each thruster's burn over the minimum, (steps, thrusters)."""
        sizes = self._fleet.sizes(delta_v[None])[0, :, : 3 if self._fleet.per_axis[0] else 1]
        return np.asarray(
            np.divide(sizes, self._least, np.zeros_like(sizes), where=self._least > 0)
        )

    def _weak(self, pattern: Pattern) -> Array:
        """Return the step and thruster of each weak burn, strongest first."""
        shares = self._shares(pattern.delta_v)
        weak = (shares > 0) & (shares < 1 - _ZERO_SHARE)
        return np.asarray(np.argwhere(weak)[np.argsort(-shares[weak], kind="stable")])

    def _cost(self, delta_v: Array) -> float:
        sizes = self._shares(delta_v) * self._least
        return float((sizes ** (2 if self._problem.objective == "energy" else 1)).sum())

    def _estimate(self, pattern: Pattern) -> float:
        """Guess the cost once every weak burn is mended: about one more minimum burn each."""
        shares = self._shares(pattern.delta_v)
        return pattern.cost * (1 + len(self._weak(pattern)) / max(shares.sum(), 1e-300))

    def _held(self, pattern: Pattern, held: Mask) -> Pattern:
        sizes = self._shares(pattern.delta_v) * self._least
        along = np.divide(pattern.delta_v, sizes, np.zeros_like(pattern.delta_v), where=sizes > 0)
        return replace(pattern, floors=np.where(held, along * self._floor, pattern.floors))

    def _roundings(self, pattern: Pattern) -> Iterator[Pattern]:
        """Hold the strong burns and some weak ones, and close all else: no weak burn can remain."""
        shares, weak = self._shares(pattern.delta_v), self._weak(pattern)
        for count in sorted({round(shares[tuple(weak.T)].sum()), len(weak)}):
            held = shares > 0
            held[tuple(weak[count:].T)] = False
            yield replace(self._held(pattern, held), enabled=pattern.enabled & held)

    def _branches(self, pattern: Pattern) -> Iterator[Pattern]:
        shares, weak = self._shares(pattern.delta_v), self._weak(pattern)
        reach = max(round(_NEIGHBOURS_SHARE * len(shares)), 1)
        for step, thruster in weak[np.unique(np.linspace(0, len(weak) - 1, _BRANCHES).astype(int))]:
            own = np.zeros(shares.shape, dtype=bool)
            own[step, thruster] = True
            yield self._held(pattern, own)
            own[max(step - reach, 0) : step + reach + 1, thruster] = True
            yield replace(pattern, enabled=pattern.enabled & ~(own & (shares < 1 - _ZERO_SHARE)))

    def _solve(self, patterns: list[Pattern]) -> list[Pattern]:
        """Return the patterns that can arrive, each with its solution and cost."""
        if not patterns:
            return []
        problem, iterate, copies = self._problem, self._plan.iterate, np.arange(len(patterns))
        step = solve_subproblem(
            problem,
            iterate,
            self._plan.rows,
            np.full_like(copies, self._row),
            copies,
            problem.miss_weight,
            iterate.settings.solver,
            (np.array([p.enabled for p in patterns]), np.array([p.floors for p in patterns])),
        )
        self.effort += step.effort
        slacks_m = np.zeros(len(patterns))
        for placed, own in zip(step.subproblem.placed, step.answer.cut_slacks_m, strict=True):
            np.add.at(slacks_m, placed.members, np.maximum(own, 0))
        penalties = iterate.settings.cut_weight * slacks_m / problem.time_scale_s
        solved = []
        for copy in np.flatnonzero(step.solved):
            delta_v = step.answer.delta_v[copy]
            delta_v = np.where(self._shares(delta_v) > _ZERO_SHARE, delta_v, 0.0)
            cost = self._cost(delta_v) + penalties[copy]
            solved.append(replace(patterns[copy], delta_v=delta_v, cost=cost))
        return solved
