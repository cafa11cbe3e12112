"""The convex half of an iteration: build the subproblems, and solve them."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from dynamics.arrays import Indices, Mask
from guidance.convex.backends import bounding_solver
from guidance.convex.parallel import solve_all
from guidance.convex.program import Batch, Solution
from guidance.records.figures import SolverEffort
from guidance.scp.decomposition import renumbered
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.rows import Rows
from guidance.scp.subproblem import Answer, Subproblem

_DEPUTY_STEPS_PER_BATCH = 40_000


class Unsolved(Exception):
    """SCP cannot go on: a program is "infeasible" or "failed" even with its goals soft, or a
    path "diverged" beyond the reach of any linearization."""

    def __init__(self, deputies: Indices, status: str, detail: str = "") -> None:
        super().__init__(deputies, status, detail)
        self.deputies, self.status, self.detail = deputies, status, detail


@dataclass(frozen=True, eq=False)
class SolvedBatch:
    """A subproblem and what came of it."""

    subproblem: Subproblem
    solutions: Sequence[Solution]
    answer: Answer
    is_soft: bool
    effort: SolverEffort

    @cached_property
    def solved(self) -> Mask:
        """Which members' programs were solved."""
        is_solved = np.array([solution.status == "solved" for solution in self.solutions])
        return np.asarray(is_solved[self.subproblem.programs])


def solve_subproblems(
    problem: Ocp, reference: Iterate, rows: Sequence[Rows], deputies: Indices, programs: Indices
) -> Iterator[SolvedBatch]:
    """Solve in batches that bound the memory. A goal out of reach is tried again as a soft one."""
    size = max(_DEPUTY_STEPS_PER_BATCH // len(problem.open_steps), 1)
    parts = [np.arange(len(programs))]
    if len(programs) > size:
        starts = np.flatnonzero(np.diff(np.searchsorted(programs, programs) // size)) + 1
        parts = np.split(parts[0], starts)
    settings = reference.settings
    pending = [(at, problem.miss_weight, settings.solver) for at in parts]
    while pending:
        at, weight, solver = pending.pop()
        numbers = renumbered(programs[at])
        batch = _solve_subproblem(problem, reference, rows, deputies[at], numbers, weight, solver)
        yield batch
        if (solved := batch.solved).all():
            continue
        if weight is not None:
            first = numbers[~solved][0]
            failure = batch.solutions[first]
            raise Unsolved(deputies[at][numbers == first], failure.status, failure.detail)
        # OSQP can prove a goal out of reach, but stalls on how near one can come.
        if solver == "osqp" and all(each.status != "failed" for each in batch.solutions):
            solver = bounding_solver(solver)
        pending.append((at[~solved], settings.shortfall_weight, solver))


def _solve_subproblem(
    problem: Ocp,
    reference: Iterate,
    rows: Sequence[Rows],
    deputies: Indices,
    programs: Indices,
    miss_weight: float | None,
    solver: str,
) -> SolvedBatch:
    """Build and solve one `Subproblem`. This changes nothing."""
    began = time.perf_counter()
    subproblem = Subproblem(reference, deputies, programs)
    for each in rows:
        each.add_to(subproblem)
    subproblem.add_conditions(miss_weight)
    subproblem.add_cost()
    for actuator in problem.actuators:
        actuator.constrain(subproblem)
    conic = subproblem.finish()
    built = time.perf_counter()
    if subproblem.additions:
        solutions = _solve_with_additions(subproblem, conic)
    else:
        solutions = solve_all(conic, solver, reference.settings.executor)
    effort = SolverEffort(
        built - began,
        time.perf_counter() - built,
        sum(solution.iterations for solution in solutions),
        *conic.largest,
    )
    answer = subproblem.answer(solutions)
    batch = SolvedBatch(subproblem, solutions, answer, miss_weight is not None, effort)
    if observer := reference.settings.observer:
        observer(batch)
    return batch


def _solve_with_additions(subproblem: Subproblem, conic: Batch) -> list[Solution]:
    from guidance.convex.cvxpy_backend import solve_with_cvxpy

    def added(number: int, x: Any) -> tuple[list[Any], Any]:
        members = np.flatnonzero(subproblem.programs == number)
        parts = [addition(members, x) for addition in subproblem.additions]
        cost = sum(cost for _, cost in parts) / subproblem.cost_unit(members[0])
        return [each for constraints, _ in parts for each in constraints], cost

    return [solve_with_cvxpy(each, partial(added, number)) for number, each in enumerate(conic)]
