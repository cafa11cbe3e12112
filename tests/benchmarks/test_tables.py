import csv
import shutil
from dataclasses import replace

import pytest

from benchmarks import tables
from benchmarks.tables import azkarate, bae, records
from benchmarks.tables.rows import COMPUTED, Computed, figures, published

pytestmark = pytest.mark.filterwarnings("ignore:chief. the perigee")

RECORDS = records.read_records(tables.RECORDS)
RECORDED = records.recorded_rows(tables.SOURCES, RECORDS)
OPTIMUM = ("bae", "6.4", "RAPF-GMV: Delta-v"), "Optimum"


@pytest.mark.slow
@pytest.mark.parametrize("source", [s for s in tables.SOURCES if s not in tables.UNTESTED])
def test_every_row_keeps_to_its_source_and_its_record(source):
    rows = tables.compute(source)
    assert rows
    assert {row.figure.key: list(row.faults()) for row in rows if row.fails} == {}


def test_only_figures_of_our_own_are_left_out_of_the_tests():
    assert {each.reference for source in tables.UNTESTED for each in figures(source)} == {None}


def test_the_page_is_written_from_the_records():
    # Both are stored, so this does not depend on the last digits that a machine computes.
    assert tables.PAGE.read_text("utf-8") == tables.page_text(tables.PAGE), "use --record"
    assert set(published()) - {"format"} == set(tables.SOURCES)
    assert {row.figure.key for row in RECORDED} == set(RECORDS)


def test_each_number_fails_if_it_moves_or_goes_but_not_for_its_last_digits():
    for row in RECORDED:
        assert not row.fails, row
        for heading, value in row.values.items():
            # No group allows over 10%, or a floor over a thousandth of its unit.
            step = 0.101 * abs(value) + 0.0011
            for moved, fails in (
                (value + step, True),
                (value - step, True),
                (value * 1.000001, False),
            ):
                assert replace(row, values={**row.values, heading: moved}).fails == fails, row
            rest = {name: each for name, each in row.values.items() if name != heading}
            assert replace(row, values=rest).fails


@pytest.mark.slow
def test_a_real_run_that_burns_one_percent_more_fails(monkeypatch, capsys):
    monkeypatch.setattr(azkarate, "_CRAFT", replace(azkarate._CRAFT, isp_s=39.6))
    assert tables.main(["azkarate"]) == 1
    assert "spiral, coupled: Fuel, g" in capsys.readouterr().err


def test_the_five_optima():
    # From separate code, between the periodic states.
    optima = [case.physical["Optimum"] for _, _, case in bae.CASES.values()]
    expected = [0.3856, 0.2355, 0.9009, 0.6299, 0.5297]
    assert [flight.delta_v_m_s for flight in optima] == pytest.approx(expected, rel=5e-3)
    assert [len(flight.track.impulses[0]) <= 3 for flight in optima] == [True] * 5


def as_recorded(source, key=None, heading=COMPUTED, change=0.0):
    results = []
    for figure in figures(source):
        values = dict(RECORDS.get(figure.key, {COMPUTED: 1.0}))
        if figure.key == key:
            values[heading] += change
        results.append(Computed(figure.table, figure.name, values.pop(COMPUTED), values))
    return results


@pytest.fixture
def copies(monkeypatch, tmp_path):
    for name in ("RECORDS", "PAGE"):
        path = tmp_path / name
        shutil.copy(getattr(tables, name), path)
        monkeypatch.setattr(tables, name, path)
    return lambda: (tables.RECORDS.read_bytes(), tables.PAGE.read_bytes())


@pytest.mark.parametrize(
    ("results", "status"),
    [
        (as_recorded("bae"), 0),
        (as_recorded("bae", *OPTIMUM, 0.001), 1),
        (as_recorded("bae", OPTIMUM[0], change=0.0011), 1),
        (as_recorded("bae", OPTIMUM[0], change=float("nan")), 1),
        (as_recorded("bae")[:-1], 1),
    ],
)
def test_the_exit_status_says_whether_rows_hold(results, status, monkeypatch, capsys):
    monkeypatch.setitem(tables.SOURCES, "bae", lambda: results)
    assert tables.main(["bae"]) == status
    assert ("FAILED" in capsys.readouterr().out) == bool(status)


def test_recording_accepts_a_change_and_renews_the_page(copies, monkeypatch):
    before = copies()
    monkeypatch.setitem(tables.SOURCES, "bae", lambda: as_recorded("bae", *OPTIMUM, 1e-5))
    assert tables.main(["bae", "--record"]) == 0
    assert copies() == before
    monkeypatch.setitem(tables.SOURCES, "bae", lambda: as_recorded("bae", *OPTIMUM, 1.0))
    assert tables.main(["bae", "--record"]) == tables.main(["bae"]) == 0
    now = records.read_records(tables.RECORDS)
    assert [key for key in RECORDS if now[key] != RECORDS[key]] == [OPTIMUM[0]]
    assert f"| {now[OPTIMUM[0]]['Optimum']:.4f} |" in tables.PAGE.read_text("utf-8")


@pytest.mark.parametrize(
    "results", [as_recorded("bae", OPTIMUM[0], change=0.0011), as_recorded("bae")[:-1]]
)
def test_recording_cannot_accept_a_lost_reproduction_or_figure(results, copies, monkeypatch):
    before = copies()
    monkeypatch.setitem(tables.SOURCES, "bae", lambda: results)
    assert tables.main(["bae", "--record"]) == 1
    assert copies() == before


def test_writes_csv_markdown_and_a_page(monkeypatch, tmp_path):
    monkeypatch.setattr(tables, "SOURCES", {"bae": lambda: as_recorded("bae")})
    paths = {name: tmp_path / name for name in ("csv", "markdown", "page")}
    paths["page"].write_text(f"Kept.\n{tables.MARKER}Old.")
    assert tables.main([f"--{name}={path}" for name, path in paths.items()]) == 0
    rows = list(csv.DictReader(paths["csv"].read_text().splitlines()))
    assert len(rows) == len(as_recorded("bae"))
    assert (rows[3]["Published"], rows[3]["Verdict"]) == ("1.7587", "reproduced")
    assert " (1.7587) |" in paths["markdown"].read_text()
    assert paths["page"].read_text() == f"Kept.\n{tables.MARKER}\n{paths['markdown'].read_text()}"


def test_a_derived_figure_is_not_called_published(monkeypatch, tmp_path):
    monkeypatch.setitem(tables.SOURCES, "apa", lambda: as_recorded("apa"))
    assert tables.main(["apa", f"--csv={tmp_path / 'apa'}"]) == 0
    rows = csv.DictReader((tmp_path / "apa").read_text().splitlines())
    (ratio,) = (row for row in rows if row["Figure"] == "pd over centralized")
    assert (ratio["Published"], ratio["Verdict"]) == ("", "derived")
    assert float(ratio["Derived"]) == round(1.10427 / 0.404724, 3)


def test_a_file_that_is_not_the_page_is_left_alone(tmp_path):
    (tmp_path / "notes.md").write_text("Mine.")
    assert tables.main(["--page", str(tmp_path / "notes.md")]) == 2
    assert (tmp_path / "notes.md").read_text() == "Mine."
