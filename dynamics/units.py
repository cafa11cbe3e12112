"""The units that end the names of keys and arguments, and what to say of a name in another unit.

A bare "did you mean" would have the user rename `max_speed_cm_s = 5`, and fly at 5 m/s.
"""

import math
import re
from collections.abc import Collection
from difflib import SequenceMatcher
from typing import NamedTuple

from dynamics.constants import STANDARD_GRAVITY

_POUND_KG = 0.45359237
# The spellings of each unit, and its size. Sizes are compared only within one quantity.
_QUANTITIES: dict[str, dict[str, float]] = {
    "length": {
        "m meter metre": 1,
        "km kilometer kilometre": 1e3,
        "cm centimeter centimetre": 1e-2,
        "mm millimeter millimetre": 1e-3,
        "um micron micrometer micrometre": 1e-6,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "mi mile": 1609.344,
        "nmi": 1852,
    },
    "time": {
        "s sec second": 1,
        "ms msec millisecond": 1e-3,
        "us microsecond": 1e-6,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86_400,
        "wk week": 604_800,
        "yr year": 31_557_600,
    },
    "mass": {
        "kg kilogram": 1,
        "g gram": 1e-3,
        "mg milligram": 1e-6,
        "t ton tonne": 1e3,
        "lb lbm pound": _POUND_KG,
    },
    "force": {
        "n newton": 1,
        "kn kilonewton": 1e3,
        "mn millinewton": 1e-3,
        "un micronewton": 1e-6,
        "nn nanonewton": 1e-9,
        "kgf": STANDARD_GRAVITY,
        "lbf": _POUND_KG * STANDARD_GRAVITY,
    },
    "angle": {
        "deg degree": 1,
        "rad radian": math.degrees(1),
        "mrad milliradian": math.degrees(1e-3),
        "urad microradian": math.degrees(1e-6),
        "mdeg": 1e-3,
        "arcmin arcminute": 1 / 60,
        "arcsec arcsecond": 1 / 3600,
        "rev revolution": 360,
    },
    "share": {"fraction frac": 1, "percent pct": 1e-2, "ppm": 1e-6},
    "flux": {"sfu": 1, "jy jansky": 1e-4},
    "steps": {"step": 1},
    "orbits": {"orbit period": 1},
}
_UNITS = {
    word + plural: (quantity, size)
    for quantity, units in _QUANTITIES.items()
    for words, size in units.items()
    for word in words.split()
    for plural in ("", "s" * (len(word) > 1))
}
_COMPOUNDS = {
    "mps": "m_s", "kmps": "km_s", "kms": "km_s", "cmps": "cm_s", "cms": "cm_s", "mmps": "mm_s",
    "mms": "mm_s", "fps": "ft_s", "kph": "km_h", "kmh": "km_h", "mph": "mi_h", "dps": "deg_s",
    "rpm": "rev_min", "sqm": "m2", "cc": "cm3",
}  # fmt: skip
_POWER = re.compile(r"([a-z]+)([23]?)")
# Keys whose names do not end in their unit.
_IMPLIED = {"rtn": ("m", "m and m/s"), "eci": ("m", "m and m/s"), "risk": ("fraction", "fractions")}
_LEAST_LIKENESS = 0.6
_SAME_QUANTITY_BONUS = 0.35
_LONGEST_TEXT = 200


class _Name(NamedTuple):
    """A name split as max_speed and (cm, s)."""

    stem: str
    unit: tuple[str, ...]


def is_in_seconds(key: str) -> bool:
    return _split(key).unit == ("s",)


