import csv
import itertools
from pathlib import Path

import pytest

from benchmarks import tables
from benchmarks.tables import bae
from benchmarks.tables.rows import Computed, figures, paired, published

pytestmark = pytest.mark.filterwarnings("ignore:chief. the perigee")

PAGE = Path(__file__).resolve().parents[2] / "docs" / "tables.md"
# How many of each source's first rows are quick enough to compute again.
QUICK = {"bae": 62, "apa": 24}


def page_rows(source):
    section = PAGE.read_text().partition(f"## {published()[source]['title']}\n")[2]
    lines = [line for line in section.partition("\n## ")[0].splitlines() if line.startswith("|")]
    heads, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {(row[0], row[1]): dict(zip(heads, row, strict=True)) for row in rows}


@pytest.mark.parametrize("source", tables.SOURCES)
def test_the_page_has_every_published_figure(source):
    rows, words = page_rows(source), " ".join(PAGE.read_text().split())
    assert set(rows) == {(figure.table, figure.name) for figure in figures(source)}
    for figure in figures(source):
        row = rows[figure.table, figure.name]
        assert row["Published"] == ("" if figure.published is None else f"{figure.published:.4f}")
        assert row["Verdict"] == figure.verdict
        assert figure.why in words


@pytest.mark.parametrize("source", QUICK)
def test_the_page_has_what_is_computed_today(source):
    shown = page_rows(source)
    for row in itertools.islice(paired(source, tables.SOURCES[source]()), QUICK[source]):
        assert not row.fails, row
        cells = shown[row.figure.table, row.figure.name]
        for heading, value in {"Computed": row.computed, **row.beside}.items():
            # The page's rounding; and where plans tie, noise acts on whichever the solver gave.
            close = pytest.approx(value, abs=1e-4, rel=0.1 if "miss" in row.figure.name else 2e-3)
            assert row.figure.timed or float(cells[heading]) == close, "renew it with --page"


def test_the_five_optima():
    # From separate code, between the periodic states.
    optima = [case.physical["Optimum"] for _, _, case in bae.CASES]
    expected = [0.3856, 0.2355, 0.9009, 0.6299, 0.5297]
    assert [flight.delta_v_m_s for flight in optima] == pytest.approx(expected, rel=5e-3)
    assert [len(flight.track.impulses[0]) <= 3 for flight in optima] == [True] * 5


def as_published(error=0.0):
    return [Computed(f.table, f.name, f.published + error) for f in figures("bae")]


@pytest.mark.parametrize(
    ("results", "status"),
    [
        (as_published(), 0),
        (as_published(0.0011), 1),
        (as_published(float("nan")), 1),
        (as_published()[:-1], 1),
    ],
)
def test_the_exit_status_says_whether_rows_reproduce(results, status, monkeypatch, capsys):
    monkeypatch.setitem(tables.SOURCES, "bae", lambda: results)
    assert tables.main(["bae"]) == status
    assert ("FAILED" in capsys.readouterr().out) == bool(status)


def test_writes_csv_markdown_and_a_page(monkeypatch, tmp_path):
    monkeypatch.setattr(tables, "SOURCES", {"bae": lambda: as_published(5e-5)})
    paths = {name: tmp_path / name for name in ("csv", "markdown", "page")}
    paths["page"].write_text(f"Kept.\n{tables.MARKER}Old.")
    assert tables.main([f"--{name}={path}" for name, path in paths.items()]) == 0
    rows = list(csv.DictReader(paths["csv"].read_text().splitlines()))
    assert len(rows) == len(as_published())
    assert (rows[3]["Published"], rows[3]["Verdict"]) == ("1.7587", "reproduced")
    assert "| 6.2 | delta-v, m/s | 1.7587 |" in paths["markdown"].read_text()
    assert paths["page"].read_text() == f"Kept.\n{tables.MARKER}\n{paths['markdown'].read_text()}"


def test_a_file_that_is_not_the_page_is_left_alone(tmp_path):
    (tmp_path / "notes.md").write_text("Mine.")
    assert tables.main(["--page", str(tmp_path / "notes.md")]) == 2
    assert (tmp_path / "notes.md").read_text() == "Mine."
