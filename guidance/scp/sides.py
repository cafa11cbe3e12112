"""Tries a second start where SCP's first is dear or fails.

SCP stays on the side that its first cuts chose, and the nearer side need not be the cheaper one.
"""

from dataclasses import replace

from guidance.scp.actuator import Actuator
from guidance.scp.cut_pool import mirrored
from guidance.scp.engine import ScpResult, solve
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

# Under this many times the relaxation's objective, too little is left to win.
_DEAR = 1.1


def solve_over_sides(problem: Ocp, relaxed: ScpResult) -> ScpResult:
    """Go on from the solved relaxation with every constraint, and return the better of two starts.

    The effort counts both.
    """
    settings = relaxed.iterate.settings
    first = solve_in_stages(problem, settings, relaxed)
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


def solve_in_stages(problem: Ocp, settings: ScpSettings, start: ScpResult) -> ScpResult:
    """As `solve`. If a breach is left, dodge first and only then add an actuator's own limit.

    A slew limit keeps each command near the reference's direction, so it may offer no way to dodge.
    """
    result = solve(problem, settings, start)
    on_path = tuple(each for each in problem.constraints if not isinstance(each, Actuator))
    if result.failure or not result.in_breach.any() or len(on_path) == len(problem.constraints):
        return result
    free = replace(problem.relaxed(), constraints=on_path, decomposition=problem.decomposition)
    dodged = solve(free, settings, replace(start, effort=result.effort))
    again = solve(problem, settings, dodged) if dodged.converged else dodged
    return again if again.converged else replace(result, effort=again.effort)


def _objective(result: ScpResult) -> float:
    problem, iterate = result.problem, result.iterate
    if not result.converged or iterate.unreachable.any():
        return float("inf")
    if problem.objective == "balanced":
        return float(problem.propellant_shares(problem.everyone, iterate.spent_m_s)[0].max())
    costs = iterate.costs_m_s
    return float(costs.sum() if problem.objective == "fuel" else (costs @ costs) ** 0.5)
