"""Rows as aligned text, Markdown and CSV."""

import csv
import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from benchmarks.tables.rows import COMPUTED, Group, Row, published

_Table = list[list[str]]
_Layout = Callable[[_Table, int], list[str]]
"""Lays out a table, given how many of its first columns hold words."""


def as_text(rows: Sequence[Row]) -> str:
    return "\n".join(_document(rows, _aligned, "", ""))


def as_markdown(rows: Sequence[Row]) -> str:
    return "\n".join(_document(rows, _piped, "## ", "**"))


def as_csv(rows: Sequence[Row]) -> str:
    extras, stream = _extras(rows), io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    heads = ["Published", COMPUTED, "Difference", "Derived", "Recorded", *extras]
    writer.writerow(["Source", "Table", "Figure", *heads, "Verdict", "Why", "Citation"])
    for row in rows:
        figure = row.figure
        numbers = [figure.published, row.values.get(COMPUTED), row.difference, figure.derived]
        numbers += [row.recorded.get(COMPUTED), *map(row.values.get, extras)]
        cells = ["" if number is None else f"{number:z.7g}" for number in numbers]
        verdict = "FAILED" if row.fails else figure.verdict
        why, citation = " ".join(figure.group.why.split()), published()[figure.source]["citation"]
        writer.writerow([*figure.key, *cells, verdict, why, citation])
    return stream.getvalue()


def _document(rows: Sequence[Row], layout: _Layout, heading: str, bold: str) -> Iterator[str]:
    cited = set()
    for source, own in groupby(rows, lambda row: row.figure.source):
        entry = published()[source]
        citation = "" if entry["citation"] in cited else entry["citation"]
        cited.add(citation)
        yield from (heading + entry["title"], "")
        if about := _wrapped(f"{citation} {entry['about']}"):
            yield from (about, "")
        for group, members in groupby(own, lambda row: row.figure.group):
            within = f" within {group.tolerance:g}" if group.verdict == "reproduced" else ""
            table, words = (_grid if group.grid else _listed)(group, list(members)), 2
            if group.across:
                table = _turned(table)
            verdict, places = group.verdict.capitalize() + within, {line[0] for line in table[1:]}
            if len(places) == 1:  # One place for all rows is said once, before the verdict.
                verdict = ": ".join(filter(None, [*places, verdict]))
                table, words = [line[1:] for line in table], 1
            # Only a source with no thesis at all has nothing to give a verdict on.
            lead = f"{bold}{verdict}.{bold}" if entry["citation"] else ""
            yield from (_wrapped(f"{lead} {group.why}"), "", *layout(table, words), "")


def _listed(group: Group, rows: Sequence[Row]) -> _Table:
    """A line for each row."""
    extras = _extras(rows)
    has_reference = any(row.figure.reference is not None for row in rows)
    kind = "derived" if group.verdict == "derived" else "published"
    table = [["Where", "Figure", f"{COMPUTED} ({kind})" if has_reference else COMPUTED, *extras]]
    for row in rows:
        cells = [_number(row.values.get(heading), group) for heading in extras]
        table.append([row.figure.table, row.figure.name, _compared(row), *cells])
    return table


def _grid(group: Group, rows: Sequence[Row]) -> _Table:
    """Rows named "line: column" share a line."""
    lines: dict[tuple[str, str], dict[str, str]] = {}
    for row in rows:
        line, _, column = row.figure.name.partition(": ")
        cells = lines.setdefault((row.figure.table, line), {})
        cells[column] = _compared(row)
        cells |= {heading: _number(row.values[heading], group) for heading in _extras([row])}
    heads = list(dict.fromkeys(heading for cells in lines.values() for heading in cells))
    body = [
        [*line, *(cells.get(heading, "") for heading in heads)] for line, cells in lines.items()
    ]
    return [["Where", str(group.grid), *heads], *body]


def _turned(table: _Table) -> _Table:
    """Swap lines and columns. Each line's place goes into its heading, unless all share one."""
    places = {line[0] for line in table[1:]}
    where = table[1][0] if len(places) == 1 else ""
    named = [[" ".join(line[bool(where) : 2]).strip(), *line[2:]] for line in table[1:]]
    heads, *body = zip(table[0][1:], *named, strict=True)
    return [["Where", *heads], *([where, *line] for line in body)]


def _extras(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(each for row in rows for each in row.values if each != COMPUTED))


def _compared(row: Row) -> str:
    reference = row.figure.reference
    return _computed(row) + ("" if reference is None else f" ({reference:.10g})")


def _computed(row: Row) -> str:
    text = _number(row.values.get(COMPUTED), row.figure.group)
    return f"FAILED {text}".rstrip() if row.fails else text


def _number(value: float | None, group: Group) -> str:
    if value is None:
        return ""
    if abs(value) < group.floor and "g" in group.format:
        return f"<{group.floor:g}"
    text = format(value, f"z{group.format}")
    return f"{float(text):,.0f}" if "e+" in text else text.removesuffix(".")


def _aligned(table: _Table, words: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    sides = "<" * words + ">" * (len(widths) - words)
    return [
        "  ".join(f"{c:{s}{w}}" for c, s, w in zip(line, sides, widths, strict=True)).rstrip()
        for line in table
    ]


def _piped(table: _Table, words: int) -> list[str]:
    rule = ["---"] * words + ["---:"] * (len(table[0]) - words)
    return [f"| {' | '.join(line)} |" for line in (table[0], rule, *table[1:])]


def _wrapped(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False)
