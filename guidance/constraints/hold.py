"""A deputy stays near a point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import check_number
from guidance.constraints.path.error_bound import ErrorBound
from guidance.constraints.path.frames import LARGEST, Framed, keep_vector, seen_in, state_maps
from guidance.constraints.path.shapes import unit_sphere
from guidance.records.trajectory import Instants
from guidance.scp.constraint import Outline


@dataclass(frozen=True)
class Hold(ErrorBound, Framed):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        keep_vector(self, "position_m")
        check_number("tolerance_m", self.tolerance_m, 0, LARGEST, positive=True)

    @property
    def _widths(self) -> float:
        return self.tolerance_m

    def _errors(self, at: Instants) -> Array:
        return np.asarray(seen_in(self.frame, at)[:, :3] - self.position_m)

    def _linearized(self, at: Instants) -> tuple[Array, Array]:
        maps = state_maps(self.frame, at)[:, :3]
        return np.vecdot(maps, at.states_rtn[:, None]) - self.position_m, maps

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
