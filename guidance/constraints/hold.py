"""A deputy stays near a point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import check_number
from guidance.constraints.path.balls import ball, unit_sphere
from guidance.constraints.path.frames import LARGEST, Framed, keep_vector, seen_in, state_maps
from guidance.constraints.path.limit import Cone
from guidance.records.figures import Status
from guidance.records.trajectory import Instants
from guidance.scp.constraint import Outline


@dataclass(frozen=True)
class Hold(Framed):
    """|r(t) - `position_m`| <= `tolerance_m` from `from_s` to `to_s`, for each of `deputies`.

    r is the position from the chief, along the axes of `frame`: "rtn", "inertial" or "sun".

    Plans aim inside the tolerance by 2% of it. The margin is in metres.

    Args:
        position_m: The point to stay at, as three numbers.
        tolerance_m: How far from the point a deputy may be.

    >>> Hold([144.0, 0.0, 0.0], 0.01, from_s=7200.0, frame="sun").type
    'hold'
    """

    position_m: Sequence[float]
    tolerance_m: float

    convex = True
    status = Status.MISSED
    back_off_share = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        keep_vector(self, "position_m")
        check_number("tolerance_m", self.tolerance_m, 0, LARGEST, positive=True)

    def room(self, at: Instants) -> Array:
        errors = seen_in(self.frame, at)[:, :3] - self.position_m
        return np.asarray(self.tolerance_m - np.linalg.norm(errors, axis=1))

    def cone(self, at: Instants) -> Cone:
        return ball(self.tolerance_m, self.position_m, state_maps(self.frame, at)[:, :3], at)

    def enclosure(self, at: Instants) -> tuple[Array, float]:
        return np.array(self.position_m) @ state_maps(self.frame, at)[:, :3, :3], self.tolerance_m

    def describe(self, name: str, room: float, time_s: float) -> tuple[str, str]:
        away = f"{self.tolerance_m - room:.4g} m from the {self.type} at {time_s:.0f} s"
        fault = f"{name} is {away}, over its tolerance_m = {self.tolerance_m:g}"
        return fault, f"raise the {self.type}'s tolerance_m"

    def eased(self, factor: float) -> Self | None:
        wider = self.tolerance_m * factor
        return replace(self, tolerance_m=wider) if wider <= LARGEST else None

    def outline(self, reach_m: float) -> Outline:
        return Outline(self.tolerance_m * unit_sphere() + self.position_m, self.frame)
