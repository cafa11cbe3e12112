"""The `[truth]` keys, and the gravity file."""

import math
import pickle
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from dynamics import Environment, InputError
from dynamics.constants import J2
from dynamics.icgem import read_icgem

HEAD = "Förste\nearth_gravity_constant 0.3986004415E+15\nradius 6378136.3\nmax_degree 2\n"
BODY = "end_of_head ===\ngfc 2 0 -0.48e-3 0 0 0\ngfc 2 1 0 0 0 0\ngfc 2 2 2.4e-6 -1.4e-6 0 0\n"
CLEAN = HEAD + BODY


@pytest.fixture
def read(tmp_path):
    def coefficients(text, encoding="utf-8", year=2024):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.gfc"
        path.write_bytes(text.encode(encoding))
        return read_icgem(path, 2).at(datetime(year, 1, 1, tzinfo=UTC))

    return coefficients


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"degree": 4}, 'degree = 4: set gravity = "jgm3" or "icgem"'),
        ({"gravity": "jgm3", "degree": 71}, "degree.*70"),
        ({"gravity": "jgm3", "degree": 4.5}, "whole"),
        ({"gravity": "jgm3", "gravity_file": "a.gfc"}, 'set gravity = "icgem"'),
        ({"gravity": "icgem"}, "gravity_file.*needs"),
        ({"gravity": "icgem", "gravity_file": 3}, "path"),
        ({"gravity": "icgem", "gravity_file": "absent.gfc"}, "no such file"),
        ({"bulge_exponent": 4}, "harris-priester"),
        ({"atmosphere": "harris-priester", "bulge_exponent": 0}, "bulge_exponent"),
        ({"atmosphere": "msis", "ap": 4}, "f107_sfu.*needs"),
        ({"atmosphere": "msis", "ap": 4, "f107_sfu": 1.5e-20}, "solar flux units"),
        ({"sun_moon": "yes"}, "true or false"),
        ({"epoch": "2024-01-01"}, "epoch"),
        ({"sun_moon": True, "epoch": datetime(2200, 1, 1)}, "1900 to 2099"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        Environment(**keys)


def test_the_epoch_becomes_utc():
    naive, east = datetime(2024, 1, 1), datetime(2024, 1, 1, 2, tzinfo=timezone(timedelta(hours=2)))
    for epoch in (naive, east):
        assert Environment(epoch=epoch).epoch.isoformat() == "2024-01-01T00:00:00+00:00"


def test_jgm3_holds_the_j2_of_the_constants():
    environment = Environment(gravity="jgm3", degree=70)
    assert -math.sqrt(5) * environment.gravity_field().at(environment.epoch)[
        2, 0, 0
    ] == pytest.approx(J2, rel=1e-14)


def test_a_relative_file_survives_another_process_and_folder(tmp_path, monkeypatch):
    (tmp_path / "own.gfc").write_text(CLEAN, "utf-8")
    monkeypatch.chdir(tmp_path)
    sent = pickle.dumps(Environment(gravity="icgem", gravity_file="own.gfc", degree=2))
    monkeypatch.chdir(tmp_path.parent)
    (tmp_path / "own.gfc").write_text(CLEAN.replace("6378136.3", "6378137"), "utf-8")
    assert pickle.loads(sent).gravity_field().radius == 6378137


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\n\n"])
def test_files_as_they_are_saved(read, encoding, newline):
    text = CLEAN.replace("e-", "D-").replace(" ", "\t").upper().replace("\n", newline)
    assert read(text, encoding)[2].tolist() == [[-0.48e-3, 0], [0, 0], [2.4e-6, -1.4e-6]]


def test_unnormalized_coefficients(read):
    found = read(HEAD + "norm unnormalized\n" + BODY)
    assert found[2, [0, 2], 0] == pytest.approx([-0.48e-3 / 5**0.5, 2.4e-6 / (5 / 12) ** 0.5])


def test_trends_and_cycles_are_taken_at_the_epoch(read):
    varying = "gfct 2 1 1e-9 0 0 0 20200101\ntrnd 2 1 1e-10 0 0 0\nacos 2 1 0 3e-9 0 0 8.0\n"
    found = read(CLEAN.replace("gfc 2 1 0 0 0 0\n", varying + "asin 2 1 0 5e-9 0 0 16\n"))
    assert found[2, 1] * 1e9 == pytest.approx([1.4, 2])


@pytest.mark.parametrize("tail", ["", " SLR", " from GRACE 2003", " 2003 20100101", "#4", " ! 2 3"])
@pytest.mark.parametrize("span", ["", " 20200101.0000 20300101.0000"])
@pytest.mark.parametrize(
    ("errors", "sigmas"),
    [("no", 0), ("no", 2), ("formal", 2), ("calibrated_and_formal", 4), ("unknown", 4)],
)
def test_words_after_a_record_and_other_lines_are_comments(read, errors, sigmas, span, tail):
    head = f"{HEAD}errors {errors}\nradius of the Earth\n" + "format icgem2.0\n" * bool(span)
    sigma = " 1e-12" * sigmas
    records = [
        f"gfct 2 1 1e-9 0{sigma}{span or ' 20200101'}",
        "comment degree 2 is from SLR",
        f"trnd 2 1 1e-10 0{sigma}{span}",
        f"acos 2 1 0 3e-9{sigma}{span} 8.0",
    ]
    found = read(head + BODY.replace("gfc 2 1 0 0 0 0", f"{tail}\n".join(records) + tail))
    assert found[2, 1] * 1e9 == pytest.approx([1.4, -3])  # four years on: half a cycle


def test_format_2_uses_the_interval_of_the_epoch(read):
    spans = "gfct 2 1 1e-9 0 0 0 20000101.0000 20200101.0000\n"
    spans += "gfct 2 1 2e-9 0 0 0 20200101.0000 20300101.0000\n"
    spans += "trnd 2 1 1e-10 0 0 0 20200101.0000 20300101.0000\n"
    text = HEAD + "format icgem2.0\n" + BODY.replace("gfc 2 1 0 0 0 0\n", spans)
    found = [read(text, year=year)[2, 1, 0] for year in (2010, 2024)]
    assert np.multiply(found, 1e9) == pytest.approx([1, 2.4])
    with pytest.raises(InputError, match="does not cover 2031"):
        read(text, year=2031)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end_of_head", "", "no end_of_head"),
        ("0.3986004415E+15", "4.9028e12", "field of the Earth"),
        ("6378136.3", "6378.1363", "radius is 6378.14"),
        ("radius", "", "needs the radius"),
        ("2.4e-6", "2,4e-6", "line 8"),
        ("2.4e-6", "nan", "line 8"),
        ("-1.4e-6 0 0\n", "-1.4", "line 8"),
        ("-1.4e-6 0 0\n", "-0.14", "line 8"),
        ("gfc 2 1", "gfc 2 0", "repeats"),
        ("gfc 2 1", "gfc 2 3", "line 7"),
        ("gfc 2 1 0 0 0 0", "", "lacks degree 2, order 1"),
        ("gfc 2 1", "gcf 2 1", "line 7"),
        ("gfc 2 1 0 0 0 0", "gfct 2 1 0 0 0 0 SLR", "line 7.*dates or period"),
        ("gfc 2 1 0 0 0 0", "gfct 2 1 0 0 20200101\nacos 2 1 0 0 1e-12 1e-12", "line 8.*period"),
        ("gfc 2 1 0 0 0 0", "gfct 2 1 0 0 20200101\ngfct 2 1 0 0 20210101", "line 8 repeats"),
        ("max_degree 2", "max_degree 1", "at most 1"),
    ],
)
def test_bad_files_are_refused_with_the_reason(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))
