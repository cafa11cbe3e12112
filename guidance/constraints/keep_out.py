"""No two spacecraft come closer than a radius."""

from dataclasses import dataclass, replace

from dynamics.arrays import Array
from dynamics.errors import check_number
from guidance.constraints.bodies import Bodies
from guidance.constraints.close_approaches import DEPUTY
from guidance.constraints.distance_rows import DistanceRows, distance_rows
from guidance.constraints.spheres import (
    WIDEST_BACK_OFF_SHARE,
    approach_margin,
    chief_sphere,
    sphere_clearance,
)
from guidance.records import Margin
from guidance.scene import Scene
from guidance.scp.constraint import Clearance, Constraint
from guidance.scp.iterate import Iterate
from guidance.trajectory import Trajectory


@dataclass(frozen=True)
class KeepOut(Constraint):
    """|r_i(t) - r_j(t)| >= `radius_m` for every two spacecraft. A virtual chief is none."""

    radius_m: float

    def __post_init__(self) -> None:
        check_number("radius_m", self.radius_m, positive=True)

    @property
    def key(self) -> str:
        return "keep_out_m"

    @property
    def widest_back_off_m(self) -> float:
        return WIDEST_BACK_OFF_SHARE * self.radius_m

    def linearize(self, reference: Iterate, previous: DistanceRows | None) -> DistanceRows:
        if previous:
            return distance_rows(reference, previous.bodies, previous)
        chief = chief_sphere(reference.transfer.scene, self.radius_m)
        bodies = Bodies.of(reference.transfer, DEPUTY, self.radius_m, chief)
        return distance_rows(reference, bodies, None)

    def margin(self, flown: Trajectory) -> Margin | None:
        if (near := flown.track.closest) is None:
            return None
        limit = f"inside {self.key} = {self.radius_m:g}"
        text = f"{near.distance_m:.2f} m, {near.describe()} (keep-out {self.radius_m:g} m)"
        margin = approach_margin(near, near.distance_m - self.radius_m, limit)
        return replace(margin, summary=("closest approach", text))

    def clearance(
        self, scene: Scene, states_rtn: Array, time_s: float, within_m: float
    ) -> Clearance:
        chief = chief_sphere(scene, self.radius_m)
        return sphere_clearance(states_rtn[:, :3], self.radius_m, chief, within_m, self.key)
