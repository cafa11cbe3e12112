"""Solves a placed problem from start to finish, and says what came of it."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Mask
from guidance.actuators.nonconvex import realize
from guidance.convex.backends import bounding_solver
from guidance.planners.shortfall import explain_shortfall
from guidance.planners.slots import Placement
from guidance.problem import Reconfiguration
from guidance.results import Plan
from guidance.scp.bounds import delta_v_bounds
from guidance.scp.decomposition import by_priority
from guidance.scp.engine import solve
from guidance.scp.result import ScpResult
from guidance.scp.settings import ScpSettings
from guidance.scp.step import Unsolved
from guidance.statuses import Status
from guidance.summary import name_list


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    message: str
    result: ScpResult
    """The commands are in its iterate."""
    least_fuel: ScpResult | None = None
    """The convex relaxation, solved for fuel."""
    lower_bound_m_s: float | None = None


def solve_placed(problem: Reconfiguration, placement: Placement, settings: ScpSettings) -> Outcome:
    """Solve the convex relaxation and bound the fuel; then go on with every constraint."""
    ocp = placement.ocp
    relaxed = least_fuel = solve(ocp.relaxed(), settings)
    if not relaxed.converged:
        return Outcome(*_unconverged(problem, relaxed), relaxed)
    if relaxed.iterate.stranded.any():
        return Outcome(*explain_shortfall(problem, placement.slots, relaxed), relaxed)
    if ocp.objective == "energy":
        bounding = replace(settings, solver=bounding_solver(settings.solver))
        least_fuel = solve(replace(relaxed.problem, objective="fuel"), bounding)
    bound = max(float(delta_v_bounds(least_fuel).sum() - placement.optimality_gap_m_s), 0.0)
    result, fault = solve(ocp, settings, relaxed), ""
    if result.converged and not result.iterate.stranded.any():
        result, fault = realize(result)
    if fault:
        verdict = Status.NOT_CONVERGED, fault
    elif not result.converged:
        verdict = _unconverged(problem, result)
    elif result.iterate.stranded.any():
        who, remedy = _names(problem, result.iterate.stranded), "allow more time or thrust"
        verdict = (
            Status.INFEASIBLE,
            f"{who} cannot arrive within the constraints; relax them, or {remedy}",
        )
    else:
        verdict, bound = (Status.OK, ""), min(bound, float(result.iterate.spent_m_s.sum()))
    return Outcome(*verdict, result, least_fuel, bound)


def unplaced_plan(problem: Reconfiguration, method: str, status: Status, message: str) -> Plan:
    """Return the plan of a run that ended before any deputy had a slot."""
    slots = (None,) * problem.deputy_count
    return Plan(problem=problem, method=method, status=status, message=message, slots=slots)


def solver_failure(problem: Reconfiguration, failure: Unsolved) -> tuple[Status, str]:
    who, detail = name_list([problem.names[row] for row in failure.deputies]), failure.detail
    if failure.status == "diverged":
        remedy = "use more steps, a shorter duration_s, or states that drift less"
        return Status.NOT_CONVERGED, f"{who} would stray too far from the chief; {remedy}"
    if failure.status == "infeasible":
        return Status.INFEASIBLE, f"the constraints on {who} conflict ({detail}); relax them"
    return Status.SOLVER_ERROR, f"no solution for {who} ({detail}); try another solver"


def _unconverged(problem: Reconfiguration, result: ScpResult) -> tuple[Status, str]:
    if result.failure:
        return solver_failure(problem, result.failure)
    if (breach := result.worst_breach()) is None:
        remedy = "use a shorter duration_s or smaller separations"
        who = _names(problem, result.iterate.due)
        return Status.NOT_CONVERGED, f"the path of {who} did not settle; {remedy}"
    if breach.is_certain:
        return Status.INFEASIBLE, f"{breach.fault}; {breach.remedy}"
    jointly = 'plan "centralized", ' if result.problem.decomposition is by_priority else ""
    remedy = f"{jointly}allow more time, thrust or steps, or {breach.remedy}"
    return Status.NOT_CONVERGED, f"in the best plan found, {breach.fault}; {remedy}"


def _names(problem: Reconfiguration, deputies: Mask) -> str:
    return name_list([problem.names[row] for row in np.flatnonzero(deputies)])
