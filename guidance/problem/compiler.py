"""Compiles a user's problem to the optimal control problem that the engine solves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError, check_made
from dynamics.models import Model
from dynamics.models.discretization import NODE_SPACING_RAD
from guidance.convex.backends import load_solver
from guidance.navigation.protocol import Measurement
from guidance.problem import Reconfiguration
from guidance.problem.methods import fleet_at, model_at
from guidance.records.commands import BurnHistory
from guidance.risk.chance import ChanceConstraint
from guidance.scp.actuator import Actuator
from guidance.scp.constraint import Constraint
from guidance.scp.ocp import Ocp, response_of
from guidance.scp.settings import ScpSettings
from guidance.scp.tightening import Tightening
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise

MAX_PATH_NODES = 20_000_000
MAX_NODES = 500_000


def chosen_settings(settings: ScpSettings | None, solver: str | None) -> ScpSettings:
    """Return the user's settings or the defaults, with the solver that was asked for, loaded."""
    settings = ScpSettings() if settings is None else settings
    check_made("settings", settings, ScpSettings)
    solver = load_solver(settings.solver if solver is None else solver)
    return settings if solver == settings.solver else replace(settings, solver=solver)


def compile_problem(
    problem: Reconfiguration,
    model: Model,
    settings: ScpSettings,
    edges_s: Array | None = None,
    constraints: Sequence[Constraint] | None = None,
) -> Ocp:
    """Return the problem with no goals yet: by default on its own steps, with its own constraints.

    `edges_s` count from the start of the mission, and the model's time zero is the first of them.
    """
    edges = problem.times_s if edges_s is None else edges_s
    constraints = problem.path_constraints if constraints is None else tuple(constraints)
    constraints = with_chance_constraint(problem, constraints)
    arrival = len(edges) - 1
    open_steps = problem.may_thrust(edges)
    start_s = float(edges[0])
    drifting = max(constraints, key=lambda each: each.drift_s, default=None)
    if drifting and drifting.drift_s:
        edges = np.append(edges, edges[-1] + drifting.drift_s)
        open_steps = np.append(open_steps, False)
    _check_size(problem, edges - start_s, model, drifting)
    return Ocp(
        scene=problem.scene,
        start_s=start_s,
        model=model,
        response=response_of(model, problem.actuators, edges - start_s),
        arrival=arrival,
        open_steps=open_steps,
        fleet=problem.fleet,
        initial_rtn=problem.initial_rtn,
        goals_rtn=np.full((problem.deputy_count, 6), np.nan),
        objective=problem.objective,
        tolerance_m=problem.tolerance_m,
        velocity_tolerance_m_s=problem.arrival_speed_m_s,
        accuracy_m=min(settings.accuracy_m, problem.tolerance_m / 10),
        tightening=Tightening(margin_m=problem.keep_out_margin_m),
        constraints=constraints,
        actuators=problem.actuators,
    )


def compile_in_flight(
    problem: Reconfiguration,
    model: type[Model],
    settings: ScpSettings,
    edges: Indices,
    measured: Measurement,
    history: BurnHistory,
    constraints: Sequence[Constraint] | None = None,
) -> Ocp:
    """Return the problem between some of its step edges, from a measurement at the first."""
    edges_s = problem.times_s[edges]
    believed = model_at(
        problem, model, float(edges_s[0]), measured.chief_eci, measured.density_scale
    )
    ocp = compile_problem(problem, believed, settings, edges_s, constraints)
    fleet = fleet_at(problem, measured.mass_kg, measured.density_scale)
    return replace(
        ocp,
        fleet=fleet,
        initial_rtn=measured.states_rtn,
        in_flight=True,
        actuators=tuple(each.resumed(history) for each in ocp.actuators),
        constraints=tuple(
            each.resumed(history) if isinstance(each, Actuator) else each
            for each in ocp.constraints
        ),
    )


def with_chance_constraint(
    problem: Reconfiguration, constraints: Sequence[Constraint]
) -> tuple[Constraint, ...]:
    """Return the constraints, and then one that holds them to the problem's risk, if it has one."""
    limits = tuple(each for each in constraints if not isinstance(each, ChanceConstraint))
    if not (problem.risk and limits):
        return limits
    chance = ChanceConstraint(
        risk=problem.risk,
        limits=limits,
        dispersion=problem.dispersion or Dispersion(),
        noise=problem.noise or Noise(),
        step_s=problem.duration_s / problem.step_count,
    )
    return (*limits, chance)


def _check_size(
    problem: Reconfiguration, edges_s: Array, model: Model, drifting: Constraint | None
) -> None:
    nodes = len(edges_s) + edges_s[-1] * model.chief.perigee_rate_rad_s / NODE_SPACING_RAD
    paths = problem.deputy_count + len(problem.obstacles)
    field = "duration_s"
    value = problem.duration_s
    if drifting and drifting.drift_s:
        paths += problem.deputy_count * len(edges_s)
        field, value = drifting.key, drifting.drift_s
    if nodes > MAX_NODES or paths * nodes > MAX_PATH_NODES:
        remedy = (
            f"planning would follow {paths:,} paths through {nodes:,.0f} points each, and the "
            f"limits are {MAX_NODES:,} each and {MAX_PATH_NODES:,} in all; "
            "use less time, or fewer steps or deputies"
        )
        raise InputError(field, value, remedy)
