"""Runs SCP on a placed transfer from start to finish, and judges what comes of it."""

from dataclasses import dataclass, replace

import numpy as np

from guidance.convex.bounds import delta_v_bounds
from guidance.planners.passes import FAILED
from guidance.planners.rounds import Unsolved
from guidance.planners.scp import Scp
from guidance.planners.shortfall import explain_shortfall
from guidance.planners.slots import Placement
from guidance.problem import Reconfiguration
from guidance.summary import name_list


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str = ""
    lower_bound_m_s: float | None = None


def run_scp(problem: Reconfiguration, placement: Placement, scp: Scp) -> Outcome:
    """Solve without keep-out, bound the fuel, then keep clear. The commands are in `scp.draft`."""
    try:
        settled = scp.arrive()
        if (scp.draft.stranded & ~scp.unsettled).any():
            return Outcome("infeasible", explain_shortfall(problem, placement.slots, scp.draft))
        if not settled:
            return Outcome("not-converged", _unsettled(problem, scp))
        bound = max(_lower_bound(scp) - placement.doubt_m_s, 0.0)
        if not scp.keep_clear():
            message = _breach(problem, scp) if len(scp.breaches) else _unsettled(problem, scp)
            return Outcome("not-converged", message, bound)
    except Unsolved as failure:
        return solver_failure(problem, failure)
    if scp.draft.stranded.any():
        who = name_list([problem.names[row] for row in np.flatnonzero(scp.draft.stranded)])
        remedy = "relax them, or allow more time or thrust"
        return Outcome("infeasible", f"{who} cannot arrive within the constraints; {remedy}", bound)
    return Outcome("ok", "", min(bound, float(scp.draft.spent_m_s.sum())))


def solver_failure(problem: Reconfiguration, failure: Unsolved) -> Outcome:
    who = name_list([problem.names[row] for row in failure.deputies])
    detail = failure.solution.detail
    if failure.solution.status == "infeasible":
        return Outcome("infeasible", f"the constraints on {who} conflict ({detail}); relax them")
    return Outcome("solver-error", f"no solution for {who} ({detail}); try another solver")


def _lower_bound(scp: Scp) -> float:
    if scp.transfer.objective == "energy":
        scp = Scp(replace(scp.transfer, objective="fuel"), solver=scp.solver, executor=scp.executor)
        scp.arrive()
    return float(delta_v_bounds(scp.transfer, scp.draft.duals, scp.draft.delta_v).sum())


def _unsettled(problem: Reconfiguration, scp: Scp) -> str:
    who = name_list([problem.names[row] for row in np.flatnonzero(scp.unsettled)])
    return f"the path of {who} did not settle; use a shorter duration_s or smaller separations"


def _breach(problem: Reconfiguration, scp: Scp) -> str:
    bodies, breaches = scp.bodies, scp.breaches
    assert bodies is not None
    worst = breaches.take(np.array([breaches.intrusions_m.argmax()]))
    fixed = ("the chief", *problem.obstacle_names)
    first, second = (
        problem.names[owner] if owner >= 0 else fixed[body - bodies.chief]
        for body, owner in zip(worst.pairs[0], bodies.owners[worst.pairs[0]], strict=True)
    )
    if bodies.kinds[worst.pairs[0, 1]] == FAILED:
        failure_s = scp.transfer.response.grid.edges_s[bodies.cutoffs[worst.pairs[0, 1]]]
        second += f" (failing at {failure_s:.0f} s)"
    time_s = bodies.times_s(worst.intervals, worst.shares)[0]
    limit = "raise max_distance_m" if worst.aims_m[0] < 0 else "keep less distance"
    return (
        f"{first} and {second} are still {abs(worst.distances_m[0]):.4g} m apart at {time_s:.0f} s"
        f"; allow more time, thrust or steps, or {limit}"
    )
