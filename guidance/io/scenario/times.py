"""The epoch of a scenario, and the UTC times that stand for seconds from it."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time

from dynamics.errors import InputError
from guidance.io.scenario.tables import Table
from guidance.io.times import SECOND, datetime_of, instant_of, parse_time, utc_label

# The keys that count from the epoch. Any other key in seconds is a length of time.
_IN_FLIGHT = ("time_s", "from_s", "to_s", "arrive_s", "burn_times_s")
_WINDOWS = ("coast_windows_s", "gnss_outages_s", "range_bearing_outages_s")
FROM_EPOCH = ("duration_s", *_IN_FLIGHT, *_WINDOWS)
_EXAMPLE = "a UTC time such as 2024-03-20T12:00:00Z"


def read_epoch(value: object) -> datetime:
    moment = _moment("epoch", value)
    if moment is None:
        raise InputError("epoch", value, f"give {_EXAMPLE}")
    return moment


@dataclass(frozen=True)
class Clock:
    """Turns UTC times into SI seconds from the epoch, so a leap second between them counts.

    `epoch` is None if neither the scenario nor its files give one. `duration` is as it was typed.
    """

    epoch: datetime | None
    duration: object

    def in_seconds(self, table: Table) -> Table:
        """Return the table with seconds in place of its UTC times."""
        return {
            key: self.seconds(key, value) if key in FROM_EPOCH else value
            for key, value in table.items()
        }

    def seconds(self, key: str, value: object) -> object:
        if isinstance(value, list):
            return [self.seconds(key, each) for each in value]
        if not isinstance(value, str | date | time):
            return value
        instant = _instant(key, value)
        if self.epoch is None:
            remedy = (
                "the scenario has no epoch to count from; put epoch = the UTC time of the start at "
                "the top of the file, or give seconds from the start"
            )
            raise InputError(key, value, remedy)
        start = instant_of(self.epoch)
        after_s = (instant - start) / SECOND
        if after_s < 0 or (after_s == 0 and key == "duration_s"):
            remedy = f"the flight starts at the epoch, {utc_label(start)}; give a later time"
            raise InputError(key, value, remedy)
        end_s = self.seconds("duration_s", self.duration) if key in _IN_FLIGHT else None
        if isinstance(end_s, int | float) and 0 < end_s < after_s:
            end = utc_label(start + round(end_s * SECOND))
            remedy = f"the flight ends at {end}; give an earlier time, or a longer duration_s"
            raise InputError(key, value, remedy)
        return after_s


def _instant(key: str, value: object) -> int:
    # A datetime cannot hold 23:59:60.
    if isinstance(value, str):
        with suppress(InputError):
            return parse_time(value, "UTC")
    moment = _moment(key, value)
    # "20240320" is a date to ISO 8601, but may be a count of seconds in quotes.
    if moment is None or str(value).strip().isdecimal():
        raise InputError(key, value, f"give seconds from the start with no quotes, or {_EXAMPLE}")
    return instant_of(moment)


def _moment(field: str, value: object) -> datetime | None:
    """Return the time of a TOML date or of an ISO 8601 text. It is UTC unless it has a zone."""
    moment = _from_text(value) if isinstance(value, str) else value
    if not isinstance(moment, date):
        return None
    if not date.min.year < moment.year < date.max.year:
        raise InputError(field, value, "check the year")
    if not isinstance(moment, datetime):
        moment = datetime.combine(moment, time())
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


def _from_text(text: str) -> datetime | None:
    text = re.sub(r" ?UTC$", "", text.strip().upper())
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    with suppress(ValueError, OverflowError):
        return datetime_of(parse_time(text, "UTC"))  # with the day of the year
    return None
