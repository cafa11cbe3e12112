"""The constraints that a scenario can name."""

from collections.abc import Mapping

from guidance.constraints.box import Box
from guidance.constraints.corridor import Corridor
from guidance.constraints.hold import Hold
from guidance.constraints.keep_out import KeepOut
from guidance.constraints.speed_limit import SpeedLimit
from guidance.constraints.waypoint import Waypoint
from guidance.scp.constraint import Constraint

CONSTRAINTS: Mapping[str, type[Constraint]] = {
    "waypoint": Waypoint,
    "hold": Hold,
    "corridor": Corridor,
    "speed-limit": SpeedLimit,
    "keep-out": KeepOut,
    "box": Box,
}
"""By the `type` of a `[[constraints]]` entry. The entry's other keys are the class's fields."""
