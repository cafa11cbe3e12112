"""Closed-loop controllers, chosen by name. The public names are in `guidance`."""

import warnings
from collections.abc import Callable
from typing import Any

from dynamics.errors import InputWarning, check_choice
from dynamics.models import Model
from guidance.control.closed_loop import ClosedLoop
from guidance.control.drift import DriftCorrection
from guidance.control.mpc import make_mpc
from guidance.control.pd import Pd
from guidance.control.protocol import Controller
from guidance.problem import Reconfiguration
from guidance.problem.methods import (
    check_can_manoeuvre,
    check_in_orbit,
    check_options,
    warn_cannot_steer,
    warn_left_out,
)

CONTROLLERS: dict[str, Callable[..., Controller]] = {
    "closed-loop": ClosedLoop,
    "drift-correction": DriftCorrection,
    "mpc": make_mpc,
    "pd": Pd,
}


def make_controller(
    problem: Reconfiguration,
    method: str,
    *,
    model: str | type[Model] | None = None,
    solver: str | None = None,
    **options: Any,
) -> Controller:
    """Return a new controller, to be stepped at the problem's step edges from time zero.

    A controller remembers its flight, so make a new one for each call of `simulate`.

    Args:
        problem: What the controller is told.
        method: "closed-loop" plans again by SCP as it flies. "mpc" is model predictive control, for
            least fuel or for tracking. "drift-correction" coasts, and corrects once a deputy has
            drifted too far. "pd" is proportional-derivative feedback.
        model: What it believes, named as for `plan`. Each method has its own default.
        solver: The convex solver, named as for `plan`. Each method has its own default.
        options: The method's own, such as `replan_steps`, `horizon_steps` or `deadline_s`. They
            have the names of the scenario keys, which the manual lists for each method.

    Returns:
        The controller. Its `command` gives the forces for one step, from one `Measurement`.

    Raises:
        InputError: If the method does not take these options, or cannot fly this problem.

    >>> from guidance import Measurement, load_scenario, make_controller
    >>> problem = load_scenario("head-on").problem
    >>> controller = make_controller(problem, "closed-loop", replan_steps=5)
    >>> now = Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)
    >>> controller.command(0, now).shape
    (2, 3)
    """
    factory = CONTROLLERS[check_choice("method", method, CONTROLLERS)]
    check_options(method, factory, options)
    if method in ("drift-correction", "mpc"):
        check_in_orbit(problem, "method", method, 'use "closed-loop", "pd" or guidance.coupled.Lqr')
    tracks = method == "mpc" and options.get("objective") == "tracking"
    check_can_manoeuvre(problem, needs_slots=tracks or method in ("drift-correction", "pd"))
    if tracks or method == "pd":
        warn_cannot_steer(problem, "the tracking MPC" if tracks else method)
        if problem.risk:
            message = f'risk: {method} avoids nothing; use "closed-loop" or the fuel MPC'
            warnings.warn(message, InputWarning, stacklevel=2)
    elif method != "closed-loop":  # That begins with `plan`, which warns.
        warn_left_out(problem)
    return factory(problem, model, solver, **options)
