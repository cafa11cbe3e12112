"""What every part of a problem may know about the rest of it, and the obstacles in it."""

from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from dynamics.arrays import Array
from dynamics.environment import Environment
from dynamics.errors import InputError, check_choice, check_number, check_rows
from dynamics.models import Model
from dynamics.models.discretization import Response
from dynamics.orbits import Orbit
from dynamics.spacecraft import Fleet, Spacecraft


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """The mission as it was stated. It stays the same when a controller plans again in flight."""

    names: tuple[str, ...]
    """The deputies', in order."""
    chief: Orbit
    """At time zero."""
    virtual_chief: bool
    environment: Environment
    duration_s: float


@dataclass(frozen=True)
class Obstacle:
    """A sphere that every deputy stays out of.

    Args:
        rtn: Its position in the chief's RTN frame, in metres. A coasting obstacle needs six
            numbers: position, then velocity in m/s, at time zero.
        radius_m: The least distance from its centre.
        motion: "fixed" keeps its RTN position. "coasting" moves freely on its own orbit.
        drag_m2_kg: A coasting obstacle's drag coefficient times area over mass.
        name: What messages and plots call it.
    """

    rtn: Sequence[float]
    radius_m: float
    _: KW_ONLY
    motion: str = "fixed"
    drag_m2_kg: float = 0.0
    name: str | None = None

    def __post_init__(self) -> None:
        check_choice("motion", self.motion, ("fixed", "coasting"))
        check_number("radius_m", self.radius_m, positive=True)
        check_number("drag_m2_kg", self.drag_m2_kg, 0, 1e3)
        width = len(self.rtn) if isinstance(self.rtn, Sized) else 6
        rows = check_rows("rtn", self.rtn, 3 if width == 3 and self.motion == "fixed" else 6)
        if len(rows) > 1:
            raise InputError("rtn", self.rtn, "give one row for each obstacle")
        if self.motion == "fixed" and rows[0, 3:].any():
            raise InputError("rtn", self.rtn, 'give no velocity, or set motion = "coasting"')
        object.__setattr__(self, "rtn", (*rows[0].tolist(), 0.0, 0.0, 0.0)[:6])

    @property
    def body(self) -> Spacecraft:
        """A spacecraft that coasts as this obstacle does."""
        return Spacecraft(1.0, drag_area_m2=self.drag_m2_kg, drag_coefficient=1.0)

    def path_rtn(self, model: Model, response: Response) -> Array:
        """Return its RTN states in a model at each node of a grid, (nodes, 6)."""
        start = np.array([self.rtn])
        if self.motion == "fixed":
            return start.repeat(len(response.transition), axis=0)
        idle = np.zeros((1, len(response.inputs), 3))
        return np.asarray(model.fly(response, Fleet.of([self.body]), start, idle)[0])


def coasted(obstacles: Sequence[Obstacle], model: Model, seconds: float) -> tuple[Obstacle, ...]:
    """Return the obstacles where the model has them some time after its time zero."""
    if seconds <= 0 or all(each.motion == "fixed" for each in obstacles):
        return tuple(obstacles)
    response = model.discretize(np.array([0, seconds]))
    return tuple(replace(o, rtn=o.path_rtn(model, response)[-1].tolist()) for o in obstacles)
