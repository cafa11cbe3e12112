"""Describes a campaign's inputs as flat plain data, to tell whether a checkpoint is its own.

A field at its default is left out, so a release that adds an optional field describes an old
campaign as before. Changing a default, or what a sample draws, needs a new checkpoint format.
"""

from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np

Identity = dict[str, Any]

# Derived numbers, such as a shape's states, round differently from one machine to another.
_ROUNDING = 1e-10


def describe(name: str, value: Any) -> Identity:
    """Return the numbers, arrays and text within `value`, by their paths from `name`."""
    if is_dataclass(value) and not isinstance(value, type):
        value = changed_fields(value)
    if isinstance(value, Mapping):
        parts = [(f"{name}.{key}" if name else key, each) for key, each in value.items()]
    elif isinstance(value, list | tuple):
        parts = [(f"{name}[{row}]", each) for row, each in enumerate(value)]
    elif isinstance(value, np.ndarray | np.generic):
        return {name: value.tolist()}
    elif callable(value):
        return {name: getattr(value, "__name__", type(value).__name__)}
    else:
        return {name: value if isinstance(value, int | float | None) else str(value)}
    return {path: leaf for part in parts for path, leaf in describe(*part).items()}


def changed_fields(instance: Any, *but: str) -> dict[str, Any]:
    """Return the fields of a dataclass that are not at their defaults."""
    changed = {}
    for each in fields(instance):
        value = getattr(instance, each.name)
        default = each.default if each.default_factory is MISSING else each.default_factory()
        if each.init and each.name not in but and describe("", value) != describe("", default):
            changed[each.name] = value
    return changed


def first_difference(stored: Identity, wanted: Identity) -> str | None:
    """Return the path of an input that differs, if one does."""
    for path in {**wanted, **stored}:
        if path not in stored or path not in wanted or not _same(stored[path], wanted[path]):
            return path
    return None


def _same(one: Any, other: Any) -> bool:
    if not any(isinstance(each, float | list) for each in (one, other)):
        return bool(one == other)
    try:
        one, other = np.array(one, dtype=float), np.array(other, dtype=float)
    except (TypeError, ValueError):
        return bool(one == other)
    slack = _ROUNDING * np.abs(one[np.isfinite(one)]).max(initial=0)
    return one.shape == other.shape and np.allclose(one, other, 0, slack, equal_nan=True)
