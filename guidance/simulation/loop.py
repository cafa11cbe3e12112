"""The one loop that flies a plan or a controller through the truth."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import stopwatch
from dynamics.environment import Environment
from dynamics.errors import InputError, check_rows
from dynamics.frames import state_eci_to_rtn
from dynamics.truth import FlightEnded
from guidance.control.protocol import Controller, ControlRecord, Measurement, Recording
from guidance.problem import Reconfiguration
from guidance.progress import report_progress, watching
from guidance.results import Flight, Impulse, Plan
from guidance.simulation.failures import check_failure_cases, fly_failures
from guidance.simulation.noise import Noise
from guidance.simulation.recorder import Recorder
from guidance.simulation.verdict import judge


def verify(
    plan: Plan, *, environment: Environment | None = None, noise: Noise | None = None
) -> Flight:
    """Fly a plan through the truth: in the problem's environment, unless another is given.

    A plan that is not "ok" is not flown, and keeps its status.
    """
    problem = replace(plan.problem, environment=environment) if environment else plan.problem
    flight = Flight(
        problem=problem,
        method=plan.method,
        status=plan.status,
        message=plan.message,
        slots=plan.slots,
        delta_v_lower_bound_m_s=plan.delta_v_lower_bound_m_s,
        history=plan.history,
        counts=plan.counts,
        plan_s=plan.plan_s,
    )
    if plan.status != "ok":
        return flight
    idle = np.zeros((problem.deputy_count, problem.step_count, 3))
    thrust = problem.fleet.saturate(idle if plan.thrust_rtn_n is None else plan.thrust_rtn_n)
    with stopwatch() as elapsed:
        flown = _fly(problem, lambda step, _: thrust[:, step], noise or Noise(), plan.impulses)
        flight = _judged(flight, *flown)
    return replace(flight, verify_s=elapsed.seconds)


def simulate(
    problem: Reconfiguration, controller: Controller, *, noise: Noise | None = None
) -> Flight:
    """Fly a controller through the truth, asking it for a command at the start of each step.

    `problem` is what really happens, and may differ from what the controller was told. Commands
    are cut to the thrusters' limits.
    """
    noise, count, control_s = noise or Noise(), problem.deputy_count, 0.0
    navigation = noise.navigation_errors(count, problem.step_count)

    def command(step: int, recorder: Recorder) -> Array:
        nonlocal control_s
        states, mass = recorder.truth.states_eci, recorder.truth.mass_kg[recorder.deputies]
        relative = state_eci_to_rtn(states[0], states[recorder.deputies]) + navigation[step]
        with watching(None), stopwatch() as thinking:
            wanted = controller.command(
                float(problem.times_s[step]), Measurement(states[0], relative, mass)
            )
        control_s += thinking.seconds
        thrust = check_rows("command", wanted, 3)
        if len(thrust) != count:
            raise InputError("command", wanted, f"return {count} rows, one for each deputy")
        return problem.fleet.saturate(thrust)

    with stopwatch() as elapsed:
        flown = _fly(problem, command, noise)
        in_order = tuple(row if row < len(problem.slots or ()) else None for row in range(count))
        record = ControlRecord(method=type(controller).__name__, slots=in_order)
        record = controller.record() if isinstance(controller, Recording) else record
        flight = Flight(
            problem=problem,
            method=record.method,
            status="ok",
            slots=record.slots,
            delta_v_lower_bound_m_s=record.delta_v_lower_bound_m_s,
            counts=record.counts,
            plan_s=record.set_up_s + control_s,
        )
        flight = _judged(flight, *flown)
    return replace(flight, verify_s=max(elapsed.seconds - control_s, 0.0))


def _fly(
    problem: Reconfiguration,
    command: Callable[[int, Recorder], Array],
    noise: Noise,
    impulses: Sequence[Sequence[Impulse]] = (),
) -> tuple[Recorder, FlightEnded | None]:
    if problem.passive_safety_s:
        check_failure_cases(problem)
    recorder, steps = Recorder(problem, impulses), problem.step_count
    errors = noise.thrust_errors_n(problem.deputy_count, steps)
    for step, until_s in enumerate(problem.times_s[1:].tolist()):
        try:
            recorder.step(until_s, command(step, recorder), errors[step])
        except FlightEnded as ending:
            return recorder, ending
        report_progress("flying", step + 1, steps)
    return recorder, None


def _judged(flight: Flight, recorder: Recorder, ending: FlightEnded | None) -> Flight:
    problem, track, failure = flight.problem, recorder.track(flight.slots), None
    if ending:
        message = f"{recorder.names[ending.body]} {ending.reason}"
        return replace(flight, status=ending.status, message=message, track=track)
    assert track is not None
    if problem.passive_safety_s:
        try:
            failure = fly_failures(problem, track, problem.passive_safety_s)
        except FlightEnded as ended:
            message = f"in a failure case, a spacecraft {ended.reason}"
            return replace(flight, status=ended.status, message=message, track=track)
    status, message = judge(problem, track, failure)
    return replace(flight, status=status, message=message, track=track, passive_safety=failure)
