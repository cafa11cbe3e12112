"""Formations: listed states and designed shapes. The public names are in `dynamics`."""

from collections.abc import Callable

from dynamics.formations import shapes
from dynamics.formations.base import EciStates, Formation, RtnStates

# A scenario's `[initial]` and `[target]` keys are the parameters of these.
SHAPES: dict[str, Callable[..., Formation]] = {
    "helix": shapes.helix,
    "cartwheel": shapes.cartwheel,
    "pendulum": shapes.pendulum,
    "cartwheel-pendulum": shapes.cartwheel_pendulum,
}
LISTS: dict[str, Callable[..., Formation]] = {"rtn": RtnStates, "eci": EciStates}
