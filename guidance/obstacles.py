"""Things in the way that are not part of the formation."""

from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass

from dynamics.errors import InputError, check_choice, check_number, check_rows
from dynamics.spacecraft import Spacecraft


@dataclass(frozen=True)
class Obstacle:
    """A sphere that every deputy stays out of.

    A "fixed" obstacle keeps its RTN position: three numbers. A "coasting" one moves freely from
    its RTN state: six numbers. `drag_m2_kg` is its drag coefficient times area over mass.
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
