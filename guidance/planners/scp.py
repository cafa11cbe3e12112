"""Sequential convex programming (Apa, section 6.3), with keep-out in continuous time."""

from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.extension import Extension
from guidance.convex.transfer import Transfer
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Draft
from guidance.planners.rounds import Rounds
from guidance.planners.stalls import Stalls
from guidance.planners.turns import Turns, together
from guidance.planners.walls import Walls, new_walls, turned_walls, twins
from guidance.progress import report_progress
from guidance.results import Iteration

MAX_SOLVES_EACH = 60
# Until a deputy has been solved this often, it may drop walls and move for fuel alone.
_EXPLORING_SOLVES = 6
_WORTHWHILE_SAVING = 2e-3
_MANY_WALLS, _WHOLE_CROWD_SOLVES = 300, 8
_HOPELESS_SOLVES = 4


@dataclass
class Scp:
    """One run. Call `arrive`, then `keep_clear`; the commands are in `draft`.

    `delta_v` is a warm start. A solver failure raises `Unsolved`.
    """

    transfer: Transfer
    turns: Turns = together
    solver: str = "clarabel"
    executor: Executor | None = None
    extend: Extension | None = None
    delta_v: Array | None = None
    max_solves_each: int = MAX_SOLVES_EACH
    history: list[Iteration] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        self.draft = Draft(self.transfer, self.delta_v)
        self.rounds = Rounds(self.draft, self.solver, self.executor)
        self.walls = self.breaches = Walls.none()
        self.bodies: Bodies | None = None
        self.broadcasts, self._all_met = 0, True
        self.unsettled = np.zeros(len(self.transfer.fleet), dtype=bool)

    def arrive(self) -> bool:
        """Solve each deputy alone, without keep-out. Returns whether all settled."""
        draft, stale = self.draft, self.transfer.has_goal.copy()
        shortfalls = np.zeros(len(stale), dtype=np.int64)
        for _ in range(self.max_solves_each):
            if not stale.any():
                break
            rows = np.flatnonzero(stale)
            stale = self._round(rows, np.arange(len(rows)))
            if self.transfer.soft_price is None:
                # Falling mass may yet bring the goal within reach.
                shortfalls[rows] += draft.short[rows]
                stale = np.where(draft.short, shortfalls < _HOPELESS_SOLVES, stale)
        self.unsettled = stale
        return not stale.any()

    def keep_clear(self, stale: Mask | None = None, max_solves_each: int | None = None) -> bool:
        """Move deputies until every distance limit holds. Returns whether that was reached.

        The deputies in `stale` are solved again whether or not they are in anyone's way.
        """
        most = max_solves_each or self.max_solves_each
        draft, count = self.draft, len(self.draft.everyone)
        self.rounds.extend = self.extend
        self._stalls = Stalls(tries_other_sides=self.transfer.soft_price is None)
        stale = np.full(count, self.extend is not None) if stale is None else stale.copy()
        solves, last_moved = np.zeros(count, dtype=np.int64), np.full(count, -1.0)
        if self.transfer.clearance.applies:
            self.bodies = self.bodies or Bodies(self.transfer)
            self._renew_walls(draft.everyone, solves)
        while True:
            needed = stale | self.in_breach
            wanted = needed | (self._could_save() & (solves < _EXPLORING_SOLVES))
            wanted &= solves < most
            if not wanted.any() or self._stalls.hopeless or (solves[needed] >= most).any():
                self.unsettled = stale
                return not needed.any()
            links = self._links(wanted, solves)
            rows, programs = self.turns(wanted, links, last_moved + self._reluctance())
            stale[rows] = self._round(rows, programs, solves)[rows]
            if self.transfer.soft_price is None:
                stale[rows] |= draft.short[rows] & (solves[rows] < 2 * _HOPELESS_SOLVES)
            solves[rows] += 1
            last_moved[rows] = len(self.history)

    def _round(self, rows: Indices, programs: Indices, solves: Indices | None = None) -> Mask:
        draft, solves_before = self.draft, self.rounds.solves
        before, half_spaces = draft.paths[rows, :, :3], len(self.walls)
        unsettled, defect = self.rounds.solve(rows, programs, self.walls, self.bodies)
        step = np.sqrt(((draft.paths[rows, :, :3] - before) ** 2).sum(axis=2).max())
        if solves is not None and self.bodies:
            self._renew_walls(rows, solves)
        self.broadcasts += len(rows)
        iteration = Iteration(
            delta_v_m_s=float(draft.spent_m_s.sum()),
            step_m=float(step),
            defect_m=defect,
            intrusion_m=float(self.breaches.intrusions_m.max(initial=0)),
            half_spaces=half_spaces,
            solves=self.rounds.solves - solves_before,
        )
        self.history.append(iteration)
        report_progress("planning", len(self.history))
        return unsettled

    def _renew_walls(self, moved: Indices, solves: Indices) -> None:
        bodies = self.bodies
        assert bodies is not None
        bodies.follow(self.draft, moved)
        new, old = new_walls(bodies), turned_walls(self.walls, bodies)
        self.breaches = new.take(new.intrusions_m > 0)
        # What turning the binding walls toward the paths would save, to first order.
        self._savings = np.zeros(len(solves) + 1)
        is_met = old.slacks_m < old.aims_m - old.limits_m
        self._all_met = bool(is_met.all())
        room = np.maximum(old.distances_m - old.aims_m, 0) * old.duals * is_met
        np.add.at(self._savings, bodies.owners[old.pairs], room[:, None])
        exploring = np.append(solves < _EXPLORING_SOLVES, True)[bodies.owners[old.pairs]].all(
            axis=1
        )
        is_idle = old.duals * self.transfer.time_scale_s < 1e-4
        renewed = old.take(~(twins(old, new, bodies) | (is_idle & exploring))).join(new)
        self.walls = self._stalls.review(old, self.breaches, renewed, bodies)
        self.walls.slacks_m[:] = 0

    @property
    def in_breach(self) -> Mask:
        owns = np.zeros(len(self.draft.everyone) + 1, dtype=bool)
        if self.bodies:
            owns[self.bodies.owners[self.breaches.pairs]] = True
        return owns[:-1]

    def _could_save(self) -> Mask:
        if self.bodies is None:
            return np.zeros_like(self.unsettled)
        spent = self.draft.spent_m_s
        return np.asarray(self._savings[:-1] > _WORTHWHILE_SAVING * np.maximum(spent, spent.mean()))

    def _links(self, wanted: Mask, solves: Indices) -> Indices:
        """Return the pairs of deputies that share a wall, and so move together or by turns.

        A dense crowd, solved whole, slides on for a little fuel and makes slight new breaches
        each time. So in the end those who are clear hold still, as long as the others can cope.
        """
        owners = self.bodies.owners[self.walls.pairs] if self.bodies else self.walls.pairs
        links = owners[(owners >= 0).all(axis=1)]
        if len(links) > _MANY_WALLS and solves.max() >= _WHOLE_CROWD_SOLVES and self._all_met:
            return links[wanted[links].all(axis=1)]
        return links

    def _reluctance(self) -> Array:
        """Return, below 1, how late each deputy yields: one with no slot only when it must."""
        if self.transfer.objective == "balanced":
            shares = self.transfer.propellant_shares(self.draft.everyone, self.draft.spent_m_s)[0]
            return np.asarray(shares / (1 + shares))
        return np.where(self.transfer.has_goal, 0.0, 0.5)
