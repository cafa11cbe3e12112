"""Mean element sets, from a TLE or an OMM: which object each is of, and its state by SGP4."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning, import_extra
from guidance.io.states.body import Body, Request, folded
from guidance.io.states.frames import state_to_gcrf
from guidance.io.times import DAY, SECOND, datetime_of, utc_label
from guidance.records.text import name_list

_STALE_DAYS = 7
_SGP4_ORIGIN = datetime(1949, 12, 31, tzinfo=UTC)
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # stand for 10 to 33, before four digits
# The catalogue gives none of these for good, so analysts and launch providers reuse them.
_PLACEHOLDERS = (range(1), range(70_000, 100_000))


class MeanElements(NamedTuple):
    """SGP4's elements in TEME at the instant `epoch`. The drag term is per Earth radius."""

    epoch: int
    bstar: float
    mean_motion_rad_min: float
    e: float
    i_rad: float
    raan_rad: float
    argp_rad: float
    mean_anomaly_rad: float


class ElementSet(NamedTuple):
    """One set's labels, as written. It is parsed when wanted: a catalogue holds thousands."""

    name: str
    number: str
    designator: str
    epoch: str
    parse: Callable[[], MeanElements]


@dataclass(eq=False)
class ElementHistory(Body):
    """One object's element sets."""

    sets: list[ElementSet] = field(default_factory=list)

    @cached_property
    def _by_epoch(self) -> dict[int, list[MeanElements]]:
        if len(names := _names(self.sets)) > 1:
            message = (
                f"{name_list(list(names.values()))} share a catalogue number and a designator, and "
                "are taken for one object that was renamed; if not, give each its own number"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        found: dict[int, list[MeanElements]] = {}
        for elements in (each.parse() for each in self.sets):
            found.setdefault(elements.epoch, []).append(elements)
        return found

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
        if (count := len(set(self._by_epoch[epoch]))) > 1:
            message = (
                f"{self.name}: {count} different element sets are dated {utc_label(epoch)}, and "
                "the last is used; if they are of different objects, give each its own name"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        propagator = _propagator(self._by_epoch[epoch][-1])
        code, position, velocity = propagator.sgp4_tsince(age / (60 * SECOND))
        teme = 1e3 * np.array([*position, *velocity])
        if code or not np.isfinite(teme).all():
            reason = sgp4_module("api").SGP4_ERRORS.get(code, "the elements are not an orbit")
            remedy = f"SGP4 fails at {utc_label(request.instant)}: {reason}; give another set"
            raise InputError(self.name, None, remedy)
        return state_to_gcrf(teme, "TEME", request.instant)


def histories(sets: Iterable[ElementSet], path: Path) -> list[Body]:
    """Return a body for each object, in the order of their first sets.

    Sets with one catalogue number and one name, or none, are one object; of different sets at one
    epoch the last is used, with a warning. Different names are different objects, unless they have
    one designator, no epoch in common and a number that is no placeholder: that is a renaming.
    Under a placeholder (0, 70000 to 99999, or no number), different designators are different
    objects.
    """
    listed = list(sets)
    by_number: dict[str, list[ElementSet]] = {}
    for each in listed:
        by_number.setdefault(catalogue_number(each.number), []).append(each)
    shared = {number for number, alike in by_number.items() if not _is_one_object(number, alike)}
    objects: dict[tuple[str, ...], list[ElementSet]] = {}
    for each in listed:
        number = catalogue_number(each.number)
        labels = (folded(each.name), each.designator) if number in shared else ()
        objects.setdefault((number, *labels), []).append(each)
    return [_history(key[0], own, path) for key, own in objects.items()]


def catalogue_number(text: str) -> str:
    """Return the number in plain digits: 00005 is 5, and the Alpha-5 number A0001 is 100001."""
    text = text.strip().upper()
    if len(text) == 5 and text[0] in _ALPHA_5 and text[1:].isdecimal():
        return f"{10 + _ALPHA_5.index(text[0])}{text[1:]}"
    return folded(text)


def sgp4_module(name: str) -> Any:
    return import_extra(f"sgp4.{name}", "tle", "", None)


def _is_one_object(number: str, sets: list[ElementSet]) -> bool:
    """Whether sets with one number are a history, in which the object may have been renamed."""
    names, designators = _names(sets), {each.designator for each in sets}
    is_placeholder = _small(number) is None or any(_small(number) in r for r in _PLACEHOLDERS)
    if len(names) <= 1:
        return not is_placeholder or len(designators - {""}) <= 1
    dated = {(each.epoch, folded(each.name)) for each in sets}
    are_apart = len(dated) == len({each.epoch for each in sets})
    return not is_placeholder and are_apart and len(designators) == 1 and "" not in designators


def _history(number: str, sets: list[ElementSet], path: Path) -> ElementHistory:
    names = list(_names(sets).values())
    designator = next((each.designator for each in sets if each.designator), "")
    head, tail = divmod(_small(number) or 0, 10_000)
    alpha_5 = [f"{_ALPHA_5[head - 10]}{tail:04}"] if 10 <= head < 10 + len(_ALPHA_5) else []
    name = names[0] if names else sets[0].number or designator
    return ElementHistory(path, name, (number, designator, *alpha_5, *names[1:]), sets)


def _names(sets: list[ElementSet]) -> dict[str, str]:
    return {folded(each.name): each.name for each in sets if each.name}


def _small(number: str) -> int | None:
    """Return the value of a catalogue number, which has at most nine digits."""
    return int(number) if number.isdecimal() and len(number) <= 9 else None


def _propagator(elements: MeanElements) -> Any:
    """SGP4 uses neither the catalogue number nor the derivatives of the mean motion."""
    api, days = sgp4_module("api"), (datetime_of(elements.epoch) - _SGP4_ORIGIN) / timedelta(1)
    record = api.Satrec()
    record.sgp4init(
        api.WGS72, "i", 0, days, elements.bstar, 0.0, 0.0, elements.e, elements.argp_rad,
        elements.i_rad, elements.mean_anomaly_rad, elements.mean_motion_rad_min, elements.raan_rad,
    )  # fmt: skip
    return record
