"""Each deputy with a slot ends in it, and moves as it does.

Planners meet the slot itself, as the boundary condition of the transfer, so these add no rows.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array
from guidance.records.figures import Margin, Status
from guidance.records.text import name_list
from guidance.records.trajectory import FlownPath
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows


@dataclass(frozen=True)
class Arrival(Constraint):
    """The final miss, in position or in each ROE, is at most `tolerance_m`."""

    tolerance_m: float

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        return Rows()

    def margin(self, flown: FlownPath) -> Margin | None:
        return _final_margin(flown, flown.track.miss_m, self.tolerance_m, "m", "largest miss")


@dataclass(frozen=True)
class ArrivalVelocity(Constraint):
    """The final RTN velocity is within `velocity_tolerance_m_s` of the slot's."""

    velocity_tolerance_m_s: float

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        return Rows()

    def margin(self, flown: FlownPath) -> Margin | None:
        limit = self.velocity_tolerance_m_s
        return _final_margin(flown, flown.velocity_misses_m_s, limit, "m/s", "velocity error")


def _final_margin(
    flown: FlownPath, misses: Array, tolerance: float, unit: str, label: str
) -> Margin | None:
    if np.isnan(misses).all():
        return None
    worst = int(np.nanargmax(misses))
    names = flown.scene.names
    late = [names[row] for row in np.flatnonzero(misses > tolerance)] or [names[worst]]
    key = "tolerance_m" if unit == "m" else "velocity_tolerance_m_s"
    miss = f"up to {misses[worst]:.4g} {unit}, over {key} = {tolerance:g}"
    return Margin(
        float(tolerance - misses[worst]),
        unit,
        flown.scene.duration_s,
        (names[worst],),
        summary=(
            label,
            f"{misses[worst]:.3g} {unit}, {names[worst]} (tolerance {tolerance:.3g} {unit})",
        ),
        fault=f"{name_list(late)} missed by {miss}",
        status=Status.MISSED,
    )
