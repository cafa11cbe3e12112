"""Numbers as spreadsheets spell them. One file has one decimal mark, and its cells show which."""

import math
import re
import unicodedata
from collections.abc import Sequence

from guidance.io.states.keywords import Entry

_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)(?:\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:e[+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_PLAIN = str.maketrans("\u2212\u2013\u2019dDE", "--'eee")


def read_numbers(cells: Sequence[Entry], delimiter: str) -> list[float]:
    """Return the cells' values, or refuse the first that could be read in two ways."""
    readings = [(_read(cell.text, "."), _read(cell.text, ",")) for cell in cells]
    witnesses: dict[int, Entry] = {}
    for cell, (point, comma) in zip(cells, readings, strict=True):
        if point is None and comma is None:
            raise cell.refuse("give a finite number, with its unit in the column's title")
        if point is None or comma is None:
            witnesses.setdefault(int(point is None), cell)
        if len(witnesses) == 2:
            other = witnesses[int(point is not None)]
            raise cell.refuse(f"{other.place} has {other.text!r}; use one decimal mark in all")
    if witnesses:
        return [float(both[next(iter(witnesses))] or 0) for both in readings]
    # Only cells such as 1,234 are left. Spreadsheets use semicolons where the comma is decimal.
    usual = "," if delimiter == ";" else "."
    for cell, (point, comma) in zip(cells, readings, strict=True):
        if point != comma and usual not in cell.text:
            remedy = "write a fourth decimal, or leave out the thousands separator"
            raise cell.refuse(f"this could be {point:g} or {comma:g}; {remedy}")
    return [float(both[usual == ","] or 0) for both in readings]


def _read(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).translate(_PLAIN).removeprefix("'")
    if not _SPELLINGS[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+\de{mark}]", "", text).replace(mark, "."))
    return value if math.isfinite(value) else None
