"""Times in files, as whole nanoseconds of TAI since 2000-01-01.

A float of seconds would be a millimetre of orbit coarse, and a datetime knows no leap seconds.
"""

import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Any

import erfa
import numpy as np
from numpy.typing import ArrayLike

from dynamics.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
TIME_SYSTEMS = ("UTC", "TAI", "TT", "TDB", "GPS")

_ORIGIN = date(2000, 1, 1)
_ORIGIN_JD = 2_451_544.5
_TT_MINUS_TAI = 32_184_000_000
_AHEAD_OF_TAI = {"TAI": 0, "TT": _TT_MINUS_TAI, "TDB": _TT_MINUS_TAI, "GPS": -19 * SECOND}
# CCSDS 502.0-B, calendar or day-of-year form. Databases put a space for the T.
_TIME = re.compile(
    r"(\d{4}-(?:\d\d-\d\d|\d{3}))[T ]([01]\d|2[0-3]):([0-5]\d):([0-6]\d(?:\.\d*)?)(?:Z|\+00:00)?",
    re.IGNORECASE,
)


def parse_time(text: str, system: str) -> int:
    """Return the instant of a CCSDS time in one of `TIME_SYSTEMS`."""
    match = _TIME.fullmatch(text.strip())
    midnight = _midnight(match[1], system) if match else None
    if match is None or midnight is None or float(match[4]) >= 61:
        remedy = "write times as 2024-03-20T12:00:00 or 2024-080T12:00:00"
        raise InputError("time", text, remedy)
    minutes = 60 * int(match[2]) + int(match[3])
    instant = midnight + 60 * minutes * SECOND + round(float(match[4]) * SECOND)
    if system == "TDB":
        instant -= round(erfa.dtdb(*julian_tt(instant), 0.0, 0.0, 0.0, 0.0) * SECOND)
    return instant


def instant_of(moment: datetime) -> int:
    """Return the instant of a datetime, which is UTC unless it has a zone."""
    utc = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return parse_time(utc.isoformat(), "UTC")


def datetime_of(instant: int) -> datetime:
    """Return the UTC time to the nearest microsecond. A leap second runs into the next day."""
    year, month, day, clock = _calendar(instant, 0.0)
    hours, minutes, seconds, microseconds = clock.tolist()
    since = timedelta(hours=hours, minutes=minutes, seconds=seconds, microseconds=microseconds)
    return datetime(year, month, day, tzinfo=UTC) + since


def utc_labels(instant: int, after_s: ArrayLike = (0.0,)) -> list[str]:
    """Return the UTC times, to the microsecond, that come `after_s` the instant."""
    parts = (part.tolist() for part in _calendar(instant, after_s))
    return [
        "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:06}".format(year, month, day, *clock)
        for year, month, day, clock in zip(*parts, strict=True)
    ]


def utc_label(instant: int) -> str:
    """Return the time as a scenario's `epoch` would give it."""
    return utc_labels(instant)[0].rstrip("0").rstrip(".") + "Z"


def julian_tt(instant: int) -> tuple[float, float]:
    return _julian(instant + _TT_MINUS_TAI)


def julian_utc(instant: int) -> tuple[float, float]:
    """Return the Julian date of UTC, which stands in for UT1 as it does in the truth."""
    day, fraction, _ = erfa.ufunc.taiutc(*_julian(instant))
    day, fraction, _ = erfa.ufunc.utcut1(day, fraction, 0.0)
    return float(day), float(fraction)


def _julian(nanoseconds: int) -> tuple[float, float]:
    days, rest = divmod(nanoseconds, DAY)
    return _ORIGIN_JD + days, rest / DAY


# The bare ufuncs do not warn of years past ERFA's leap second table, whose last entry then holds.
def _calendar(instant: int, after_s: ArrayLike) -> list[Any]:
    day, fraction = _julian(instant)
    whole_days, rest_s = np.divmod(np.asarray(after_s, dtype=float), 86_400)
    day, fraction, _ = erfa.ufunc.taiutc(day + whole_days, fraction + rest_s / 86_400)
    return list(erfa.ufunc.d2dtf("UTC", 6, day, fraction)[:4])


@lru_cache(maxsize=1024)
def _midnight(text: str, system: str) -> int | None:
    try:
        day = datetime.strptime(text, "%Y-%j" if len(text) == 8 else "%Y-%m-%d").date()
    except ValueError:
        return None
    if day.year != int(text[:4]):  # day 366 of a common year
        return None
    label = (day - _ORIGIN).days * DAY
    if system != "UTC":
        return label - _AHEAD_OF_TAI[system]
    return label + round(float(erfa.ufunc.dat(day.year, day.month, day.day, 0.0)[0]) * SECOND)
