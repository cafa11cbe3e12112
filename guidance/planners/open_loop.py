"""The continuous-thrust planners, and coasting."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from dynamics.models import Model, rocket
from guidance.convex.extension import Extension
from guidance.convex.transfer import Transfer
from guidance.methods import slots_in_order
from guidance.planners.draft import Unsolved
from guidance.planners.outcome import run_scp, solver_failure, unplaced_plan
from guidance.planners.scp import Scp
from guidance.planners.slots import place
from guidance.planners.turns import Turns, as_one, by_priority, together
from guidance.problem import Reconfiguration
from guidance.results import Plan


def coast(problem: Reconfiguration, model: Model, solver: str) -> Plan:
    """No thrust. Deputy k is judged against slot k, if there is one."""
    return Plan(
        problem=problem,
        method="coast",
        status="ok",
        slots=slots_in_order(problem),
        thrust_rtn_n=np.zeros((problem.deputy_count, problem.step_count, 3)),
        delta_v_m_s=0.0,
    )


def centralized(
    problem: Reconfiguration,
    model: Model,
    solver: str,
    *,
    executor: Executor | None = None,
    extend: Extension | None = None,
) -> Plan:
    """Deputies whose paths conflict are solved for jointly."""
    turns = as_one if extend else together
    return _by_scp(problem, "centralized", model, solver, turns, executor, extend)


def decentralized(
    problem: Reconfiguration,
    model: Model,
    solver: str,
    *,
    executor: Executor | None = None,
    extend: Extension | None = None,
) -> Plan:
    """Each deputy solves only for itself, and broadcasts its trajectory."""
    return _by_scp(problem, "decentralized", model, solver, by_priority, executor, extend)


def _by_scp(
    problem: Reconfiguration,
    method: str,
    model: Model,
    solver: str,
    turns: Turns,
    executor: Executor | None,
    extend: Extension | None,
) -> Plan:
    try:
        placement = place(problem, Transfer.of(problem, model), solver, executor)
    except Unsolved as failure:
        return unplaced_plan(problem, method, solver_failure(problem, failure))
    scp = Scp(placement.transfer, turns, solver, executor, extend)
    outcome = run_scp(problem, placement, scp)
    counts = {"rounds": len(scp.history), "solves": scp.rounds.solves}
    if method == "decentralized":
        # A deputy with no slot still tells the others where it coasts.
        counts["messages"] = scp.broadcasts + placement.slots.count(None)
    if problem.assign:
        counts["priced_pairs"] = placement.priced_pairs
    plan = Plan(
        problem=problem,
        method=method,
        status=outcome.status,
        message=outcome.message,
        slots=placement.slots,
        delta_v_lower_bound_m_s=outcome.lower_bound_m_s,
        history=tuple(scp.history),
        counts=counts,
        effort=scp.rounds.effort,
    )
    if outcome.status != "ok":
        return plan
    draft, grid, steps = scp.draft, scp.transfer.response.grid, problem.step_count
    thrust = rocket.thrust_n(problem.fleet, draft.delta_v, grid.durations_s)[:, :steps]
    return replace(
        plan,
        thrust_rtn_n=problem.fleet.saturate(thrust),
        states_rtn=draft.paths[:, grid.edge_nodes[: steps + 1]],
        delta_v_m_s=float(draft.spent_m_s.sum()),
    )
