"""Tries a second start, on the other side of a forbidden region.

SCP stays on the side that its first cuts chose, and the nearer side need not be the cheaper one.
"""

from dataclasses import replace

from guidance.scp.cut_pool import mirrored
from guidance.scp.engine import ScpResult, solve
from guidance.scp.ocp import Ocp

# Under this many times the relaxation's objective, too little is left to win.
_DEAR = 1.1


def solve_over_sides(problem: Ocp, relaxed: ScpResult) -> ScpResult:
    """Go on from the solved relaxation with every constraint, and return the better of two starts.

    The effort counts both.
    """
    settings = relaxed.iterate.settings
    first = solve(problem, settings, relaxed)
    if first.failure or _objective(first) <= _DEAR * _objective(relaxed):
        return first
    constraints = tuple(map(mirrored, problem.constraints, first.rows))
    if all(new is old for new, old in zip(constraints, problem.constraints, strict=True)):
        return first
    start = replace(
        relaxed, history=first.history, effort=first.effort, broadcasts=first.broadcasts
    )
    second = solve(replace(problem, constraints=constraints), settings, start)
    if _objective(second) < _objective(first):
        return second
    # The history must end on the plan.
    return replace(first, effort=second.effort)


def _objective(result: ScpResult) -> float:
    problem, iterate = result.problem, result.iterate
    if not result.converged or iterate.unreachable.any():
        return float("inf")
    if problem.objective == "balanced":
        return float(problem.propellant_shares(problem.everyone, iterate.spent_m_s)[0].max())
    costs = iterate.costs_m_s
    return float(costs.sum() if problem.objective == "fuel" else (costs @ costs) ** 0.5)
