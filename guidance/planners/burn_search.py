"""Searches for a deputy's cheapest set of burns that are each at least the minimum.

It is a narrow branch and bound. A pattern closes some thrusters in some steps, and holds others on
by a half-space along their direction, which implies the minimum. A weak burn branches into being
held, or closed together with its neighbours in time, to which it would otherwise just move.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.convex.builder import SLACK_PRICE, HalfSpaces, Subproblems
from guidance.planners.scp import Scp

_BEAM, _BRANCHES, _DEPTH, _DIVE_EVERY = 3, 2, 16, 3
_MOST_HELD_AT_ONCE = 3
_GOOD_ENOUGH = 1.02
_NEIGHBOURS_SHARE = 0.08
# Burns are held this much above the minimum, because mass and polish still move them a little.
_HEADROOM = 1e-3
_DUST = 1e-4


@dataclass(frozen=True, eq=False)
class Pattern:
    enabled: Mask
    floors: Array
    delta_v: Array
    """Its solution; until it is solved, its parent's."""
    cost: float = np.inf


class BurnSearch:
    """For one deputy of a solved draft, with every other path held as it is."""

    def __init__(self, scp: Scp, row: int, least_m_s: Array) -> None:
        self._scp, self._rows, draft = scp, np.array([row]), scp.draft
        self._least = least_m_s[:, None]
        self._floor = np.minimum(least_m_s * (1 + _HEADROOM), draft.caps[row])[:, None]
        self._per_axis = bool(scp.transfer.fleet.per_axis[row])
        self._walls = scp.rounds.half_spaces(self._rows, scp.walls, scp.bodies)[1]
        self._best: Pattern | None = None
        delta_v = draft.delta_v[row]
        self._root = Pattern(draft.enabled[row], draft.floors[row], delta_v, self._cost(delta_v))

    def best(self) -> Pattern | None:
        beam = [self._root]
        for depth in range(_DEPTH):
            self._explore(beam, self._roundings)
            if depth % _DIVE_EVERY == 0 and self._is_hopeful(beam[0]):
                self._dive(beam[0])
            children = self._explore(list(filter(self._is_hopeful, beam)), self._branches)
            distinct = {round(each.cost / self._root.cost, 6): each for each in children}
            beam = sorted(distinct.values(), key=self._outlook)[:_BEAM]
            if not beam:
                break
        return self._best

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
        sizes = self._scp.draft.sizes(self._rows, delta_v[None])[0, :, : 3 if self._per_axis else 1]
        return np.asarray(
            np.divide(sizes, self._least, np.zeros_like(sizes), where=self._least > 0)
        )

    def _weak(self, pattern: Pattern) -> Array:
        """Return the step and thruster of each weak burn, strongest first."""
        shares = self._shares(pattern.delta_v)
        weak = (shares > 0) & (shares < 1 - _DUST)
        return np.asarray(np.argwhere(weak)[np.argsort(-shares[weak], kind="stable")])

    def _cost(self, delta_v: Array) -> float:
        sizes = self._shares(delta_v) * self._least
        return float((sizes ** (2 if self._scp.transfer.objective == "energy" else 1)).sum())

    def _outlook(self, pattern: Pattern) -> float:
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
            yield replace(pattern, enabled=pattern.enabled & ~(own & (shares < 1 - _DUST)))

    def _solve(self, patterns: list[Pattern]) -> list[Pattern]:
        """Return the patterns that can arrive, each with its solution and cost."""
        if not patterns:
            return []
        scp, walls, programs = self._scp, self._walls, np.arange(len(patterns))
        rows = np.repeat(self._rows, len(patterns))
        legs = replace(
            scp.draft.legs(rows, programs, scp.transfer.soft_price),
            enabled=np.array([each.enabled for each in patterns]),
            floors=np.array([each.floors for each in patterns]),
        )
        program, wall = np.indices((len(patterns), len(walls.bounds))).reshape(2, -1)
        sides = np.where(walls.legs[wall] >= 0, program[:, None], -1)
        copies = HalfSpaces(sides, walls.gradients[wall], walls.bounds[wall])
        built = Subproblems(scp.transfer, legs, copies)
        solutions = scp.rounds.solutions(built)
        answer = built.answer(solutions)
        slack_m = np.bincount(program, np.maximum(answer.slacks_m, 0), len(patterns))
        solved = []
        for pattern, solution, delta_v, slack in zip(
            patterns, solutions, answer.delta_v, slack_m, strict=True
        ):
            if solution.status == "solved":
                delta_v = np.where(self._shares(delta_v) > _DUST, delta_v, 0.0)
                cost = self._cost(delta_v) + SLACK_PRICE * slack / scp.transfer.time_scale_s
                solved.append(replace(pattern, delta_v=delta_v, cost=cost))
        return solved

    def closed(self, pattern: Pattern) -> tuple[Mask, Array]:
        """Return the steps and floors that keep a found pattern as SCP goes on."""
        burning = self._shares(pattern.delta_v) > 0
        return pattern.enabled & burning, self._held(pattern, burning).floors
