"""The element sets of CCSDS Orbit Mean-Elements Messages (502.0-B, section 4).

Unless a message says otherwise, it is for SGP4, in TEME and UTC.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from guidance.io.states.body import Body
from guidance.io.states.element_sets import ElementSet, Sgp4Elements, histories
from guidance.io.states.keywords import Block, Entry, check_centre, check_time_system, read_number

# CelesTrak's JSON and CSV leave these keywords out. The first value is the usual one.
_FOR_SGP4 = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "EPHEMERIS_TYPE": ("0", "2", "SGP4"),
}
_ANGLES = {
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
}
_FASTEST_REV_DAY = 20  # an orbit at the Earth's surface makes 17
_ELEMENTS = ("MEAN_MOTION", "ECCENTRICITY", *_ANGLES)
# How databases and scripts write an empty cell.
_NULLS = ("NULL", "NONE", "NIL", "N/A", "\\N")


def omm_bodies(blocks: list[Block], path: Path) -> list[Body]:
    return histories(map(_element_set, blocks), path)


def has_elements(block: Block) -> bool:
    entries = (entry for keyword in _ELEMENTS for entry in block.entries.get(keyword, ()))
    return any(character.isdigit() for entry in entries for character in entry.text)


def _element_set(block: Block) -> ElementSet:
    given = {k: each for k, each in block.entries.items() if each[0].text.upper() not in _NULLS}
    block = replace(block, entries=given)
    name = block.text("OBJECT_NAME")
    return ElementSet(
        place=block.place,
        title="" if name == "UNKNOWN" else name,  # where a TLE has no name line
        number=block.text("NORAD_CAT_ID"),
        designator=block.text("OBJECT_ID"),
        classification=block.text("CLASSIFICATION_TYPE"),
        epoch=block.text("EPOCH"),
        parse=partial(_parse, block) if has_elements(block) else None,
    )


def _word(entry: Entry) -> str:
    """Return a value in capitals, or a number without its padding and its plus sign."""
    number = read_number(entry.text)
    return entry.text.upper().replace("_", " ") if number is None else f"{number:zg}"


def _parse(block: Block) -> Sgp4Elements:
    check_centre(block.text("CENTER_NAME", "EARTH"))
    for keyword, values in _FOR_SGP4.items():
        if (entry := block.get(keyword)) and _word(entry) not in values:
            remedy = f"only SGP4 sets are read, where this is {values[0]}; give one, or an OEM"
            raise entry.refuse(remedy)
    epoch = block.need("EPOCH").instant(check_time_system(block.text("TIME_SYSTEM", "UTC")))
    # Space-Track's older tables keep the fraction of the second in a column of its own.
    if "." not in block.text("EPOCH") and block.get("EPOCH_MICROSECONDS"):
        epoch += round(1e3 * _within(block, "EPOCH_MICROSECONDS", "", 0, 1e6))
    rev_day = _within(block, "MEAN_MOTION", "rev/day", 1e-3, _FASTEST_REV_DAY)
    return Sgp4Elements(
        epoch,
        block.need("BSTAR").number(),
        rev_day * 2 * math.pi / 1440,
        _within(block, "ECCENTRICITY", "", 0, 0.9999999),
        *(math.radians(_within(block, key, "deg", *span)) for key, span in _ANGLES.items()),
    )


def _within(block: Block, keyword: str, unit: str, low: float, high: float) -> float:
    entry = block.need(keyword)
    if not low <= (value := entry.number(unit)) <= high:
        raise entry.refuse(f"give a number from {low:.7g} to {high:.7g} {unit}".rstrip())
    return value
