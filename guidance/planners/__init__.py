"""Open-loop planners, chosen by name. The public names are in `guidance`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dynamics.compiled import stopwatch
from dynamics.errors import InputError, InputWarning, check_choice
from dynamics.models import Model
from guidance.planners import continuous as open_loop
from guidance.planners.diagnosis.shortfall import foresee_re_entry
from guidance.planners.impulsive import lambert, optimal
from guidance.planners.outcome import unplaced_plan
from guidance.planners.prediction import within_risk
from guidance.problem import Reconfiguration
from guidance.problem.compiler import chosen_settings
from guidance.problem.methods import (
    check_can_manoeuvre,
    check_options,
    check_plain_hardware,
    make_model,
    model_name,
    warn_cannot_steer,
    warn_left_out,
)
from guidance.records.figures import Status
from guidance.results import Plan, waste_warning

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

    Args:
        problem: The spacecraft, where they start and must go, and every limit on the way.
        method: "centralized" or "decentralized" for continuous thrust by sequential convex
            programming (SCP); "impulsive" for the best impulses at free times; "lambert" for two
            impulses; or "coast".
        model: What the planner believes: "j2" (nonlinear, the default), "roe",
            "yamanaka-ankersen", "hcw", or a subclass of `dynamics.models.Model`.
        solver: "structured" (the default), "clarabel", "ecos", "osqp" or "cvxpy".
        options: The SCP methods take `settings` (`ScpSettings`), `executor`, and `extend`: a
            function from the deputies' CVXPY expressions to constraints at the step edges.
            "impulsive" takes `settings`, `max_impulse_m_s` and `min_burn_gap_s`. "lambert" takes
            `burn_times_s`.

    Returns:
        The plan. If its `status` is "ok", it keeps every constraint in the model, and has lower
        bounds on the fuel. Otherwise it has no commands, and `message` says why. `verify` flies it
        through the truth.

    Raises:
        InputError: If the method does not take these options, or cannot plan for this problem.

    >>> from dynamics import Orbit, Spacecraft
    >>> from guidance import Reconfiguration, plan
    >>> hop = Reconfiguration(
    ...     Orbit(a_m=6_878_000, i_deg=51.6),
    ...     Spacecraft(mass_kg=100, isp_s=220, max_thrust_n=1),
    ...     initial=[[0, -500, 0, 0, 0, 0]],
    ...     target=[[0, -200, 0, 0, 0, 0]],
    ...     duration_s=5400,
    ...     steps=30,
    ... )
    >>> planned = plan(hop)
    >>> planned.status, planned.thrust_rtn_n.shape
    ('ok', (1, 30, 3))
    >>> planned.delta_v_m_s < 1.001 * planned.delta_v_lower_bound_m_s
    True
    """
    planner = PLANNERS[check_choice("method", method, PLANNERS)]
    check_options(method, planner, options)
    if method != "coast":
        check_can_manoeuvre(problem, needs_slots=method == "lambert")
        warn_left_out(problem)
    if method in ("lambert", "impulsive"):
        check_plain_hardware(problem, method)
    if method == "lambert":
        warn_cannot_steer(problem, method)
    if options.get("extend") is not None:
        if solver not in (None, "cvxpy"):
            raise InputError("solver", solver, 'with extend, use "cvxpy" or name no solver')
        solver = "cvxpy"
    # Loaded here, so that the import is not timed as planning.
    settings = chosen_settings(options.get("settings"), solver)
    with stopwatch() as elapsed:
        believed = make_model(problem, model)
        if method != "coast" and (fate := foresee_re_entry(problem, believed)):
            result = unplaced_plan(problem, method, Status.RE_ENTRY, fate)
        else:
            result = within_risk(problem, lambda posed: planner(posed, believed, solver, **options))
    if method != "coast":
        result = replace(result, model=model_name(type(believed)), solver=settings.solver)
    figures = result.delta_v_m_s, result.delta_v_lower_bound_m_s, None
    if waste := waste_warning(method, problem.objective, *figures):
        warnings.warn(f"{method}: {waste}", InputWarning, stacklevel=2)
    return replace(result, message=result.message or waste, plan_s=elapsed.seconds)
