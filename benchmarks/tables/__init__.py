"""Computes the published tables, and sets them beside the published figures.

To add a source, write a module whose `results()` yields a `Computed` for each of its figures in
published.toml, and list it in `SOURCES`.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from benchmarks.tables import aliberti, apa, apa_attitude, azkarate, bae, santarella
from benchmarks.tables.render import as_csv, as_markdown, as_text
from benchmarks.tables.rows import Computed, Row, paired
from dynamics import InputError, InputWarning
from guidance.io.files import check_writable, read_text, write_whole

SOURCES: dict[str, Callable[[], Iterable[Computed]]] = {
    "bae": bae.results,
    "apa": apa.results,
    "apa-attitude": apa_attitude.results,
    "santarella": santarella.results,
    "azkarate": azkarate.results,
    "aliberti": aliberti.results,
}
MARKER = "<!-- The rest of this page is written by `python -m benchmarks tables --page`. -->\n"


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if unknown := set(options.sources) - set(SOURCES):
        parser.error(f"{min(unknown)!r} is not a source; use {', '.join(SOURCES)}")
    if options.page and options.sources:
        parser.error("--page needs every source; name none")
    try:
        return _run(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _run(options: argparse.Namespace) -> int:
    for name in ("csv", "markdown", "page"):
        if path := getattr(options, name):
            check_writable(path, f"--{name}")
    introduction = _introduction(options.page) if options.page else ""
    rows: list[Row] = []
    for source in dict.fromkeys(options.sources or SOURCES):
        with warnings.catch_warnings():
            # Most of Bae's orbits pass below the surface, as the printed table says.
            warnings.filterwarnings("ignore", "chief: the perigee", InputWarning)
            own = list(paired(source, SOURCES[source]()))
        print(as_text(own), flush=True)
        rows += own
    if options.csv:
        write_whole(options.csv, as_csv(rows), "--csv")
    if options.markdown:
        write_whole(options.markdown, as_markdown(rows), "--markdown")
    if options.page:
        # Times belong to a machine, so the page leaves them blank.
        untimed = [Row(row.figure, None) if row.figure.timed else row for row in rows]
        write_whole(options.page, f"{introduction}{MARKER}\n{as_markdown(untimed)}", "--page")

    failed = [row.figure for row in rows if row.fails]
    for figure in failed:
        print(f"FAILED: {figure.source} {figure.table}, {figure.name}", file=sys.stderr)
    print(f"{len(rows)} rows, {len(failed)} failed.")
    return int(bool(failed))


def _introduction(page: Path) -> str:
    introduction, marker, _ = read_text(page, "--page").partition(MARKER)
    if not marker:
        raise InputError("--page", str(page), f"give a page that has the line {MARKER.strip()}")
    return introduction


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks tables",
        description="Compute the published tables. Exits with 1 if a row fails to reproduce.",
    )
    names = ", ".join(SOURCES)
    parser.add_argument("sources", nargs="*", metavar="SOURCE", help=f"{names}; by default all")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write the rows as CSV")
    parser.add_argument("--markdown", type=Path, metavar="FILE", help="also write them as Markdown")
    parser.add_argument("--page", type=Path, metavar="FILE", help="renew the tables of a docs page")
    return parser
