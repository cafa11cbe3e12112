"""The OMM in each form that catalogues serve, against the TLE of the same elements."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from dynamics import InputError
from guidance import load_scenario, read_states
from guidance.io.bundled import FOLDER

LATER = datetime(2024, 3, 23, tzinfo=UTC)
HEADER = ("CCSDS_OMM_VERS", "COMMENT", "CREATION_DATE", "ORIGINATOR")
METADATA = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "MEAN_ELEMENT_THEORY")


def records_of(path):
    """Return the sgp4 library's OMM fields for each named set of a file."""
    lines = path.read_text().splitlines()
    sets = zip(lines[::3], lines[1::3], lines[2::3], strict=True)
    return [export_omm(Satrec.twoline2rv(one, two), name.strip()) for name, one, two in sets]


def celestrak(records):
    return [{k: v for k, v in each.items() if k not in HEADER + METADATA} for each in records]


def space_track(records):
    more = {"DECAY_DATE": None, "SITE": "A, B", "TLE_LINE1": "1 99901U 24999A   24080.5"}
    return [{key: str(value) for key, value in each.items()} | more for each in records]


def kvn(records):
    head = "CCSDS_OMM_VERS = 2.0\nCREATION_DATE  = \nORIGINATOR     = \n\n"
    lines = ("".join(f"{k} = {v}\n" for k, v in r.items() if k not in HEADER) for r in records)
    return "".join(head + each for each in lines).replace("= 0.", "= .").replace("SGP4", "SGP/SGP4")


def xml(records):
    def message(record):
        fields = "".join(f"<{k}>{v}</{k}>" for k, v in record.items() if k not in HEADER)
        own = "".join(f'<USER_DEFINED parameter="P{k}">{k}</USER_DEFINED>' for k in (1, 2))
        body = f"<body><segment><data>{fields}{own}</data></segment></body>"
        return f'<omm id="CCSDS_OMM_VERS"><header><ORIGINATOR/></header>{body}</omm>\n'

    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>{"".join(map(message, records))}</ndm>'


def table(records, quote="", delimiter=","):
    rows = ([f"{quote}{'' if v is None else v}{quote}" for v in r.values()] for r in records)
    return "".join(delimiter.join(row) + "\r\n" for row in [records[0], *rows])


FORMS = {
    "text": kvn,
    "XML": xml,
    "CelesTrak JSON": lambda records: json.dumps(celestrak(records)),
    "CelesTrak CSV": lambda records: table(celestrak(records)),
    "Space-Track JSON": lambda records: json.dumps(space_track(records), indent=1),
    "Space-Track CSV": lambda records: table(space_track(records), '"'),
    "JSON downloads joined": lambda records: "\n".join(json.dumps([each]) for each in records),
    "CSV downloads joined": lambda records: "".join(table([each]) for each in celestrak(records)),
    "decimal commas": lambda records: table(celestrak(records), "", ";").replace(";0.", ";0,"),
}
PAIR = records_of(FOLDER / "radar-pair.tle")


def assert_same(states, expected):
    assert states.names == expected.names
    # The exporter's epoch may be a microsecond off, which is 8 mm.
    np.testing.assert_allclose(states.rows, expected.rows, rtol=0, atol=0.02)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_states_of_the_tle_under_any_number(form, save):
    numbers = [799_500_001, 100_001]
    records = [each | {"NORAD_CAT_ID": n} for each, n in zip(PAIR, numbers, strict=True)]
    path = save("download", FORMS[form](records))
    expected, _ = read_states(FOLDER / "radar-pair.tle", epoch=LATER)
    for objects in (None, numbers, ["2024-999A", "A0001"]):
        assert_same(read_states(path, objects=objects, epoch=LATER)[0], expected)


@pytest.mark.parametrize("form", FORMS)
def test_real_formations(form, shared, save):
    for path in (shared / "samples" / "tle").iterdir():
        expected, epoch = read_states(path)
        text = FORMS[form](records_of(path))
        assert_same(read_states(save("download", text), epoch=epoch)[0], expected)


def test_a_scenario_takes_its_chief_and_deputy_from_an_omm(save):
    save("pair.json", json.dumps(celestrak(PAIR)))
    text = (FOLDER / "radar-pair.toml").read_text().replace("radar-pair.tle", "pair.json")
    found, expected = (load_scenario(each).problem for each in (save("a.toml", text), "radar-pair"))
    np.testing.assert_allclose(found.initial_rtn, expected.initial_rtn, rtol=0, atol=0.02)


@pytest.mark.parametrize("number", [99999, None])
def test_objects_without_a_number_of_their_own_stay_apart(number, save):
    text = json.dumps([each | {"NORAD_CAT_ID": number, "OBJECT_ID": "UNKNOWN"} for each in PAIR])
    assert read_states(save("a.json", text))[0].names == ("RADAR-A", "RADAR-B")


@pytest.mark.parametrize(
    ("keyword", "value", "message"),
    [
        ("MEAN_ELEMENT_THEORY", "SGP4-XP", "only SGP4"),
        ("MEAN_ELEMENT_THEORY", "DSST", "only SGP4"),
        ("EPHEMERIS_TYPE", 4, "only SGP4"),
        ("REF_FRAME", "GCRF", "TEME"),
        ("CENTER_NAME", "MOON", "EARTH"),
        ("BSTAR", "", "add it"),
        ("ECCENTRICITY", 1.5, "from 0 to"),
        ("MEAN_MOTION", "NaN", "finite"),
        ("MEAN_MOTION", "0.0011 [rad/s]", "in rev/day"),
        ("EPOCH", "3/20/2024 12:00", "write times as"),
    ],
)
@pytest.mark.parametrize("form", ["text", "XML", "Space-Track JSON", "Space-Track CSV"])
def test_a_set_that_cannot_be_used_is_refused_only_if_picked(form, keyword, value, message, save):
    path = save("a", FORMS[form]([PAIR[0] | {keyword: value}, PAIR[1]]))
    assert read_states(path, objects="RADAR-B")[0].names == ("RADAR-B",)
    with pytest.raises(InputError, match=f"{keyword}.*{message}"):
        read_states(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[]", "no element set"),
        ('{"error": "log in first"}', "log in first.*not an OMM"),
        ("[[1, 2, 3]]", "not an OMM"),
        ("[" * 100_000, "JSON error"),
        (json.dumps(PAIR)[:-9], "JSON error"),
        (table(PAIR)[:-30], "line 3: its cells number"),
        (table(PAIR).splitlines()[0], "no element set"),
    ],
    ids=lambda each: each[:16],
)
def test_a_failed_download_is_refused(text, message, save):
    with pytest.raises(InputError, match=message):
        read_states(save("a", text))
