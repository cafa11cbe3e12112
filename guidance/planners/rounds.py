"""One round of SCP: build the programs of the deputies whose turn it is, solve, and fly."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dynamics.arrays import Indices, Mask
from dynamics.models import rocket
from guidance.convex.backends import bounding_solver
from guidance.convex.builder import HalfSpaces, Subproblems
from guidance.convex.extension import DeputyVariables, Extension, constraints_and_cost
from guidance.convex.parallel import solve_all
from guidance.convex.program import Solution
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Draft, Unsolved
from guidance.planners.walls import Walls
from guidance.results import SolverEffort

# When a goal cannot be met, a miss costs this many times its natural delta-v: less than a wall.
_FALLBACK_PRICE = 300.0
_DEPUTY_STEPS_PER_BATCH = 40_000


@dataclass
class Rounds:
    """Solves rounds for one draft, and counts the work."""

    draft: Draft
    solver: str = "clarabel"
    executor: Executor | None = None
    extend: Extension | None = None
    solves: int = field(default=0, init=False)
    solver_iterations: int = field(default=0, init=False)
    build_s: float = field(default=0.0, init=False)
    solver_s: float = field(default=0.0, init=False)
    largest: tuple[int, int, int] = field(default=(0, 0, 0), init=False)
    """The variables, constraints and nonzeros of the largest program."""

    @property
    def effort(self) -> SolverEffort:
        return SolverEffort(self.build_s, self.solver_s, self.solver_iterations, *self.largest)

    def solve(
        self, rows: Indices, programs: Indices, walls: Walls, bodies: Bodies | None
    ) -> tuple[Mask, float]:
        """Update the draft and the walls' duals. Returns who is unsettled, and the worst defect."""
        unsettled, worst = np.zeros(len(self.draft.everyone), dtype=bool), 0.0
        price = self.draft.transfer.soft_price
        pending = [(rows[at], programs[at], price, self.solver) for at in self._batches(programs)]
        while pending:
            rows, programs, price, solver = pending.pop()
            programs = np.unique(programs, return_inverse=True)[1]
            began = time.perf_counter()
            touched, half_spaces = self.half_spaces(rows, walls, bodies)
            legs = self.draft.legs(rows, programs, price)
            subproblems = Subproblems(self.draft.transfer, legs, half_spaces)
            self.build_s += time.perf_counter() - began
            solutions = self.solutions(subproblems, rows, programs, solver)
            solved = np.array([solution.status == "solved" for solution in solutions])[programs]
            if not solved.all():
                first = programs[~solved][0]
                if price is not None:
                    failure = solutions[first]
                    raise Unsolved(rows[programs == first], failure.status, failure.detail)
                # OSQP can prove a goal out of reach, but stalls on how near one can come.
                if solver == "osqp" and all(each.status != "failed" for each in solutions):
                    solver = bounding_solver(solver)
                pending.append((rows[~solved], programs[~solved], _FALLBACK_PRICE, solver))
            if solved.any():
                answer, rows = subproblems.answer(solutions), rows[solved]
                walls.duals[touched] = np.nan_to_num(answer.half_space_duals)
                walls.slacks_m[touched] = np.nan_to_num(answer.slacks_m)
                self.draft.duals[rows] = answer.arrival_duals[solved]
                # A polish knows nothing of a user's constraints.
                unsettled[rows], defect = self.draft.adopt(
                    rows, answer.delta_v[solved], soft=price is not None, polish=not self.extend
                )
                worst = max(worst, defect)
        return unsettled, worst

    def _batches(self, programs: Indices) -> Iterator[Indices]:
        """Split between programs, to bound the memory that building takes."""
        size = max(_DEPUTY_STEPS_PER_BATCH // self.draft.delta_v.shape[1], 1)
        batch = np.searchsorted(programs, programs) // size
        yield from np.split(np.arange(len(programs)), np.flatnonzero(np.diff(batch)) + 1)

    def half_spaces(
        self, rows: Indices, walls: Walls, bodies: Bodies | None
    ) -> tuple[Indices, HalfSpaces]:
        if bodies is not None and len(walls):
            leg_of_owner = np.full(len(self.draft.everyone) + 1, -1)
            leg_of_owner[rows] = np.arange(len(rows))
            legs = leg_of_owner[bodies.owners]
            touched = np.flatnonzero((legs[walls.pairs] >= 0).any(axis=1))
            if len(touched):
                return touched, walls.take(touched).half_spaces(bodies, self.draft, legs)
        none = np.empty((0, 2), dtype=np.int64)
        gradients = np.empty((0, 2, *self.draft.delta_v.shape[1:]))
        return none[:, 0], HalfSpaces(none, gradients, np.empty(0))

    def solutions(
        self,
        subproblems: Subproblems,
        rows: Indices | None = None,
        programs: Indices | None = None,
        solver: str | None = None,
    ) -> Sequence[Solution]:
        """Solve and count. Given its legs' deputies and programs, add the user's constraints."""
        began = time.perf_counter()
        if self.extend is None or rows is None:
            solutions = solve_all(subproblems.programs, solver or self.solver, self.executor)
        else:
            from guidance.convex.cvxpy_backend import solve_with_cvxpy

            extended = partial(self._extended, subproblems, rows)
            solutions = [
                solve_with_cvxpy(program, partial(extended, np.flatnonzero(programs == number)))
                for number, program in enumerate(subproblems.programs)
            ]
        self.solver_s += time.perf_counter() - began
        self.solves += len(solutions)
        self.solver_iterations += sum(solution.iterations for solution in solutions)
        sizes = ((len(p.linear), len(p.bound), len(p.matrix.data)) for p in subproblems.programs)
        self.largest = max(self.largest, *sizes)
        return solutions

    def _extended(
        self, subproblems: Subproblems, rows: Indices, legs: Indices, x: Any
    ) -> tuple[list[Any], Any]:
        assert self.extend is not None
        draft, transfer = self.draft, self.draft.transfer
        masses = rocket.mean_masses_kg(transfer.fleet, draft.delta_v)
        deputies = {
            int(row): DeputyVariables(
                subproblems.expression(leg, x),
                transfer.response,
                transfer.arrival,
                draft.delta_v[row],
                draft.paths[row],
                masses[row],
            )
            for leg, row in zip(legs, rows[legs], strict=True)
        }
        constraints, cost = constraints_and_cost(self.extend, deputies)
        return constraints, cost / subproblems.cost_unit(legs[0])
