import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import GCRS, TEME, CartesianDifferential, CartesianRepresentation
from astropy.time import Time
from sgp4.api import Satrec, jday
from sgp4.io import fix_checksum

from dynamics import InputError, InputWarning
from guidance import read_states
from guidance.io.bundled import FOLDER

PAIR = (FOLDER / "radar-pair.tle").read_text()
LINES = PAIR.splitlines()
NOON = datetime(2024, 3, 20, 12, tzinfo=UTC)


def edited(old, new):
    lines = PAIR.replace(old, new).splitlines()
    return "\n".join(fix_checksum(line) if len(line) > 60 else line for line in lines)


@pytest.mark.usefixtures("offline_astropy")
def test_sets_of_different_epochs_agree_with_astropy_at_one(save):
    states, epoch = read_states(save("pair.tle", PAIR))
    assert (states.names, epoch) == (("RADAR-A", "RADAR-B"), NOON)
    for row, lines in zip(states.rows, [LINES[1:3], LINES[4:6]], strict=True):
        _, position, velocity = Satrec.twoline2rv(*lines).sgp4(*jday(2024, 3, 20, 12, 0, 0))
        rate = CartesianDifferential(velocity * units.km / units.s)
        teme = TEME(
            CartesianRepresentation(position * units.km, differentials=rate), obstime=Time(NOON)
        )
        gcrs = teme.transform_to(GCRS(obstime=Time(NOON)))
        np.testing.assert_allclose(row[:3], gcrs.cartesian.xyz.to_value("m"), rtol=0, atol=1e-3)
        # Astropy also counts the turning of TEME itself, 8e-12 rad/s.
        np.testing.assert_allclose(row[3:], gcrs.velocity.d_xyz.to_value("m/s"), rtol=0, atol=2e-4)


@pytest.mark.parametrize("key", ["RADAR-B", " radar-b", 99902, "99902", "2024-999B"])
def test_an_object_is_picked_by_name_number_or_designator(key, save):
    path = save("pair.tle", PAIR)
    picked, _ = read_states(path, objects=[key], epoch=NOON)
    assert picked.rows.tolist() == read_states(path)[0].rows[1:].tolist()


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (PAIR.replace("RADAR", "0 RADAR"), ("RADAR-A", "RADAR-B")),
        (PAIR.replace("RADAR-", "1 "), ("1 A", "1 B")),
        ("\n".join(LINES[1:3] + LINES[4:]), ("99901", "99902")),
        (
            ("# a pair\n" + PAIR.replace("\n", "  \r\n\r\n  ")).encode("utf-16"),
            ("RADAR-A", "RADAR-B"),
        ),
        (PAIR.replace(" ", "\xa0"), ("RADAR-A", "RADAR-B")),
    ],
    ids=["three-line", "digit first", "two-line", "untidy", "from a web page"],
)
def test_layouts(content, names, save):
    states, _ = read_states(save("pair.txt", content))
    assert states.names == names
    assert states.rows.tolist() == read_states(save("clean.tle", PAIR))[0].rows.tolist()


def test_of_an_objects_many_sets_the_nearest_is_used(save):
    later = edited("24080.5", "24083.5")
    history = save("history.tle", PAIR + later)
    assert read_states(history)[1] == NOON + timedelta(days=3)
    for days, alone in [(1, PAIR), (2, later)]:
        epoch = NOON + timedelta(days=days)
        expected, _ = read_states(save("one.tle", alone), epoch=epoch)
        assert read_states(history, epoch=epoch)[0].rows.tolist() == expected.rows.tolist()


def test_old_sets_warn_and_then_are_refused(save):
    path = save("pair.tle", PAIR)
    with pytest.warns(InputWarning, match="10 days"):
        read_states(path, epoch=NOON + timedelta(days=10))
    with pytest.raises(InputError, match=r"RADAR-A is given at 2024-03-20T12:00:00Z.*30 days"):
        read_states(path, epoch=NOON - timedelta(days=31))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAIR.replace("88.0000", "89.0000"), "line 2.*checksum should be 8"),
        (PAIR.replace("  ", " "), "69 plain characters"),
        (edited("  97.4400  88", " 97.4400   88"), "columns are shifted"),
        (edited("2 99901", "2 99903"), "different catalogue numbers"),
        (edited("50000-4 0", "50000-4 4"), "ephemeris type is 4"),
        (edited("15.19150000", "19.19150000"), "RADAR-A: SGP4 fails.*decayed"),
        ("\n".join(LINES[:2] + LINES[3:]), "line 2.*give both lines"),
        ("No GP data found", "no element set"),
    ],
    ids=lambda each: each[-16:],
)
def test_a_damaged_set_is_refused(text, message, save):
    with pytest.raises(InputError, match=rf"pair\.tle.*{message}"):
        read_states(save("pair.tle", text))


def test_an_unknown_object_lists_those_there_are(save):
    with pytest.raises(InputError, match=r"objects = 'RADAR-C'.*holds RADAR-A and RADAR-B"):
        read_states(save("pair.tle", PAIR), objects="RADAR-C")


def test_a_missing_library_gives_the_install_command(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "sgp4.io", None)
    with pytest.raises(InputError, match=r"pip install.*tle"):
        read_states(save("pair.tle", PAIR))


def test_real_formations_come_out_at_their_known_sizes(shared):
    distance_km = {}
    for path in (shared / "samples" / "tle").iterdir():
        rows = read_states(path)[0].rows
        distance_km[path.stem] = np.linalg.norm(rows[1, :3] - rows[0, :3]) / 1e3
    assert 0.1 < distance_km["terrasarx_tandemx"] < 1
    assert 170 < distance_km["grace_fo"] < 270
