"""How much of a cross-track array's holding force the air could supply (Aliberti, section 7.3)."""

import math
from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_number
from dynamics.truth.tether import ram_pressure_pa
from guidance.tethers.result import TetherFlight

_BEST_LIFT_DEG = math.degrees(math.atan(math.sqrt(2)))
_ANGLES = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class AerodynamicShare:
    """The forces on one end in each step. Thrusters must give what is needed beyond the lift."""

    times_s: Array = field(repr=False)
    """The step edges."""
    needed_n: Array = field(repr=False)
    lift_n: Array = field(repr=False)
    drag_n: Array = field(repr=False)
    angle_deg: Array = field(repr=False)

    @property
    def share(self) -> float:
        """The part of the needed impulse that is lift."""
        return float(self.lift_n.sum() / self.needed_n.sum())

    @property
    def drag_share(self) -> float:
        """The surfaces' drag, over the needed impulse. Keeping the orbit must make it up."""
        return float(self.drag_n.sum() / self.needed_n.sum())


def plate_coefficients(angle_rad: Array) -> tuple[Array, Array]:
    """Return lift and drag of a specular flat plate in fast free-molecular flow: 7.6 and 7.7."""
    normal = 4 * np.sin(angle_rad) ** 2
    return normal * np.cos(angle_rad), normal * np.sin(angle_rad)


def aerodynamic_share(
    flight: TetherFlight, area_m2: float, *, max_angle_deg: float = 45.0
) -> AerodynamicShare:
    """Steer plates of `area_m2` on each end to give a flight's differential cross-track force.

    The air is that of the flight's environment, along its path. The plates are not flown.

    They are flat and specular, in free-molecular flow, and turn by up to `max_angle_deg`. At 45
    degrees a plate's drag equals its lift.
    """
    if not isinstance(flight, TetherFlight):
        raise InputError("flight", flight, "give what hold_cross_track returns")
    check_number("area_m2", area_m2, 0, 1e6)
    hint = "lift falls beyond that"
    check_number("max_angle_deg", max_angle_deg, 0, _BEST_LIFT_DEG, positive=True, hint=hint)
    environment = flight.array.environment
    needed = np.abs(flight.differential_force_rtn_n[:, 2])
    if environment.atmosphere is None:
        raise InputError("atmosphere", None, "the array was flown without air; choose one")
    if not needed.any():
        remedy = "it has no differential cross-track force; give what hold_cross_track returns"
        raise InputError("flight", None, remedy)
    pressure = ram_pressure_pa(environment, flight.times_s, flight.centre_eci)
    unit_n = area_m2 * (pressure[:-1] + pressure[1:]) / 2
    angles = np.linspace(0, math.radians(max_angle_deg), _ANGLES)
    wanted = np.divide(needed, unit_n, np.full_like(needed, np.inf), where=unit_n > 0)
    # The root of the lift is nearly linear in the angle, so it interpolates well.
    angle = np.interp(np.sqrt(wanted), np.sqrt(plate_coefficients(angles)[0]), angles)
    lift, drag = plate_coefficients(angle)
    return AerodynamicShare(
        times_s=flight.times_s,
        needed_n=needed,
        lift_n=np.minimum(unit_n * lift, needed),
        drag_n=unit_n * drag,
        angle_deg=np.degrees(angle),
    )
