"""Tries a second start, on the other side of a forbidden region.

SCP stays on the side that its first cuts chose, and the nearer side need not be the cheaper one.
"""

from dataclasses import replace

from guidance.scp.cut_pool import mirrored
from guidance.scp.engine import ScpResult, solve
from guidance.scp.ocp import Ocp

# Under this many times the relaxation's fuel, too little is left to win.
_DEAR = 1.1


def solve_over_sides(problem: Ocp, relaxed: ScpResult) -> ScpResult:
    """Go on from the solved relaxation with every constraint, and return the better of two starts.

    The effort counts both.
    """
    settings = relaxed.iterate.settings
    first = solve(problem, settings, relaxed)
    if first.failure or _fuel_m_s(first) <= _DEAR * _fuel_m_s(relaxed):
        return first
    constraints = tuple(map(mirrored, problem.constraints, first.rows))
    if all(new is old for new, old in zip(constraints, problem.constraints, strict=True)):
        return first
    start = replace(relaxed, history=first.history, effort=first.effort)
    second = solve(replace(problem, constraints=constraints), settings, start)
    if _fuel_m_s(second) < _fuel_m_s(first):
        return second
    # The history must end on the plan.
    return replace(first, effort=second.effort)


def _fuel_m_s(result: ScpResult) -> float:
    arrives = result.converged and not result.iterate.unreachable.any()
    return float(result.iterate.spent_m_s.sum()) if arrives else float("inf")
