"""Model predictive control: the fuel-optimal and the tracking controller."""

import warnings
from collections.abc import Sequence

from dynamics.errors import InputWarning, check_choice
from dynamics.models import Model
from guidance.control.protocol import Controller
from guidance.problem import Reconfiguration
from guidance.scp.settings import ScpSettings


def make_mpc(
    problem: Reconfiguration,
    model: str | type[Model] | None,
    solver: str | None,
    *,
    objective: str = "fuel",
    horizon_steps: int | None = None,
    state_weights: Sequence[float] | None = None,
    look_ahead: bool | None = None,
    max_thrust_step_n: float | None = None,
    arrive_s: float | None = None,
    deadline_s: float | None = None,
    settings: ScpSettings | None = None,
) -> Controller:
    """Return the fuel-optimal MPC, or with `objective="tracking"` the one with quadratic costs.

    Args:
        objective: "fuel" for the fuel-optimal MPC, or "tracking" for Santarella's.
        horizon_steps: How far it predicts. For fuel, this counts from the arrival, or from the
            present after it: by default 3 orbits, and raised to at least 1.5 orbits and 8 steps, or
            with `max_burns_per_day` to 30 hours and three burns. For tracking: by default 5, and at
            most 200.
        state_weights: For tracking, six weights on the dimensionless ROE a, lambda, ex, ey, ix and
            iy. By default they come from the starting error.
        look_ahead: For tracking, whether the last predicted state carries the cost of the rest of
            the flight. By default it does, unless `state_weights` are given.
        max_thrust_step_n: The most that the force along an RTN axis changes from one step to the
            next, starting from zero. By default there is no limit.
        arrive_s: For fuel, the time from which `tolerance_m` holds at every instant; by default the
            final time.
        deadline_s: A step that takes more wall time is late, and its solve is not used. By default
            there is none, so that flights repeat exactly.
        settings: For fuel, the tuning of SCP.
    """
    if check_choice("objective", objective, ("fuel", "tracking")) == "fuel":
        from guidance.control.mpc.fuel import FuelMpc

        _warn_unused(objective, state_weights=state_weights, look_ahead=look_ahead)
        return FuelMpc(
            problem,
            model,
            solver,
            horizon_steps=horizon_steps,
            max_thrust_step_n=max_thrust_step_n,
            arrive_s=arrive_s,
            deadline_s=deadline_s,
            settings=settings,
        )
    from guidance.control.mpc.tracking import TrackingMpc

    _warn_unused(objective, arrive_s=arrive_s, settings=settings)
    return TrackingMpc(
        problem,
        model,
        solver,
        horizon_steps=horizon_steps,
        state_weights=state_weights,
        look_ahead=look_ahead,
        max_thrust_step_n=max_thrust_step_n,
        deadline_s=deadline_s,
    )


def _warn_unused(objective: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        message = f"objective = {objective!r} does not use {', '.join(given)}"
        warnings.warn(message, InputWarning, stacklevel=4)
