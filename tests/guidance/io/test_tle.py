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


@pytest.mark.slow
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


def element_set(name, anomaly, number="99999", designator="", day=80):
    one = f"1 {number}U {designator:8} 24{day:03}.50000000  .00000000  00000-0  00000-0 0  999"
    two = f"2 {number}  97.4000 100.0000 0010000  90.0000 {anomaly:8.4f} 15.20000000    1"
    return f"{name}\n{fix_checksum(one)}\n{fix_checksum(two)}\n"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "sets",
    [
        [("A", 10), ("B", 11), ("C", 12)],
        [("A", 10, "99999", "24999A", 79), ("B", 11, "99999", "24999A", 80)],
        [("A", 10, "00000"), ("B", 11, "00000")],
        [("A", 10, "12345", "", 79), ("B", 11, "12345", "", 80)],
        [("A", 10, "25544", "98067A"), ("B", 11, "25544", "98067A")],
        [("", 10, "99999", "24999A"), ("", 11, "99999", "24999B")],
    ],
)
def test_objects_that_share_a_number_stay_apart(sets, save):
    texts = [element_set(*each) for each in sets]
    alone = [read_states(save("one.tle", text), epoch=NOON)[0].rows[0].tolist() for text in texts]
    assert read_states(save("all.tle", "".join(texts)), epoch=NOON)[0].rows.tolist() == alone


def test_a_shared_number_picks_nothing(save):
    with pytest.raises(InputError, match="fits A and B; give one of these names"):
        read_states(save("a.tle", element_set("A", 10) + element_set("B", 11)), objects=99999)


def test_a_renamed_object_keeps_its_history_and_a_clash_is_told(save):
    renamed = [element_set(name, 1, "58000", "23100A", day) for name, day in [("A", 70), ("B", 80)]]
    with pytest.warns(InputWarning, match="A and B .* one object that was renamed"):
        assert read_states(save("a.tle", "".join(renamed)), objects=58000)[1] == NOON
    with pytest.warns(InputWarning, match="2 different element sets are dated 2024-03-20T12"):
        read_states(save("b.tle", element_set("", 10) + element_set("", 11)))


@pytest.mark.parametrize(
    ("written", "key"), [("A0001", 100001), ("J1234", 181234), ("Z9999", "z9999")]
)
def test_alpha_5_numbers(written, key, save):
    assert read_states(save("a.tle", edited("99901", written)), objects=key)[0].names == (
        "RADAR-A",
    )


@pytest.mark.parametrize(
    ("columns", "bstar"),
    [
        ("45000-10", 4.5e-11),
        ("-4500-10", -4.5e-11),
        (" 5000-03", 5e-4),
        ("+50000-3", 5e-4),
        ("-11606-4", -1.1606e-5),
        (" 00000 0", 0),
        (" " * 8, 0),
    ],
)
def test_every_spelling_of_the_drag_term(columns, bstar, save):
    def later(field):
        first = fix_checksum(f"{LINES[1][:44]}{columns} {field}{LINES[1][61:]}")
        path = save("a.tle", f"{first}\n{LINES[2]}")
        return read_states(path, epoch=NOON + timedelta(days=3))[0].rows

    usual = f"{round(bstar * 1e8): 06}-3"
    # The usual form rounds to 1e-8, which is under 1 m in three days. The whole 5e-4 is 40 km.
    np.testing.assert_allclose(later(columns), later(usual), rtol=0, atol=1)


def test_deep_space_sets_agree_with_the_librarys_own_reading(save):
    lines = edited("15.19150000", " 2.00560000").splitlines()[1:3]
    states, _ = read_states(save("a.tle", "\n".join(lines)), epoch=NOON + timedelta(days=5))
    _, position, _ = Satrec.twoline2rv(*lines).sgp4(*jday(2024, 3, 25, 12, 0, 0))
    assert np.linalg.norm(states.rows[0, :3]) == pytest.approx(
        1e3 * np.linalg.norm(position), abs=1e-3
    )


@pytest.mark.filterwarnings("error")
def test_segments_and_an_early_placeholder_are_one_object(save):
    names = ["TBA - TO BE ASSIGNED", "LAB [Segment 01]", "LAB [Segment 02]"]
    sets = [element_set(name, 10 * k, "58000", "", 79 + k) for k, name in enumerate(names)]
    late = NOON + timedelta(hours=23)
    states, _ = read_states(save("all.tle", "".join(sets)), epoch=late)
    assert states.names == ("LAB",)
    assert states.rows.tolist() == read_states(save("a.tle", sets[1]), epoch=late)[0].rows.tolist()


@pytest.mark.parametrize("lost", [1, 2])
def test_half_a_set_is_refused_only_if_picked(lost, save):
    path = save("a.tle", "\n".join(LINES[:lost] + LINES[lost + 1 :]))
    assert read_states(path, objects=99902)[0].names == ("RADAR-B",)
    with pytest.raises(InputError, match=r"line 2.*give both lines"):
        read_states(path, objects=99901)


def test_a_notice_among_joined_downloads_is_told(save):
    with pytest.warns(InputWarning, match="also holds a catalogue's notice, 'No GP data found'"):
        assert len(read_states(save("a.tle", PAIR + "No GP data found\n"))[0].rows) == 2
