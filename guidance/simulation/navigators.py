"""Which navigator stands between the sensors and a controller."""

from collections.abc import Callable
from typing import Any, cast

from dynamics.errors import InputError, check_choice
from guidance.navigation.navigator import KalmanNavigator
from guidance.navigation.protocol import Navigator
from guidance.problem import Reconfiguration
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise

KALMAN, NONE = "kalman", "none"
NavigatorChoice = str | Callable[[Reconfiguration], Navigator] | None
"""By name; or what makes a new one for each flight; or the default."""


def check_navigator_choice(choice: object) -> None:
    if choice is not None and not callable(choice):
        if hasattr(choice, "update") and not isinstance(choice, dict):
            remedy = "give a function or class that makes a new navigator from the problem"
            raise InputError("navigator", choice, remedy)
        check_choice("navigator", choice, (KALMAN, NONE))


def chosen_navigator(
    choice: Navigator | NavigatorChoice,
    problem: Reconfiguration,
    controller: object,
    dispersion: Dispersion,
    noise: Noise,
) -> Navigator | None:
    """Return the navigator for one flight. It is told the problem that the controller was.

    By default there is a filter if the measurements are noisy, and the controller either
    `wants_filter` or would have no velocity without one. One that has a `navigator` lends it.
    """
    told = getattr(controller, "problem", None)
    problem = told if isinstance(told, Reconfiguration) else problem
    if choice is None:
        is_wanted = getattr(controller, "wants_filter", False) or not noise.has_gnss
        choice = KALMAN if is_wanted and noise.blurs else NONE
    if not isinstance(choice, str):
        is_made = hasattr(choice, "update") and not isinstance(choice, type)
        made: Any = choice(problem) if callable(choice) and not is_made else choice
        if not callable(getattr(made, "update", None)):
            remedy = "give an object with a method update(time_s, observation, last_command_n)"
            raise InputError("navigator", made, f'{remedy}, or "{KALMAN}" or "{NONE}"')
        return cast(Navigator, made)
    if check_choice("navigator", choice, (KALMAN, NONE)) == NONE:
        return None
    if isinstance(own := getattr(controller, "navigator", None), KalmanNavigator):
        own.expect(dispersion, noise)
        return own
    return KalmanNavigator(problem, dispersion=dispersion, noise=noise)
