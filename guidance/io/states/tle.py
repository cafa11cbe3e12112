"""Reads two-line element sets, with the sgp4 library's column checks."""

import math
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from dynamics.errors import InputError
from guidance.io.states.body import Body
from guidance.io.states.element_sets import (
    ElementSet,
    Sgp4Elements,
    catalogue_number,
    histories,
    sgp4_module,
)
from guidance.io.times import DAY, parse_time

LINE = re.compile(r"^[ \t]*1 +[A-Z]?\d{1,5}(?:[A-Z] |  .{8} \d\d[ \d]{3}\.)", re.MULTILINE)
# Eight columns with the point implied before the digits. A two-digit exponent takes the sign's
# column, or the last digit's.
_EXPONENTIAL = re.compile(r"([ +0-])([ \d]{5})([ +0-]\d)|([ +-]?)(\d{4,5})([+-]\d\d)")
_ZERO = " 00000+0"


def read_tle(text: str, path: Path) -> list[Body]:
    """Return the objects of a file of element sets, with or without name lines."""
    if bodies := histories(_element_sets(text), path):
        return bodies
    raise InputError("", None, "it holds no element set; give lines that start with 1 and 2")


def _element_sets(text: str) -> Iterator[ElementSet]:
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = deque((number, line) for number, line in numbered if line and line[0] != "#")
    name = ""
    while lines:
        number, line = lines.popleft()
        # A name has at most 24 characters, and may start with a digit.
        if line[:2] not in ("1 ", "2 ") or (len(line) <= 24 and not LINE.match(line)):
            name = line.removeprefix("0 ").strip()
            continue
        is_first = line.startswith("1 ")
        if is_first and lines and lines[0][1].startswith("2 "):
            parse = partial(_parse, f"the set at line {number}", line, lines.popleft()[1])
        else:
            parse = partial(_refuse_half, f"line {number}", line)
        yield ElementSet(
            place=f"line {number}",
            title=name,
            number=line[2:7].strip(),
            designator=_designator(line[9:17]) if is_first else "",
            classification=line[7:8],
            epoch=line[18:32] if is_first else "",
            parse=parse,
        )
        name = ""


def _refuse_half(place: str, line: str) -> Sgp4Elements:
    raise InputError(place, line, "give both lines of this set, 1 and then 2")


def _parse(place: str, first: str, second: str) -> Sgp4Elements:
    strict = sgp4_module("io")
    for line in (first, second):
        if len(line) < 68 or not line.isascii():
            remedy = "this line should be 69 plain characters; copy it again, with all its spaces"
            raise InputError(place, line, remedy)
        if line[68:69].isdigit() and int(line[68]) != strict.compute_checksum(line):
            remedy = f"the checksum should be {strict.compute_checksum(line)}; copy the line again"
            raise InputError(place, line, remedy)
    if catalogue_number(first[2:7]) != catalogue_number(second[2:7]):
        raise InputError(place, None, "its lines have different catalogue numbers; give one pair")
    if first[62] not in " 02":
        remedy = f"its ephemeris type is {first[62]}, which is not for SGP4; give a set of type 0"
        raise InputError(place, None, remedy)
    try:
        _, bstar = _exponential(first[44:52]), _exponential(first[53:61])
        # The fast parser reads shifted columns as other numbers; the library's slow one refuses.
        # It also refuses blanks and long exponents, so those fields are given to it as zeros.
        plain = f"1 00000{first[7:44]}{_ZERO}{first[52]}{_ZERO}{first[61:64]}   0"
        read = strict.twoline2rv(plain, f"2 00000{second[7:]}", sgp4_module("earth_gravity").wgs72)
        day = math.floor(read.epochdays)
        midnight = parse_time(f"{_year(int(first[18:20]))}-{day:03}T00:00:00", "UTC")
    except (ValueError, ArithmeticError, TypeError):
        remedy = "its columns are shifted or its values are not an orbit; copy both lines again"
        raise InputError(place, None, remedy) from None
    epoch = midnight + round(float(f"0{first[23:32]}") * 10**8) * (DAY // 10**8)
    angles = read.inclo, read.nodeo, read.argpo, read.mo
    return Sgp4Elements(epoch, bstar, read.no_kozai, read.ecco, *angles)


def _exponential(columns: str) -> float:
    """Return the value of a field such as -12345-6, which is -0.12345e-6. A blank one is zero."""
    if columns.isspace():
        return 0.0
    if not (match := _EXPONENTIAL.fullmatch(columns)):
        raise ValueError(columns)
    sign, digits, exponent = (part.replace(" ", "0") for part in match.groups() if part is not None)
    return float(f"{sign}.{digits}e{exponent}")


def _year(two_digits: int) -> int:
    return two_digits + (2000 if two_digits < 57 else 1900)


def _designator(columns: str) -> str:
    """Spell 07026A as 2007-026A."""
    short = columns.strip()
    return f"{_year(int(short[:2]))}-{short[2:]}" if short[:2].isdecimal() else short
