"""What the C exports share: a project of files, and the choice of a deputy."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

import numpy as np

from dynamics.errors import InputError, check_count, suggestion

TEMPLATES = resources.files(__package__).joinpath("templates")
MOST_RECORDED_NUMBERS = 250_000  # about 5 MB of text


class RecordingFull(Exception):
    """Ends a flight, since no more of it can be kept."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CProject:
    """A library, and a replay that calls its `function` once for each recorded line."""

    files: dict[str, str]
    subject: str
    function: str
    solver: str
    deputy: str
    horizon_steps: int
    variables: int
    constraints: int
    data_bytes: int
    times_s: list[float]
    """When each call is made. The calls of one plan share a time."""
    is_whole: bool
    """Whether the recording has all of the flight."""
    iterations_column: int | None = None
    """Where the replay prints them, if it does."""


def project_files(
    kind: str,
    macros: Mapping[str, object],
    note: str,
    lines: Iterable[Sequence[float]],
    more: Mapping[str, str] | None = None,
) -> dict[str, str]:
    """Return the templates of "mpc" or "scp", with their configuration and the recording.

    Only numbers go into `macros`, so that no text of a user's can become code.
    """
    templates = [TEMPLATES.joinpath("Makefile"), *TEMPLATES.joinpath(kind).iterdir()]
    files = {**(more or {}), **{each.name: each.read_text("utf-8") for each in templates}}
    name, prefix = f"formation_{kind}", f"FORMATION_{kind.upper()}"
    files["sources.mk"] = f"NAME = {name}\nSOURCES = {' '.join(library_sources(files))}\n"
    files[f"{name}_config.h"] = "\n".join([
        f"/* Written by formguide export-c{note} */",
        f"#ifndef {prefix}_CONFIG_H\n#define {prefix}_CONFIG_H\n\n#include <math.h>\n",
        *(f"#define {prefix}_{key} {value}" for key, value in macros.items()),
        "\n#endif\n",
    ])  # fmt: skip
    files["flight.txt"] = "format 1\n" + "".join(" ".join(map(repr, n)) + "\n" for n in lines)
    return files


def library_sources(files: Iterable[str]) -> list[str]:
    return sorted(name for name in files if name.endswith(".c") and name != "replay.c")


def c_number(value: float) -> str:
    return repr(float(value)) if np.isfinite(value) else "HUGE_VAL"


def deputy_row(names: Sequence[str], deputy: int | str) -> int:
    if deputy in names:
        return names.index(deputy)
    if isinstance(deputy, str) and not (deputy.isdecimal() and len(deputy) < 10):
        raise InputError("deputy", deputy, f"give a name or an index; {suggestion(deputy, names)}")
    index = int(deputy) if isinstance(deputy, str) else deputy
    return check_count("deputy", index, 0, len(names) - 1)
