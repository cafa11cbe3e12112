"""Solves programs on all cores, or on a caller's executor, with the same result as on one."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from itertools import pairwise

from dynamics.threads import in_threads, usable_cores
from guidance.convex.backends import solve
from guidance.convex.program import Batch, Program, Solution
from guidance.convex.structured import solve_structured

# Under this many matrix entries in all, handing work over takes longer than doing it.
_WORTH_SHARING = 3_000
_ENTRIES_PER_TASK = 30_000
_STRUCTURED_ENTRIES_PER_TASK = 150_000


def solve_all(batch: Batch, solver: str, executor: Executor | None = None) -> list[Solution]:
    """Solve each program. Clarabel takes those that the structured solver leaves."""
    if solver != "structured":
        return _solve_apart(list(batch), solver, executor)
    count = len(batch.values) // _STRUCTURED_ENTRIES_PER_TASK + 1
    count = min(len(batch), max(count, usable_cores()) if executor else count)
    ends = [len(batch) * task // count for task in range(count + 1)]
    parts = [batch.part(*span) for span in pairwise(ends)] if count > 1 else [batch]
    done = (
        executor.map(solve_structured, parts) if executor else in_threads(solve_structured, parts)
    )
    found = [each for part in done for each in part]
    left = [batch[number] for number, each in enumerate(found) if each is None]
    others = iter(_solve_apart(left, "clarabel", executor) if left else ())
    return [each or next(others) for each in found]


def _solve_apart(
    programs: Sequence[Program], solver: str, executor: Executor | None
) -> list[Solution]:
    entries = sum(program.matrix.nnz for program in programs)
    if executor is None and (solver != "clarabel" or entries < _WORTH_SHARING):
        return _solve_each(solver, programs)
    count = min(len(programs), max(usable_cores(), entries // _ENTRIES_PER_TASK))
    tasks = [programs[first::count] for first in range(count)]
    work = partial(_solve_each, solver)
    done = list(executor.map(work, tasks)) if executor else in_threads(work, tasks)
    return [done[number % count][number // count] for number in range(len(programs))]


def _solve_each(solver: str, programs: Sequence[Program]) -> list[Solution]:
    return [solve(program, solver) for program in programs]
