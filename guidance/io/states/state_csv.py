"""Reads states from a table, as spreadsheets and scripts save it.

Numbers may be written as 1250.5, 1250,5, 1.250,5, 1,250.5, 1 250,5 or 1.2505D3. A table whose times
differ is refused as a time series, unless each row has a name of its own: then it is read, with a
warning.
"""

import re
import warnings
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning
from dynamics.formations.base import MAX_SPACECRAFT
from guidance.io.states.body import Body, Request
from guidance.io.states.csv_numbers import read_numbers
from guidance.io.states.csv_records import read_records, title_key
from guidance.io.states.keywords import Entry
from guidance.io.states.time_series import check_not_dated_rows, check_not_time_series

_RTN = ("r", "t", "n", "vr", "vt", "vn")
_ECI = ("x", "y", "z", "vx", "vy", "vz")
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_COLUMN = re.compile(r"(v?)_?([rtnxyz])(?:_(.+))?")
_LENGTH, _SPEED = re.compile("([kcm]?m)"), re.compile("([kcm]?m)(?:_s|_per_s|_sec|_?s_1|ps)")
_WANTED = "name,r_m,t_m,n_m,vr_m_s,vt_m_s,vn_m_s"
_NAME_TITLES = ("name", "spacecraft", "satellite", "deputy", "object", "slot", "id")
_SUMMARY = re.compile("(grand_|sub)?total[es]?|sum|summe|somme|suma|gesamt|mean|average")
_MOST_TITLE_LINES = 200


@dataclass(eq=False)
class InertialRow(Body):
    row: Array

    def state(self, request: Request) -> Array:
        return self.row


class RelativeRow(InertialRow):
    relative = True


def read_state_csv(text: str, path: Path) -> list[Body]:
    """Return a body for each row under the header, which may come after a title."""
    lines = text.split("\n")
    above, delimiter = _find_header(lines)
    (_, header), *sample = islice(read_records(lines[above:], delimiter, above), 2 * MAX_SPACECRAFT)
    keys = [title_key(title) for title in header]
    named = next((keys.index(title) for title in _NAME_TITLES if title in keys), None)
    check_not_time_series(header, [record for _, record in sample], named, path)
    axes, columns, scales = _columns(header, above + 1)
    if unused := [t for k, t in enumerate(header) if t and k not in (*columns, named)]:
        message = f"{path.name}: these columns are not used: {', '.join(unused)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    names: dict[str, int] = {}
    cells: list[Entry] = []
    labels: list[str] = []
    for line, record in islice(read_records(lines[above:], delimiter, above), 1, None):
        if _is_filler(record, header, columns):
            continue
        _check_record(line, record, header, max(columns), len(labels))
        cells += [Entry(f"line {line}", header[column], record[column]) for column in columns]
        name = record[named] if named is not None and named < len(record) else ""
        if _SUMMARY.fullmatch(title_key(name or record[0])):
            remedy = "this looks like a summary of the other rows; remove or rename it"
            raise InputError(f"line {line}", name or record[0], remedy)
        if name and names.setdefault(name, line) != line:
            remedy = f"line {names[name]} has this name too; give each spacecraft one row"
            raise InputError(f"line {line}, name", name, remedy)
        labels.append(name)
    if not cells:
        raise InputError("", None, "it has no rows under its header; give one for each spacecraft")
    rows = np.reshape(read_numbers(cells, delimiter), (-1, 6)) * scales
    kind = RelativeRow if axes == _RTN else InertialRow
    return [kind(path, name, (), row) for name, row in zip(labels, rows, strict=True)]


def _find_header(lines: list[str]) -> tuple[int, str]:
    """Return the index of the line with the most state columns, and what separates them."""
    best = (0, 0, "")
    for index, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for delimiter in ",;\t| ":
            titles = line.split(delimiter, 1000)
            found = {
                m.group(1, 2) for title in titles if (m := _COLUMN.fullmatch(title_key(title)))
            }
            if len(found) > best[0]:
                best = (len(found), index, delimiter)
    if best[0] < 3:
        check_not_dated_rows(lines[:_MOST_TITLE_LINES])
        remedy = f"it is not an OEM, OPM, OMM or TLE, and has no header such as {_WANTED}; add one"
        raise InputError("", None, remedy)
    return best[1], best[2]


def _columns(header: list[str], line: int) -> tuple[tuple[str, ...], list[int], list[float]]:
    """Return the frame's axes, and for each its column and its factor to SI."""
    found: dict[str, list[tuple[int, float | None]]] = {axis: [] for axis in _RTN + _ECI}
    for column, title in enumerate(header):
        if match := _COLUMN.fullmatch(title_key(title)):
            unit = (_SPEED if match[1] else _LENGTH).fullmatch(match[3] or "")
            found[match[1] + match[2]].append((column, _METRES[unit[1]] if unit else None))
    axes = max(_RTN, _ECI, key=lambda frame: sum(bool(found[axis]) for axis in frame))
    columns = []
    scales = []
    for axis in axes:
        usable = [(column, scale) for column, scale in found[axis] if scale]
        per = "_s" if axis[0] == "v" else ""
        titles = f"{axis}_m{per} or {axis}_km{per}"
        if len(usable) > 1:
            both = " and ".join(header[column] for column, _ in usable)
            raise InputError(f"line {line}", None, f"{both} give the same thing; keep one")
        if found[axis] and not usable:
            title = header[found[axis][0][0]]
            raise InputError(f"line {line}", title, f"the unit is not clear; title it {titles}")
        if not usable:
            raise InputError(f"line {line}", None, f"a column is missing; add {titles}")
        columns.append(usable[0][0])
        scales.append(usable[0][1])
    return axes, columns, scales


def _is_filler(record: list[str], header: list[str], columns: list[int]) -> bool:
    """Whether the row is empty, a comment, or the header again. A name may start with #."""
    has_state = max(columns) < len(record) and all(re.search(r"\d", record[k]) for k in columns)
    return not any(record) or record == header or (record[0].startswith("#") and not has_state)


def _check_record(line: int, record: list[str], header: list[str], last: int, before: int) -> None:
    if before == MAX_SPACECRAFT:
        raise InputError("", None, f"it is past the limit of {MAX_SPACECRAFT:,} rows; give fewer")
    titled = max(column for column, title in enumerate(header) if title) + 1
    if len(record) <= last or any(record[titled:]):
        remedy = f"its cells number {len(record)} and the titles {titled}; give a cell for each"
        if len(record) > titled:
            remedy += ", with semicolons between numbers that have decimal commas"
        raise InputError(f"line {line}", None, remedy)
