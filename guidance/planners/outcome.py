"""Runs SCP on a placed transfer from start to finish, and judges what comes of it."""

from dataclasses import dataclass, replace

import numpy as np

from guidance.convex.backends import bounding_solver
from guidance.convex.bounds import delta_v_bounds
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Unsolved
from guidance.planners.min_thrust import meet_min_thrust
from guidance.planners.passes import FAILED
from guidance.planners.scp import Scp
from guidance.planners.shortfall import explain_shortfall
from guidance.planners.slots import Placement
from guidance.planners.turns import by_priority
from guidance.planners.walls import Walls
from guidance.problem import Reconfiguration
from guidance.results import Plan
from guidance.summary import name_list

_NARROW = 0.9


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str = ""
    lower_bound_m_s: float | None = None


def run_scp(problem: Reconfiguration, placement: Placement, scp: Scp) -> Outcome:
    """Solve without keep-out, bound the fuel, then keep clear. The commands are in `scp.draft`."""
    try:
        settled = scp.arrive()
        if not settled:
            return Outcome("not-converged", _unsettled(problem, scp))
        if scp.draft.stranded.any():
            return Outcome("infeasible", explain_shortfall(problem, placement.slots, scp.draft))
        bound = max(float(_lower_bound(scp) - placement.doubt_m_s), 0.0)
        if not scp.keep_clear():
            return replace(_unclear(problem, scp), lower_bound_m_s=bound)
        if not scp.draft.stranded.any() and not meet_min_thrust(scp):
            return Outcome("not-converged", _too_weak(problem), bound)
    except Unsolved as failure:
        return solver_failure(problem, failure)
    if scp.draft.stranded.any():
        who = name_list([problem.names[row] for row in np.flatnonzero(scp.draft.stranded)])
        remedy = "relax them, or allow more time or thrust"
        return Outcome("infeasible", f"{who} cannot arrive within the constraints; {remedy}", bound)
    return Outcome("ok", "", min(bound, float(scp.draft.spent_m_s.sum())))


def unplaced_plan(problem: Reconfiguration, method: str, outcome: Outcome) -> Plan:
    """Return the plan of a run that ended before any deputy had a slot."""
    return Plan(
        problem=problem,
        method=method,
        status=outcome.status,
        message=outcome.message,
        slots=(None,) * problem.deputy_count,
    )


def solver_failure(problem: Reconfiguration, failure: Unsolved) -> Outcome:
    who = name_list([problem.names[row] for row in failure.deputies])
    detail = failure.detail
    if failure.status == "diverged":
        remedy = "use more steps, a shorter duration_s, or states that drift less"
        return Outcome("not-converged", f"{who} would stray too far from the chief; {remedy}")
    if failure.status == "infeasible":
        return Outcome("infeasible", f"the constraints on {who} conflict ({detail}); relax them")
    return Outcome("solver-error", f"no solution for {who} ({detail}); try another solver")


def _lower_bound(scp: Scp) -> float:
    if scp.transfer.objective == "energy":
        frugal = replace(scp.transfer, objective="fuel")
        scp = Scp(frugal, solver=bounding_solver(scp.solver), executor=scp.executor)
        scp.arrive()
    return float(delta_v_bounds(scp.transfer, scp.draft.duals, scp.draft.delta_v).sum())


def _too_weak(problem: Reconfiguration) -> str:
    remedy = "use more steps, so that the least burn is smaller, or lower min_thrust_n"
    fleet = problem.fleet
    if (fleet.min_thrust_n > _NARROW * fleet.max_thrust_n).any():
        remedy = f"keep min_thrust_n under {_NARROW:.0%} of max_thrust_n"
    return f"found no plan that keeps the minimum thrust; {remedy}"


def _unsettled(problem: Reconfiguration, scp: Scp) -> str:
    who = name_list([problem.names[row] for row in np.flatnonzero(scp.unsettled)])
    return f"the path of {who} did not settle; use a shorter duration_s or smaller separations"


def _unclear(problem: Reconfiguration, scp: Scp) -> Outcome:
    bodies, breaches = scp.bodies, scp.breaches
    if bodies is None or not len(breaches):
        return Outcome("not-converged", _unsettled(problem, scp))
    if fate := _fated(problem, bodies, breaches):
        return Outcome("infeasible", fate)
    worst = breaches.intrusions_m.argmax()
    limit = "raise max_distance_m" if breaches.aims_m[worst] < 0 else "keep less distance"
    if bodies.kinds[breaches.pairs[worst, 1]] == FAILED:
        limit = "choose slots that are safe to drift from"
    fault = f"in the best plan found, {describe_breach(problem, bodies, breaches)}"
    jointly = 'plan "centralized", ' if scp.turns is by_priority else ""
    remedy = f"{jointly}allow more time, thrust or steps, or {limit}"
    return Outcome("not-converged", f"{fault}; {remedy}")


def _fated(problem: Reconfiguration, bodies: Bodies, breaches: Walls) -> str:
    """Describe a breach that no plan can avoid, if there is one."""
    transfer, pairs = bodies.transfer, breaches.pairs
    is_fated = bodies.are_fated(pairs, breaches.intervals)
    is_failure = bodies.kinds[pairs[:, 1]] == FAILED
    last = np.full(len(pairs), transfer.arrival_node - 1)
    is_placed = (
        bodies.are_fated(pairs, last) | np.append(transfer.has_goal, False)[bodies.owners[pairs]]
    )
    ends = bodies.paths[pairs, transfer.arrival_node, :3]
    gaps = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    is_taken = (gaps < bodies.pair_radii_m(pairs) - transfer.accuracy_m) & (breaches.aims_m > 0)
    is_taken &= is_placed.all(axis=1) & ~is_failure
    remedies = {
        "start from a state that is safe to drift from, or shorten passive_safety_s": (
            is_fated.all(axis=1) & is_failure
        ),
        "neither can thrust by then, so change the start or the limit": is_fated.all(axis=1),
        "the slot is not free at the final time, so move it or change duration_s": is_taken,
    }
    for remedy, applies in remedies.items():
        if applies.any():
            return f"{describe_breach(problem, bodies, breaches.take(applies))}; {remedy}"
    return ""


def describe_breach(problem: Reconfiguration, bodies: Bodies, breaches: Walls) -> str:
    """Say who is how far apart, and when, in the deepest breach."""
    worst = breaches.take(np.array([breaches.intrusions_m.argmax()]))
    pair, fixed = worst.pairs[0], ("the chief", *problem.obstacle_names)
    first, second = (
        problem.names[owner] if owner >= 0 else fixed[body - bodies.chief]
        for body, owner in zip(pair, bodies.owners[pair], strict=True)
    )
    if bodies.kinds[pair[1]] == FAILED:
        failure_s = bodies.transfer.response.grid.edges_s[bodies.cutoffs[pair[1]]]
        second += f" (failing at {failure_s:.0f} s)"
    time_s = bodies.times_s(worst.intervals, worst.shares)[0]
    return f"{first} and {second} are {abs(worst.distances_m[0]):.4g} m apart at {time_s:.0f} s"
