"""No deputy is farther from the chief than a range."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.arrays import Array
from guidance.constraints.path.constraint import PathConstraint
from guidance.constraints.path.shapes import ball, unit_sphere
from guidance.constraints.separation.spheres import approach_margin
from guidance.records.figures import Margin
from guidance.records.scene import Scene
from guidance.records.trajectory import FlownPath, Instants
from guidance.scp.constraint import Clearance, Outline
from guidance.scp.cuts import Cone
from guidance.scp.iterate import Iterate

_BACK_OFF_SHARE, _WIDEST_BACK_OFF_SHARE = 0.003, 0.05


@dataclass(frozen=True)
class MaxRange(PathConstraint):
    """|r_i(t)| <= `max_distance_m`. Planned with tangent planes, so that an LP stays an LP."""

    max_distance_m: float

    convex = True

    @property
    def key(self) -> str:
        return "max_distance_m"

    @property
    def widest_back_off_m(self) -> float:
        return _WIDEST_BACK_OFF_SHARE * self.max_distance_m

    def back_off_m(self, reference: Iterate) -> float:
        return _BACK_OFF_SHARE * self.max_distance_m

    def room(self, at: Instants) -> Array:
        return np.asarray(self.max_distance_m - np.linalg.norm(at.states_rtn[:, :3], axis=1))

    def cone(self, at: Instants) -> Cone:
        rooms = self.room(at)
        distances = np.maximum(self.max_distance_m - rooms, 1e-300)
        return Cone(rooms, at.states_rtn * [-1, -1, -1, 0, 0, 0] / distances[:, None])

    def region(self, at: Instants) -> Cone:
        return ball(self.max_distance_m, 0.0, np.tile(np.eye(3, 6), (len(at.times_s), 1, 1)), at)

    def describe(self, name: str, room: float, time_s: float) -> tuple[str, str]:
        apart = f"{self.max_distance_m - room:.4g} m apart at {time_s:.0f} s"
        return f"{name} and the chief are {apart}", f"raise {self.key}"

    def most_room(self, at: Instants, within_m: Array) -> Array:
        return np.asarray(self.room(at) + within_m)

    def eased(self, factor: float) -> Self:
        return replace(self, max_distance_m=self.max_distance_m * factor)

    def outline(self, reach_m: float) -> Outline:
        return Outline(self.max_distance_m * unit_sphere(), None)

    def margin(self, flown: FlownPath) -> Margin:
        far = flown.farthest()
        limit = self.max_distance_m
        margin = approach_margin(far, limit - far.distance_m, f"beyond {self.key} = {limit:g}")
        text = f"{far.distance_m:.2f} m, {far.first} (limit {limit:g} m)"
        return replace(margin, summary=("farthest", text), figures={"farthest": far})

    def clearance(
        self, scene: Scene, states_rtn: Array, time_s: float, within_m: float
    ) -> Clearance:
        distances = np.linalg.norm(states_rtn[:, :3], axis=1)

        def fault(row: int, names: tuple[str, ...]) -> str:
            return f"{names[row]} is {distances[row]:.6g} m from the chief; raise {self.key}"

        pairs = np.column_stack([np.arange(len(distances)), np.full(len(distances), -1)])
        inward = -states_rtn[:, :3] / np.maximum(distances, 1e-300)[:, None]
        return Clearance(pairs, inward, self.max_distance_m - distances, fault)
