"""Runs one scenario on one solver, and keeps what was measured."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_matrix

from dynamics.arrays import Array
from dynamics.compiled import stopwatch
from guidance.control import make_controller
from guidance.control.protocol import Controller, Measurement, Recording
from guidance.control.supervised import StepTiming, Supervised
from guidance.convex.backends import load_solver, solve
from guidance.convex.program import Program
from guidance.planners import PLANNERS, plan
from guidance.problem.methods import make_model, model_name
from guidance.records.commands import Commands
from guidance.results import Flight
from guidance.simulation.loop import simulate
from guidance.simulation.scenario import Scenario, method_choices
from guidance.simulation.timing.memory import peak_memory_bytes

_DEFAULT_PLANS = 5
_LEAST_REPLAYED_STEPS = 10


@dataclass(eq=False)
class Trial:
    """The samples of all repeats, and the outcome of the last."""

    timings: list[StepTiming] = field(default_factory=list)
    set_up_s: list[float] = field(default_factory=list)
    uses_solver: bool = True
    horizon_steps: int | None = None
    status: str = "ok"
    message: str = ""
    failed_solves: int = 0
    late_solves: int = 0
    delta_v_m_s: float | None = None
    thrust_rtn_n: Array | None = None
    peak_memory_bytes: int | None = None


def believed_model(scenario: Scenario) -> str | None:
    """Return the name of the model that the scenario's method uses, with its default resolved."""
    if scenario.method in PLANNERS:
        return model_name(type(make_model(scenario.problem, scenario.model)))
    controller = _controller(replace(scenario, solver=None))
    return controller.record().model if isinstance(controller, Recording) else None


def warm_up(scenario: Scenario) -> None:
    """Make an untimed start, which takes the imports and the compiling."""
    if scenario.method in PLANNERS:
        plan(scenario.problem, scenario.method, **method_choices(scenario))
    else:
        _controller(scenario).command(0.0, _start(scenario))


def run_trial(scenario: Scenario, repeats: int | None) -> Trial:
    # A solver's first call loads more of it, so that goes to a program of one variable.
    one = np.ones(1)
    solve(Program(one, one, csc_matrix([[1.0]]), one, 0, 1, ()), load_solver(scenario.solver))
    if scenario.method in PLANNERS:
        return _plans(scenario, repeats or _DEFAULT_PLANS)
    return _flights(scenario, repeats or 1)


def _plans(scenario: Scenario, repeats: int) -> Trial:
    problem, method = scenario.problem, scenario.method
    choices = method_choices(scenario)
    trial = Trial(uses_solver=method != "coast", horizon_steps=problem.step_count)
    for _ in range(repeats):
        made = plan(problem, method, **choices)
        work = made.effort
        sizes = work.iterations, work.variables, work.constraints, work.nonzeros
        trial.timings.append(StepTiming(work.build_s, work.solver_s, made.plan_s, *sizes))
        trial.set_up_s.append(max(made.plan_s - work.build_s - work.solver_s, 0.0))
        trial.failed_solves += made.status == "solver-error"
    trial.status, trial.message, trial.delta_v_m_s = made.status, made.message, made.delta_v_m_s
    trial.thrust_rtn_n = None if any(made.impulses) else made.thrust_rtn_n
    trial.peak_memory_bytes = peak_memory_bytes(lambda: plan(problem, method, **choices))
    return trial


def _flights(scenario: Scenario, repeats: int) -> Trial:
    problem = scenario.problem
    trial = Trial()
    for _ in range(repeats):
        with stopwatch() as setting_up:
            controller = _controller(scenario)
        trial.set_up_s.append(setting_up.seconds)
        clocked = _Clocked(controller)
        flight = simulate(problem, clocked, noise=scenario.noise)
        timings, note = _samples(scenario, clocked)
        trial.timings += timings
        trial.failed_solves += flight.counts.get("failed_solves", 0)
        trial.late_solves += flight.counts.get("late_solves", 0)
    trial.uses_solver = isinstance(controller, Supervised)
    trial.horizon_steps = getattr(controller, "horizon_steps", None)
    trial.status = flight.status
    trial.message = "; ".join(filter(None, [flight.message, note]))
    trial.delta_v_m_s = flight.delta_v_m_s
    trial.thrust_rtn_n = flight.track.thrust_rtn_n if flight.track else None
    steps = max(clocked.largest_step + 1, _LEAST_REPLAYED_STEPS)
    trial.peak_memory_bytes = peak_memory_bytes(lambda: _replayed(scenario, flight, steps))
    return trial


def _samples(scenario: Scenario, clocked: "_Clocked") -> tuple[list[StepTiming], str]:
    """Return the steps that count, and a note if those are not all of them."""
    solved, idle = clocked.timings, clocked.idle
    if not idle:
        return solved, ""
    if solved:
        share = f"{len(solved)} of {len(solved) + len(idle)} steps"
        return solved, f"the times are of the {share} that called the solver"
    # A flight that never leaves its first plan must still be able to make another.
    controller = _controller(scenario)
    start = _start(scenario)
    timing = StepTiming()
    assert isinstance(controller, Supervised)
    # Exactly on its plan, a controller may keep that plan without a solve.
    off_plan = start.states_rtn + scenario.problem.tolerance_m * np.eye(6)[0]
    start = replace(start, states_rtn=off_plan)
    with stopwatch() as elapsed:
        controller.observe(0, start)
        controller.solve(0, start, timing)
    timing.step_s = elapsed.seconds
    if timing.variables:
        return [timing], "no step called the solver, so the times are of a new plan at the start"
    return idle, "no step called the solver, so the verdict does not cover one that does"


def _start(scenario: Scenario) -> Measurement:
    problem = scenario.problem
    return Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)


def _controller(scenario: Scenario) -> Controller:
    return make_controller(scenario.problem, scenario.method, **method_choices(scenario))


def _replayed(scenario: Scenario, flight: Flight, steps: int) -> Controller:
    """Step a new controller along the flown track, so that the truth's memory does not count."""
    controller = _controller(scenario)
    track = flight.track
    if track:
        for step in track.places_of(scenario.problem.times_s)[:-1][:steps].tolist():
            states = track.chief_eci[step], track.states_rtn[:, step], track.mass_kg[:, step]
            controller.command(float(track.times_s[step]), Measurement(*states))
    return controller


class _Clocked:
    """Times a controller's whole call. Steps that do not call its solver are `idle`."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._step = 0
        self._most_nonzeros = 0
        self.timings: list[StepTiming] = []
        self.idle: list[StepTiming] = []
        self.largest_step = 0
        # The loop asks a controller for its record only if it has one.
        self.record: Any = getattr(controller, "record", None)

    def command(self, time_s: float, measured: Measurement) -> Array | Commands:
        own = self._controller.timings if isinstance(self._controller, Supervised) else None
        before = len(own or ())
        with stopwatch() as elapsed:
            thrust = self._controller.command(time_s, measured)
        timing = own[-1] if own and len(own) > before else StepTiming()
        timing.step_s = elapsed.seconds
        (self.timings if own is None or timing.variables else self.idle).append(timing)
        if timing.nonzeros > self._most_nonzeros:
            self._most_nonzeros, self.largest_step = timing.nonzeros, self._step
        self._step += 1
        return thrust
