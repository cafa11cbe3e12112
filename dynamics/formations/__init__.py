"""Formations: listed states and designed shapes. The public names are in `dynamics`."""

from collections.abc import Callable

from dynamics.formations import shapes
from dynamics.formations.base import EciStates, Formation, RoeStates, RtnStates

# A scenario's `[initial]` and `[target]` keys are the parameters of these.
SHAPES: dict[str, Callable[..., Formation]] = {
    "helix": shapes.helix,
    "cartwheel": shapes.cartwheel,
    "pendulum": shapes.pendulum,
    "cartwheel-pendulum": shapes.cartwheel_pendulum,
    "projected-circular": shapes.projected_circular,
    "along-track": shapes.along_track,
    "ei-separated": shapes.ei_separated,
    "periodic": shapes.periodic,
}
LISTS: dict[str, Callable[..., Formation]] = {
    "rtn": RtnStates,
    "eci": EciStates,
    "roe_m": RoeStates,
}
