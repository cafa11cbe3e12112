"""A box of relative orbital elements (ROE)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dynamics.errors import InputError, check_choice, check_number
from dynamics.formations.base import ColocatedRoe, RoeStates
from dynamics.orbits import DeepSpace
from dynamics.roe import ELEMENTS, MIN_INCLINATION_DEG
from guidance.constraints.scope import Scoped
from guidance.constraints.station_keeping import StationKeeping
from guidance.constraints.station_limits import Caution, StationLimits
from guidance.constraints.stations import RoeStations
from guidance.records.figures import Margin
from guidance.records.scene import Scene
from guidance.records.trajectory import Trajectory
from guidance.scp.constraint import Outline
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows

_LEAST_M, _MOST_M = 1e-3, 1e9


@dataclass(frozen=True)
class Box(Scoped):
    """|a ROE_j(t) - `roe_m`[j]| <= `half_widths_m`[j] at every instant, for each of `deputies`.

    About an equatorial chief, angles count from the GCRF x axis.

    Args:
        roe_m: The box's centre: six relative orbital elements, ordered a, lambda, ex, ey, ix, iy.
        half_widths_m: How far each element may be from the centre. Infinity leaves it free.
        elements: "mean" or "osculating".

    >>> Box([0, 0, 0, 300, 0, 400], [math.inf, 200, 20, 20, math.inf, math.inf], "mean").type
    'box'
    """

    roe_m: Sequence[float]
    half_widths_m: Sequence[float]
    elements: str

    def __post_init__(self) -> None:
        check_choice("elements", self.elements, ELEMENTS)
        for name, least in (("roe_m", -_MOST_M), ("half_widths_m", _LEAST_M)):
            given = getattr(self, name)
            if not isinstance(given, list | tuple | np.ndarray) or len(given) != 6:
                raise InputError(name, given, "give six numbers: a, lambda, ex, ey, ix and iy")
            numbers = [
                x
                if least > 0 and isinstance(x, float) and x == math.inf
                else check_number(name, x, least, _MOST_M)
                for x in given
            ]
            object.__setattr__(self, name, tuple(map(float, numbers)))
        if min(self.half_widths_m) == math.inf:
            raise InputError("half_widths_m", self.half_widths_m, "give at least one finite width")

    def check(self, scene: Scene, steps: int) -> None:
        super().check(scene, steps)
        if isinstance(scene.chief, DeepSpace):
            raise InputError("type", "box", 'ROE need a chief in orbit; in deep space use "hold"')

    def keeping(self, scene: Scene, caution: Caution | None = None) -> StationKeeping:
        """Return the box as limits about a station."""
        has_node = abs(scene.chief.i_deg - 90) < 90 - 2 * MIN_INCLINATION_DEG
        centre = (RoeStates if has_node else ColocatedRoe)(self.roe_m, elements=self.elements)
        deputies = self.rows(scene)
        limits = StationLimits(
            stations=RoeStations(centre),
            deputies=deputies,
            slots=0 * deputies,
            half_widths_m=np.array(self.half_widths_m),
            from_s=self.from_s,
            to_s=self.end_s,
            caution=caution,
        )
        return StationKeeping(limits, "box")

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        return self.keeping(reference.transfer.scene).linearize(reference, previous)

    def margin(self, flown: Trajectory) -> Margin | None:
        return self.keeping(flown.scene).margin(flown)

    def outline(self, reach_m: float) -> Outline:
        return Outline(None, "rtn", moving=lambda at: self.keeping(at.scene).region(at))
