"""The OMM in each form that catalogues serve, against the TLE of the same elements."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from dynamics import InputError, InputWarning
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
        (json.dumps(PAIR) + '[{"error": "try later"}]', "record 3 = 'try later'.*notice"),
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


NOON = datetime(2024, 3, 20, 12, tzinfo=UTC)
ENCODINGS = ["text", "XML", "CelesTrak JSON", "CelesTrak CSV", "Space-Track JSON"]


def dated(hours, name, **more):
    """Return a set of one object. Sets of different times disagree by thousands of kilometres."""
    epoch = f"{NOON + timedelta(hours=hours):%Y-%m-%dT%H:%M:%S}.000000"
    return PAIR[0] | {"OBJECT_NAME": name, "NORAD_CAT_ID": 61000, "EPOCH": epoch} | more


def assert_set_used(path, hours, record, save):
    when = NOON + timedelta(hours=hours)
    expected, _ = read_states(save("alone.json", json.dumps([record])), epoch=when)
    assert read_states(path, epoch=when)[0].rows.tolist() == expected.rows.tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("number", [61000, 99999])
@pytest.mark.parametrize("form", ENCODINGS)
def test_the_segment_that_covers_the_time_is_used(form, number, save):
    sets = [dated(6 * k, f"LAB [Segment 0{k + 1}]", NORAD_CAT_ID=number) for k in range(3)]
    path = save("segments", FORMS[form]([sets[2], sets[0], sets[1]]))
    for hours, row in [(-1, 0), (0, 0), (5.9, 0), (6, 1), (11, 1), (12, 2), (50, 2)]:
        assert_set_used(path, hours, sets[row], save)
    for key in ("LAB", "LAB [Segment 02]", number):
        assert read_states(path, objects=key)[0].names == ("LAB",)


@pytest.mark.parametrize(
    ("names", "classification", "apart_h", "row"),
    [
        (["LAB", "LAB"], "U", 6, 1),
        (["LAB", "LAB"], "C", 6, 0),
        (["LAB", "LAB"], "C", 72, 1),
        (["LAB [Segment 01]", "LAB [Segment 02]"], "C", 72, 0),
        (["LAB_(SEGMENT_1) [E]", "LAB_(SEGMENT_2) [E]"], "U", 6, 0),
        (["LAB [Segment 01]", "LAB [Segment 13]"], "C", 72, 1),
    ],
)
def test_only_a_segment_is_preferred_to_a_nearer_set(names, classification, apart_h, row, save):
    sets = [dated(apart_h * k, names[k], CLASSIFICATION_TYPE=classification) for k in range(2)]
    assert_set_used(save("sets", json.dumps(sets)), apart_h - 1, sets[row], save)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("blank", ["TBA - TO BE ASSIGNED", "tba", "UNKNOWN", "Unknown", "TBD", ""])
@pytest.mark.parametrize("form", ENCODINGS)
def test_an_object_that_was_named_later_is_one_object(form, blank, save):
    sets = [dated(0, blank, OBJECT_ID=blank), dated(8, "OBJECT C"), dated(16, "LAB")]
    path = save("history", FORMS[form](sets))
    for key in (None, 61000, "LAB", "2024-999A", "Object C"):
        assert read_states(path, objects=key)[0].names == ("LAB",)
    assert_set_used(path, 1, sets[0], save)


def test_objects_that_are_all_still_unnamed_stay_apart(save):
    sets = [dated(0, "TBA - TO BE ASSIGNED", NORAD_CAT_ID=n, OBJECT_ID="UNKNOWN") for n in (61, 62)]
    assert len(read_states(save("launch", json.dumps(sets)))[0].rows) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("null", ["", "null", "None", "NaN"])
@pytest.mark.parametrize("number", [61000, ""])
@pytest.mark.parametrize("form", ENCODINGS)
def test_an_object_without_elements_is_refused_only_if_picked(form, number, null, save):
    labels = {"OBJECT_NAME": "SOON", "NORAD_CAT_ID": number, "OBJECT_ID": ""}
    path = save("a", FORMS[form]([dict.fromkeys(PAIR[0], null) | labels, *PAIR]))
    expected, _ = read_states(save("b", FORMS[form](PAIR)))
    assert_same(read_states(path, objects=[99901, 99902])[0], expected)
    with pytest.warns(InputWarning, match="left out: SOON"):
        assert_same(read_states(path)[0], expected)
    with pytest.raises(InputError, match=r"(record|line) \d+: SOON is listed without elements"):
        read_states(path, objects=number or "SOON")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        json.dumps([None, PAIR[0], {}, dict.fromkeys(PAIR[0]), PAIR[1]]),
        table([PAIR[0], dict.fromkeys(PAIR[0], "NULL"), PAIR[1]]),
        kvn([PAIR[0], {}, PAIR[1]]),
        xml([{}, *PAIR]),
    ],
    ids=["JSON", "CSV", "text", "XML"],
)
def test_a_record_with_nothing_in_it_is_no_object(text, save):
    assert read_states(save("a", text))[0].names == ("RADAR-A", "RADAR-B")


def test_an_empty_record_does_not_spoil_a_history(save):
    path = save("a.csv", table(celestrak(PAIR)) + "RADAR-B\r\n")
    with pytest.warns(InputWarning, match="RADAR-B: no elements at line 4"):
        assert read_states(path, objects="RADAR-B")[0].names == ("RADAR-B",)


def test_a_scenario_does_not_take_another_chief_for_an_empty_one(save):
    save("pair.json", json.dumps([{"OBJECT_NAME": "RADAR-A"}, PAIR[1]]))
    text = (FOLDER / "radar-pair.toml").read_text().replace("radar-pair.tle", "pair.json")
    with pytest.raises(InputError, match=r"chief\.file.*RADAR-A is listed without elements"):
        load_scenario(save("a.toml", text))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", ["+{}", "{:09}", "+{:08}", "  {} ", "{}.0"])
@pytest.mark.parametrize("form", ENCODINGS)
def test_integers_may_be_signed_or_padded(form, spelling, save):
    integers = {"NORAD_CAT_ID": 61000, "EPHEMERIS_TYPE": 0, "ELEMENT_SET_NO": 7, "REV_AT_EPOCH": 12}
    spelt = dated(0, "LAB", **{key: spelling.format(n) for key, n in integers.items()})
    path = save("a", FORMS[form]([spelt, dated(8, "LAB")]))
    assert_set_used(path, 1, dated(0, "LAB"), save)
    for key in (61000, np.int64(61000), spelling.format(61000)):
        assert read_states(path, objects=key)[0].names == ("LAB",)
