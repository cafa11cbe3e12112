"""The Sun, the Moon and the Earth's orientation from ERFA, as a polynomial for each day.

Time runs in SI seconds from the epoch. UT1 is taken as UTC at the epoch, and polar motion as zero.
"""

import math
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import erfa
import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.constants import ASTRONOMICAL_UNIT
from dynamics.truth.vectors import Vector, plus, scaled

DAY_S = 86400.0
SUN, MOON, POLE = 0, 1, 4
_ORIGIN, _EAST = 2, 3  # with POLE, the axes of the celestial intermediate system
_TERMS = 6  # follows the Moon to 5 cm
_NODES = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_FIT = np.linalg.inv(np.vander(_NODES - 0.5))
_J2000_JD, _J2000_POSIX = 2451545.0, 946728000
_ROTATION_RAD_S = 2 * math.pi * 1.00273781191135448 / DAY_S  # IERS (2010) equation 5.14


class Clock(NamedTuple):
    """An epoch in seconds of Terrestrial Time from J2000, and the Earth's rotation angle then."""

    terrestrial_s: float
    angle: float


@lru_cache(maxsize=64)
def clock_at(epoch: datetime) -> Clock:
    utc_s = epoch.timestamp() - _J2000_POSIX
    # The bare functions do not warn of years whose leap seconds are yet to be announced.
    leap_s = erfa.ufunc.dat(epoch.year, epoch.month, epoch.day, epoch.hour / 24)[0]
    days, seconds = divmod(utc_s, DAY_S)
    angle = erfa.ufunc.era00(_J2000_JD + days, seconds / DAY_S)
    return Clock(utc_s + float(leap_s) + erfa.TTMTAI, float(angle))


@lru_cache(maxsize=4096)
def day_polynomials(day: int) -> Array:
    """Return (5 vectors, terms, 3) for a day of Terrestrial Time, counted from J2000."""
    date = _J2000_JD + day, _NODES
    sun = -ASTRONOMICAL_UNIT * erfa.ufunc.epv00(*date)[0]["p"]
    moon = ASTRONOMICAL_UNIT * erfa.ufunc.moon98(*date)["p"]
    return np.asarray(_FIT @ np.stack([sun, moon, *erfa.ufunc.c2i06a(*date).swapaxes(0, 1)]))


@kernel
def vector_at(days: Array, which: int, since_s: float) -> Vector:
    """Return SUN, MOON or POLE in GCRF, at a time since the start of the first of `days`."""
    day = min(max(int(since_s / DAY_S), 0), len(days) - 1)
    offset = since_s / DAY_S - day - 0.5
    x = y = z = 0.0
    for term in range(_TERMS):
        x = x * offset + days[day, which, term, 0]
        y = y * offset + days[day, which, term, 1]
        z = z * offset + days[day, which, term, 2]
    return x, y, z


@kernel
def earth_axes(
    days: Array, since_s: float, epoch_angle: float, time_s: float
) -> tuple[Vector, Vector, Vector]:
    """Return the Earth-fixed axes in GCRF: IERS (2010) equation 5.1."""
    origin, east = vector_at(days, _ORIGIN, since_s), vector_at(days, _EAST, since_s)
    angle = epoch_angle + _ROTATION_RAD_S * time_s
    cos = math.cos(angle)
    sin = math.sin(angle)
    greenwich = plus(scaled(cos, origin), sin, east)
    return greenwich, plus(scaled(cos, east), -sin, origin), vector_at(days, POLE, since_s)