def key_suggestion(key: str, value: object, known: Collection[str]) -> str:
    """Return a remedy that offers the known key nearest to `key`, with `value` in its unit."""
    typed = _split(key)
    scores = {each: _score(typed, each) for each in known}
    meant = max(scores, key=scores.__getitem__, default="")
    if not scores.get(meant):
        units = "; each takes the unit that ends its name" if typed.unit else ""
        return f"use one of {', '.join(known)}{units}"
    offer = f"did you mean {meant!r}?"
    unit, label = _unit_of(meant)
    factor = _factor(typed.unit, meant)
    if factor == 1 or not (unit or typed.unit):
        return offer
    if not unit:
        return f"{offer} It is not in {_label(typed.unit)}, so convert the value too"
    if factor is None:
        return f"{offer} It is in {label}, so convert the value if that is in another unit"
    remedy = f"{offer} It is in {label}, so convert from {_label(typed.unit)}"
    remedy += f": multiply by {factor:.10g}"
    converted = _scaled(value, factor)
    is_shown = converted is not None and len(converted) <= _LONGEST_TEXT
    return f"{remedy}, and write {meant} = {converted}" if is_shown else remedy


def _split(key: str) -> _Name:
    plain = re.sub("[\u00b5\u03bc]", "u", key[:_LONGEST_TEXT].lower())
    plain = re.sub(r"(kilo|centi|milli|micro)[_ -]", r"\1", plain).replace("^", "")
    words = re.findall(r"[^\W_]+", plain)
    unit: list[str] = []
    while len(words) > 1:
        parts = _COMPOUNDS.get(words[-1], words[-1]).split("_")
        # The "step" of max_thrust_step_n and the "in" of duration_in_hours are no units.
        is_word = bool(unit) and words[-1] in ("step", "in")
        if is_word or not (words[-1] == "per" or all(map(_size, parts))):
            break
        unit = parts + unit
        words.pop()
    return _Name("_".join(words), tuple(word for word in unit if word != "per"))


def _size(word: str) -> tuple[str, float] | None:
    """Return the quantity and the size of a unit such as km or cm2."""
    found = _POWER.fullmatch(word)
    if not found or found[1] not in _UNITS:
        return None
    quantity, size = _UNITS[found[1]]
    return quantity + found[2], size ** int(found[2] or 1)


def _unit_of(key: str) -> tuple[tuple[str, ...], str]:
    """Return a known key's unit, and how to write it."""
    if key in _IMPLIED:
        word, label = _IMPLIED[key]
        return (word,), label
    unit = _split(key).unit
    return unit, _label(unit)


def _label(unit: tuple[str, ...]) -> str:
    """Only the last word of a unit divides, as in N s/m."""
    words = [re.sub(r"^([kmun]?)n$", r"\1N", word) for word in unit]
    return "/".join(filter(None, [" ".join(words[:-1]), *words[-1:]]))


def _factor(typed: tuple[str, ...], key: str) -> float | None:
    """Return what turns a value in the `typed` unit into the key's unit, if anything does."""
    unit = _unit_of(key)[0]
    if key == "isp_s" and (speed := _factor(typed, "exhaust_m_s")):
        return speed / STANDARD_GRAVITY
    if not unit or len(typed) != len(unit):
        return None
    ratios = []
    for given, wanted in zip(map(_size, typed), map(_size, unit), strict=True):
        if not given or not wanted or given[0] != wanted[0]:
            return None
        ratios.append(given[1] / wanted[1])
    if len(unit) > 1 or "_per_" in key:
        ratios[-1] = 1 / ratios[-1]
    return math.prod(ratios)


def _score(typed: _Name, key: str) -> float:
    """Return how likely it is that `key` was meant, or 0."""
    stems = [typed.stem]
    if not typed.unit:
        # The last word may be a unit that is not known here.
        stems.append(typed.stem.rpartition("_")[0])
    own = _split(key).stem
    likeness = max(
        SequenceMatcher(None, stem, own).ratio() * weight
        for stem, weight in zip(stems, (1, 0.8), strict=False)
    )
    if likeness < _LEAST_LIKENESS:
        return 0.0
    return likeness + _SAME_QUANTITY_BONUS * (_factor(typed.unit, key) is not None)


def _scaled(value: object, factor: float) -> str | None:
    """Write a number, or lists of numbers, times the factor."""
    if isinstance(value, list | tuple):
        parts = [_scaled(each, factor) for each in value]
        return None if None in parts else f"[{', '.join(filter(None, parts))}]"
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float)
        or 1e300 < abs(value) < math.inf
    ):
        return None
    return f"{value * factor:.10g}"
