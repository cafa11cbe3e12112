"""Rows as aligned text, Markdown and CSV."""

import csv
import io
import textwrap
from collections.abc import Callable, Sequence

from benchmarks.tables.rows import Row, published

_COLUMNS = ("Published", "Computed", "Difference")
_Layout = Callable[[list[list[str]]], list[str]]


def as_text(rows: Sequence[Row]) -> str:
    return _document(rows, _aligned, "")


def as_markdown(rows: Sequence[Row]) -> str:
    return _document(rows, _piped, "## ")


def as_csv(rows: Sequence[Row]) -> str:
    extras, stream = _extras(rows), io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["Source", "Table", "Figure", *_COLUMNS, *extras, "Verdict", "Why", "Citation"])
    for row in rows:
        source = row.figure.source
        citation = published()[source]["citation"]
        writer.writerow([source, *_cells(row, extras), row.figure.why, citation])
    return stream.getvalue()


def _document(rows: Sequence[Row], layout: _Layout, heading: str) -> str:
    lines = []
    for source in dict.fromkeys(row.figure.source for row in rows):
        entry, own = published()[source], [row for row in rows if row.figure.source == source]
        whys, extras = list(dict.fromkeys(row.figure.why for row in own)), _extras(own)
        table = [["Table", "Figure", *_COLUMNS, *extras, "Verdict", "Why"]]
        table += [[*_cells(row, extras), f"({whys.index(row.figure.why) + 1})"] for row in own]
        lines += [heading + entry["title"], "", _wrapped(entry["citation"]), ""]
        lines += [_wrapped(entry["about"]), "", *layout(table), ""]
        lines += [_wrapped(f"{number}. {why}", "   ") for number, why in enumerate(whys, 1)]
        lines.append("")
    return "\n".join(lines)


def _extras(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(heading for row in rows for heading in row.beside))


def _cells(row: Row, extras: Sequence[str]) -> list[str]:
    figure = row.figure
    numbers = [figure.published, row.computed, row.difference, *map(row.beside.get, extras)]
    is_hidden = figure.timed and row.computed is None
    verdict = "FAILED" if row.fails and not is_hidden else figure.verdict
    texts = ["" if number is None else f"{number:z.4f}" for number in numbers]
    return [figure.table, figure.name, *texts, verdict]


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = _sides(len(widths), "<", ">")
    return [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in table
    ]


def _piped(table: list[list[str]]) -> list[str]:
    rule = _sides(len(table[0]), "---", "---:")
    return [f"| {' | '.join(line)} |" for line in (table[0], rule, *table[1:])]


def _sides(count: int, words: str, numbers: str) -> list[str]:
    return [words] * 2 + [numbers] * (count - 4) + [words] * 2


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        " ".join(text.split()), 100, subsequent_indent=indent, break_on_hyphens=False
    )
