"""The axes in which a constraint is stated, with their origin on the chief.

`seen_in` judges a state by way of GCRF, and `state_maps` gives planners the same as a matrix.
"""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

import erfa
import numpy as np
import scipy

from dynamics.arrays import Array
from dynamics.errors import InputError, check_choice, check_number
from dynamics.frames import rtn_axes, state_rtn_to_eci
from dynamics.orbits import DeepSpace
from guidance.constraints.path.constraint import PathConstraint
from guidance.records.scene import Scene
from guidance.records.trajectory import Instants

FRAMES = ("rtn", "inertial", "sun")
LARGEST = 1e11
"""Of any length in metres, or speed in m/s."""

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_OBLIQUITY_RAD = math.radians(84381.406 / 3600)
_ECLIPTIC_POLE = np.array([0.0, -math.sin(_OBLIQUITY_RAD), math.cos(_OBLIQUITY_RAD)])
_MOST_SUN_DAYS = 20_000


@dataclass(frozen=True, kw_only=True)
class Framed(PathConstraint):
    """A limit whose vectors are along the axes of `frame`, and whose velocities are seen in it.

    Args:
        frame: The axes of its vectors and velocities, with the chief as origin. It is "rtn",
            "inertial" (GCRF) or "sun". In "sun", x is the geometric line from the chief to the Sun,
            with no aberration, and z is toward the north of the ecliptic.
    """

    frame: str = "rtn"
    """One of "rtn", "inertial" (GCRF) and "sun" (x to the Sun, z toward the ecliptic's north)."""

    def __post_init__(self) -> None:
        check_choice("frame", self.frame, FRAMES)

    def check(self, scene: Scene, steps: int) -> None:
        super().check(scene, steps)
        if self.frame == "sun" and isinstance(scene.chief, DeepSpace):
            raise InputError("frame", "sun", 'in deep space the Sun is unknown; use "inertial"')
        if self.frame == "sun" and scene.duration_s > _MOST_SUN_DAYS * erfa.DAYSEC:
            remedy = f"the Sun is followed for at most {_MOST_SUN_DAYS:,} days; lower duration_s"
            raise InputError("frame", "sun", remedy)


def keep_vector(owner: object, field: str) -> None:
    """Check that a field of a frozen dataclass is three numbers, and store them as a tuple."""
    given = getattr(owner, field)
    listed = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(listed, list | tuple) or len(listed) != 3:
        raise InputError(field, given, "give a list of three numbers")
    numbers = tuple(check_number(field, each, -LARGEST, LARGEST) for each in listed)
    object.__setattr__(owner, field, numbers)


def seen_in(frame: str, at: Instants) -> Array:
    """Return each position (m) and velocity (m/s) relative to the chief in a frame, (rows, 6)."""
    if frame == "rtn":
        return at.states_rtn
    offsets = state_rtn_to_eci(at.chief_eci, at.states_rtn) - at.chief_eci
    if frame == "inertial":
        return offsets
    before, now, after = (
        np.einsum("nab,nb->na", _sun_axes(at, lag_s), offsets[:, :3] + lag_s * offsets[:, 3:])
        for lag_s in (-1.0, 0.0, 1.0)
    )
    return np.hstack([now, (after - before) / 2])


def state_maps(frame: str, at: Instants) -> Array:
    """Return the matrices [[M, 0], [dM/dt, M]] that take RTN states to a frame, (rows, 6, 6)."""
    maps = np.tile(np.eye(6), (len(at.times_s), 1, 1))
    if frame == "rtn" or not len(maps):
        return maps
    axes, rate = rtn_axes(at.chief_eci)
    turn = axes.swapaxes(1, 2)
    turning = turn @ np.array([[0.0, -1, 0], [1, 0, 0], [0, 0, 0]]) * rate[:, None, None]
    if frame == "sun":
        sun = _sun_axes(at, 0.0)
        sun_rate = (_sun_axes(at, 1.0) - _sun_axes(at, -1.0)) / 2
        turn, turning = sun @ turn, sun @ turning + sun_rate @ turn
    maps[:, :3, :3], maps[:, 3:, :3], maps[:, 3:, 3:] = turn, turning, turn
    return maps


def _sun_axes(at: Instants, lag_s: float) -> Array:
    """Return the Sun frame's axes as rows in GCRF. The line is geometric, and from the chief."""
    path = _sun_path(at.scene.environment.epoch, math.ceil(at.scene.duration_s / erfa.DAYSEC))
    x = path(at.times_s + lag_s) - at.chief_eci[:, :3] - lag_s * at.chief_eci[:, 3:]
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    z = _ECLIPTIC_POLE - x * (x @ _ECLIPTIC_POLE)[:, None]
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    return np.stack([x, np.cross(z, x), z], axis=1)


@lru_cache(maxsize=8)
def _sun_path(epoch: datetime, days: int) -> "scipy.interpolate.CubicHermiteSpline":
    """Return the Sun's GCRF position in metres, by seconds from the epoch: a cubic a day."""
    leap_s = erfa.ufunc.dat(epoch.year, epoch.month, epoch.day, epoch.hour / 24)[0]
    start_s = (epoch - _J2000).total_seconds() + leap_s + erfa.TTMTAI
    times_s = np.arange(days + 1) * erfa.DAYSEC
    earth = erfa.ufunc.epv00(erfa.DJ00, (start_s + times_s) / erfa.DAYSEC)[0]
    return scipy.interpolate.CubicHermiteSpline(
        times_s, -erfa.DAU * earth["p"], -erfa.DAU / erfa.DAYSEC * earth["v"]
    )
