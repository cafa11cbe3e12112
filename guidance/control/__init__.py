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

    Each method has its own default model and solver.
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
    return factory(problem, model, solver, **options)
