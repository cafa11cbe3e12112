"""The error for bad input, and the checks that raise it."""

import difflib
import importlib
import math
import numbers
import re
import reprlib
from collections.abc import Collection
from datetime import date, time
from types import ModuleType
from typing import Any

import numpy as np

from dynamics.arrays import Array


class _Brief(reprlib.Repr):
    """Shows dates and times as they are typed."""

    def repr1(self, x: object, level: int) -> str:
        if isinstance(x, date | time):
            return x.isoformat().replace("+00:00", "Z")
        return super().repr1(x, level)


_BRIEF = _Brief()
_BRIEF.maxstring = _BRIEF.maxother = 200


def one_line(text: str) -> str:
    """Escape line breaks and other control characters, such as a user's names may hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class InputError(ValueError):
    """Bad input. Names the field, its value (None if there is none to show) and the remedy."""

    def __init__(self, field: str, value: object, remedy: str) -> None:
        super().__init__(field, value, remedy)
        self.field, self.value, self.remedy = field, value, remedy

    def __str__(self) -> str:
        value = (
            self.value.tolist() if isinstance(self.value, np.ndarray | np.generic) else self.value
        )
        shown = "" if value is None else f" = {_BRIEF.repr(value)}"
        return one_line(f"{self.field}{shown}: {self.remedy}")


class InputWarning(UserWarning):
    """Input that can be used, but may not be what was meant."""


def check_number(
    field: str,
    value: object,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    positive: bool = False,
    hint: str = "",
) -> float:
    """Return `value` as a finite float within [low, high]. `hint` helps if it is outside."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(field, value, "give a number")
    number = math.inf if isinstance(value, int) and value.bit_length() > 1000 else float(value)
    if not math.isfinite(number):
        raise InputError(field, value, "give a finite number")
    if positive and number <= 0:
        raise InputError(field, value, "give a number above zero")
    if not low <= number <= high:
        span = f"from {low:g} to {high:g}"
        if math.isinf(high):
            span = f"of at least {low:g}"
        elif math.isinf(low):
            span = f"of at most {high:g}"
        raise InputError(field, value, f"give a number {span}" + (f"; {hint}" if hint else ""))
    return number


def check_count(field: str, value: object, low: int, high: int) -> int:
    """Return `value` as a whole number within [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(field, value, "give a whole number")
    if not low <= int(value) <= high:
        raise InputError(field, value, f"give a whole number from {low:,} to the limit of {high:,}")
    return int(value)


def check_flag(field: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(field, value, "give true or false")
    return bool(value)


def check_made(field: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(field, value, f"make it with {kind.__name__}(...)")


def suggestion(word: str, known: Collection[str]) -> str:
    """Return a remedy that offers the known word nearest to `word`, or else all of them."""
    stem = word.lower().rsplit("_", 1)[0]
    near = [name for name in known if name.rsplit("_", 1)[0] == stem]
    near = difflib.get_close_matches(word.lower(), near or known, n=1, cutoff=0 if near else 0.6)
    return f"did you mean {near[0]!r}?" if near else f"use one of {', '.join(known)}"


def canonical(value: Any, choices: Collection[str] = ()) -> Any:
    """Spell a word as choices are spelt, in lower case with hyphens. Other values pass through.

    Given the `choices`, one that differs only by its hyphens is found too, as "jgm3" for "JGM-3".
    """
    if not isinstance(value, str):
        return value
    word = re.sub(r"[\s_-]+", "-", value.strip().lower())
    letters = word.replace("-", "")
    return next((each for each in choices if each.replace("-", "") == letters), word)


def check_choice(field: str, value: object, choices: Collection[str]) -> str:
    """Refuse all but the exact spelling, so the caller may go on with `value` itself."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(field, value, f"use one of {', '.join(map(repr, choices))}")
    return value


def read_choice(field: str, value: object, choices: Collection[str]) -> str:
    """Return the choice that `value` spells, whatever its letter case and separators."""
    word = canonical(value, choices)
    return check_choice(
        field, word if isinstance(word, str) and word in choices else value, choices
    )


def check_rows(field: str, value: object, width: int = 6) -> Array:
    """Return a new array of finite rows of `width` numbers. One bare row is accepted."""
    remedy = f"give one or more rows of {width} numbers each"
    try:
        rows = np.array(value, dtype=float, ndmin=2, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, value, remedy) from None
    if rows.ndim != 2 or rows.shape[1] != width or not len(rows):
        raise InputError(field, value, remedy)
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1))[:1]:
        raise InputError(f"{field}[{row}]", rows[row], "give finite numbers")
    return rows


def check_states(field: str, value: object) -> Array:
    """Return `value` as an array of any shape that ends in six. It is cheap, and may not copy."""
    try:
        states = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        states = np.empty(0)
    if states.shape[-1:] != (6,):
        raise InputError(field, value, "give six numbers, or rows of six, such as orbit.eci")
    return states


def import_extra(module: str, extra: str, field: str, value: object) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f"this needs the {extra!r} extra of formation-guidance; {_how_to_add(extra)}"
        raise InputError(field, value, remedy) from None


def _how_to_add(extra: str) -> str:
    """Name the extra's own packages too: an install from a wheel or a URL has no checkout."""
    from importlib import metadata

    try:
        listed = [each.partition(";") for each in metadata.requires("formation-guidance") or []]
    except metadata.PackageNotFoundError:
        listed = []
    names = [f'"{name}"' for name, _, marker in listed if marker.rstrip("'\"").endswith(extra)]
    anywhere = f"run pip install {' '.join(names)}, or " if names else ""
    return f'{anywhere}in its checkout run pip install ".[{extra}]"'
