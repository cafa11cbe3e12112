"""Reads two-line element sets, and propagates them with the sgp4 library."""

import math
import re
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning, import_extra
from guidance.io.states.body import Body, Request
from guidance.io.states.frames import state_to_gcrf
from guidance.io.times import DAY, SECOND, parse_time, utc_label

LINE = re.compile(r"^[ \t]*1 +[A-Z]?\d{1,5}[UCS] ", re.MULTILINE)
_STALE_DAYS = 7


@dataclass(eq=False)
class ElementSets(Body):
    """One object's element sets. They are parsed when wanted: a catalogue holds thousands."""

    lines: list[tuple[int, str, str]] = field(default_factory=list)

    @cached_property
    def _by_epoch(self) -> dict[int, Any]:
        return dict(_parse(*each) for each in self.lines)

    @property
    def start(self) -> int:
        return max(self._by_epoch)

    def state(self, request: Request) -> Array:
        epoch = min(self._by_epoch, key=lambda each: abs(each - request.instant))
        self.check_age(epoch, request.instant)
        age = request.instant - epoch
        if abs(age) > _STALE_DAYS * DAY:
            fault = f"its element set is {abs(age) / DAY:.0f} days from the time wanted"
            message = f"{self.name}: {fault}; expect errors of kilometres"
            warnings.warn(message, InputWarning, stacklevel=2)
        code, position, velocity = self._by_epoch[epoch].sgp4_tsince(age / (60 * SECOND))
        teme = 1e3 * np.array([*position, *velocity])
        if code or not np.isfinite(teme).all():
            reason = _library("api").SGP4_ERRORS.get(code, "the elements are not an orbit")
            remedy = f"SGP4 fails at {utc_label(request.instant)}: {reason}; give another set"
            raise InputError(self.name, None, remedy)
        return state_to_gcrf(teme, "TEME", request.instant)


def read_tle(text: str, path: Path) -> list[Body]:
    """Return the objects of a file of element sets, with or without name lines."""
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = iter([(number, line) for number, line in numbered if line and line[0] != "#"])
    bodies: dict[str, ElementSets] = {}
    name = ""
    for number, line in lines:
        # A name has at most 24 characters, and may start with a digit.
        if line[:2] not in ("1 ", "2 ") or (len(line) <= 24 and not LINE.match(line)):
            name = line.removeprefix("0 ").strip()
            continue
        second = next(lines, (0, ""))[1]
        if line[:2] != "1 " or second[:2] != "2 ":
            raise InputError(f"line {number}", line, "give both lines of this set, 1 and then 2")
        catalogue = line[2:7].strip()
        ids = (catalogue, _designator(line[9:17].strip()))
        body = bodies.setdefault(catalogue, ElementSets(path, name or catalogue, ids))
        body.lines.append((number, line, second))
        name = ""
    if not bodies:
        raise InputError("", None, "it holds no element set; give lines that start with 1 and 2")
    return list(bodies.values())


def _parse(number: int, first: str, second: str) -> tuple[int, Any]:
    """Return the set's epoch and its propagator."""
    place, strict = f"the set at line {number}", _library("io")
    for line in (first, second):
        if len(line) < 68 or not line.isascii():
            remedy = "this line should be 69 plain characters; copy it again, with all its spaces"
            raise InputError(place, line, remedy)
        if line[68:69].isdigit() and int(line[68]) != strict.compute_checksum(line):
            remedy = f"the checksum should be {strict.compute_checksum(line)}; copy the line again"
            raise InputError(place, line, remedy)
    if first[2:7] != second[2:7]:
        raise InputError(place, None, "its lines have different catalogue numbers; give one pair")
    if first[62] not in " 02":
        remedy = f"its ephemeris type is {first[62]}, which is not for SGP4; give a set of type 0"
        raise InputError(place, None, remedy)
    try:
        # The fast parser reads shifted columns as other numbers; the library's slow one refuses.
        strict.twoline2rv(first, second, _library("earth_gravity").wgs72)
        record = _library("api").Satrec.twoline2rv(first, second)
        day = math.floor(record.epochdays)
        midnight = parse_time(f"{_year(record.epochyr)}-{day:03}T00:00:00", "UTC")
    except (ValueError, ArithmeticError, TypeError):
        remedy = "its columns are shifted or its values are not an orbit; copy both lines again"
        raise InputError(place, None, remedy) from None
    return midnight + round(float(f"0{first[23:32]}") * 10**8) * (DAY // 10**8), record


def _library(module: str) -> Any:
    return import_extra(f"sgp4.{module}", "tle", "", None)


def _year(two_digits: int) -> int:
    return two_digits + (2000 if two_digits < 57 else 1900)


def _designator(short: str) -> str:
    """Spell 07026A as 2007-026A."""
    return f"{_year(int(short[:2]))}-{short[2:]}" if short[:2].isdecimal() else short
