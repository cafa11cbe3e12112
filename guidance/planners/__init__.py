"""Open-loop planners, chosen by name. The public names are in `guidance`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dynamics.compiled import stopwatch
from dynamics.errors import InputError, check_choice
from dynamics.models import Model
from guidance.convex.backends import load_solver
from guidance.methods import check_can_manoeuvre, check_options, make_model
from guidance.planners import open_loop
from guidance.planners.impulsive import lambert, optimal
from guidance.planners.outcome import Outcome, unplaced_plan
from guidance.planners.shortfall import foresee_re_entry
from guidance.problem import Reconfiguration
from guidance.results import Plan

PLANNERS: dict[str, Callable[..., Plan]] = {
    "centralized": open_loop.centralized,
    "decentralized": open_loop.decentralized,
    "lambert": lambert.lambert,
    "impulsive": optimal.impulsive,
    "coast": open_loop.coast,
}


def plan(
    problem: Reconfiguration,
    method: str = "centralized",
    *,
    model: str | type[Model] | None = None,
    solver: str | None = None,
    **options: Any,
) -> Plan:
    """Return commands that solve the problem, or a status that says why there are none.

    The defaults are the nonlinear "j2" model and the "clarabel" solver. docs/methods.md lists the
    methods and their options.
    """
    planner = PLANNERS[check_choice("method", method, PLANNERS)]
    check_options(method, planner, options)
    if method != "coast":
        check_can_manoeuvre(problem)
    if options.get("extend") is not None:
        if solver not in (None, "cvxpy"):
            raise InputError("solver", solver, 'with extend, use "cvxpy" or name no solver')
        solver = "cvxpy"
    solver = load_solver(solver)
    with stopwatch() as elapsed:
        believed = make_model(problem, model)
        if method != "coast" and (fate := foresee_re_entry(problem, believed)):
            return unplaced_plan(problem, method, Outcome("re-entry", fate))
        result = planner(problem, believed, solver, **options)
    return replace(result, plan_s=elapsed.seconds)
