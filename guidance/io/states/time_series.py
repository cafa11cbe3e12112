"""Tells a table that follows spacecraft through time from one that has a row for each."""

import re
import warnings
from itertools import pairwise
from pathlib import Path

from dynamics.errors import InputError, InputWarning
from guidance.io.states.csv_records import title_key
from guidance.io.states.keywords import read_number

_TIME_TITLE = re.compile(
    r"(?:(?:sim|gps|unix|utc|elapsed|julian|mission)_?)?"
    r"(?:time|times|timestamp|datetime|date|epoch|elapsed|utcg?|tai|tdb|m?jd|jdtdb|met|epsec"
    r"|sec|secs|seconds|minutes|hours|days|step)(?:_.*)?"
    r"|t_(?:s|sec|min|h|hr|d|days?|utc)"
)
_STAMP = re.compile(r"\d{4}-\d\d-\d\d|\d:\d\d:\d\d")
_REMEDY = "give one row for each spacecraft, all at one time, or give the trajectory as a CCSDS OEM"


def check_not_time_series(
    header: list[str], records: list[list[str]], named: int | None, path: Path
) -> None:
    """Refuse a table whose times differ, unless its `named` column shows a spacecraft to a row."""
    keys = [title_key(title) for title in header]
    rows = [each for each in records if each != header and sum(map(_has_digit, each)) >= 3]
    rows = [each for each in rows if not each[0].startswith("#")]
    names = [row[named] for row in rows if named is not None and named < len(row)]
    # Numbers in a column of names may only count the rows.
    is_named = len(set(names)) == len(rows) and not all(map(str.isdecimal, names))
    is_inertial = any(key.partition("_")[0] == "x" for key in keys)
    for column, key in enumerate(keys):
        cells = {row[column] for row in rows if column < len(row) and row[column]}
        is_time = _TIME_TITLE.fullmatch(key) or (key == "t" and (is_inertial or "t_m" in keys))
        is_dated = not is_named and all(map(_STAMP.search, cells))
        if len(cells) < 2 or not (is_time or is_dated):
            continue
        title = header[column] or f"column {column + 1}"
        if not is_named:
            raise InputError("", None, f"this is a time series, as {title} changes; {_REMEDY}")
        message = f"{path.name}: its rows differ in {title}, but are all taken at one time"
        warnings.warn(message, InputWarning, stacklevel=2)


def check_not_dated_rows(lines: list[str]) -> None:
    """Refuse lines with no known header that each hold a time and a state, as reports do."""
    rows = [re.split(r"[\s,;|]+", line.strip()) for line in lines]
    numbers = [[value for cell in row if (value := read_number(cell)) is not None] for row in rows]
    dated = sum(
        len(row) >= 3 for line, row in zip(lines, numbers, strict=True) if _STAMP.search(line)
    )
    firsts = [row[0] for row in numbers if len(row) == 7]
    # Steps of one could be the numbers of spacecraft.
    steps = {later - earlier for earlier, later in pairwise(firsts)}
    if dated >= 2 or (len(firsts) >= 3 and min(steps) > 0 and steps != {1}):
        raise InputError("", None, f"this looks like a time series; {_REMEDY}")


def _has_digit(cell: str) -> bool:
    return any(map(str.isdecimal, cell))
