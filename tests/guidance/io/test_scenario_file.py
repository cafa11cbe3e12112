import re
import time
from contextlib import suppress
from datetime import UTC, datetime

import pytest

from dynamics import Environment, InputError, InputWarning, Orbit, Spacecraft
from dynamics.data import JGM3_FILE
from guidance import Noise, Reconfiguration, load_scenario
from guidance.io.bundled import example_names
from guidance.io.scenario.tables import parameters

SLOTS = "rtn = [[0, 150, 0, 0, 0, 0], [0, -150, 0, 0, 0, 0]]"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6947610.0", "6878", r"chief\.a_m = 6878: .*was this in km"),
        ("a_m", "a_km", r"chief\.a_km: unknown key; did you mean 'a_m'"),
        ("= 97.0", "= nan", r"chief\.i_deg = nan: give a finite number"),
        ("mass_kg = 20.0", "", r"spacecraft\.mass_kg: this key is missing"),
        ("= 20.0", '= "20"', r"spacecraft\.mass_kg = '20': give a number"),
        ("= 20.0", "= [20, 21, 22]", r"spacecraft\.mass_kg.*3 entries for 2 deputies"),
        ("= 20.0", "= [20, -1]", r"spacecraft\.mass_kg\[1\] = -1: give a number above zero"),
        ("[0, 100, 0,", "[0, 100,", r"initial\.rtn.*rows of 6 numbers"),
        ("[0, -150,", "[0, nan,", r"target\.rtn\[1\].*finite"),
        ("[0, -150,", "[0, 151,", "target: slot 0 and slot 1 are 1 m apart.*lower keep_out_m"),
        (SLOTS, SLOTS + "\nnames = 2", r"target\.names = 2: give a list"),
        (SLOTS, SLOTS + '\nshape = "helix"', "exactly one of"),
        (SLOTS, 'shape = "helix"\ncount = 1000000000\nradial_m = 9\ncross_track_m = 9', "limit"),
        ("steps = 6", "steps = 1000000000", r"guidance\.steps.*limit of 200,000"),
        ("steps = 6", "steps = 6.5", r"guidance\.steps = 6\.5: give an? integer"),
        ("keep_out_m", "keepout_m", "did you mean 'keep_out_m'"),
        ("steps = 6", 'method = "fast"', r"guidance\.method = 'fast': use one of 'centralized'"),
        ("steps = 6", "epoch = 2024-01-01", r"guidance\.epoch.*move it to the top"),
        ("steps = 6", "sun_moon = true", r"guidance\.sun_moon.*move it under \[truth\]"),
        ("[guidance]", "[Guidance]", "did you mean 'guidance'"),
        ("[spacecraft]", "[[spacecraft]]", "single brackets"),
        ("format = 1", "", "format: start the file with format = 1"),
        ("format = 1", "format = 2", "format = 2: .*upgrade"),
        ("format = 1", 'format = 1\nepoch = "20/03/2024"', "epoch.*such as 2024-03-20T12"),
        ("format = 1", "format = 1\nepoch = 0001-01-01T00:00:00+01:00", "epoch.*year"),
        ("= 20.0", "= 20,5", "line 8.*mass_kg = 20,5.*decimal point"),
        ("= 20.0", "= 20 kg", "line 8.*bare number"),
        ("= 1.0", "= .5", "a digit on each side"),
        ("steps = 6", "assign = True", "lower case"),
        ("steps = 6", "method = centralized", "put text in quotes"),
        ("steps = 6", "method = \u201ccoast\u201d", "plain quotes"),
        (SLOTS, 'file = "C:\\Users\\slots.csv"', "single quotes"),
        ("steps = 6", "steps = " + "9" * 5000, "TOML error"),
        ("steps = 6", "steps = " + "[" * 5000, "TOML error"),
    ],
    ids=lambda each: each[:20],
)
def test_bad_input_is_refused_at_once_with_its_field_and_a_remedy(old, new, message, small, save):
    path, began = save("bad.toml", small.replace(old, new)), time.process_time()
    with pytest.raises(InputError, match=message):
        load_scenario(path)
    assert time.process_time() - began < 5  # not a speed test: a size was refused, not allocated


ODD = [
    "-1",
    "1e300",
    "nan",
    "true",
    '"x"',
    "[]",
    "[1, 2]",
    '["a"]',
    "{a = 1}",
    "12:00:00",
    "9" * 400,
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("chief", [*parameters(Orbit), "eci", "file", "virtual"]),
        ("spacecraft", parameters(Spacecraft)),
        ("initial", ["rtn", "names"]),
        ("guidance", [*parameters(Reconfiguration), "method"]),
        ("truth", [*parameters(Environment), *parameters(Noise)]),
    ],
)
def test_any_value_of_any_key_loads_or_is_an_input_error(table, keys, small, save):
    loaded = 0
    for key in keys:
        text = re.sub(rf"^{key} = .*\n", "", small + "[truth]\n", count=1, flags=re.MULTILINE)
        for value in ODD:
            path = save("odd.toml", text.replace(f"[{table}]", f"[{table}]\n{key} = {value}"))
            with suppress(InputError):
                loaded += bool(load_scenario(path))
    assert loaded < len(keys) * len(ODD) / 4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_scenario_reads_the_same_however_it_was_saved(encoding, small, save):
    text = ("# 97° orbit\n" + small).replace("\n", "\r\n").replace(" = ", "\xa0= ")
    saved = load_scenario(save("saved.toml", text.encode(encoding))).problem
    clean = load_scenario(save("clean.toml", small)).problem
    assert (saved.chief, saved.deputies, saved.steps) == (clean.chief, clean.deputies, 6)
    assert saved.initial_rtn.tolist() == clean.initial_rtn.tolist()


@pytest.mark.parametrize(
    "epoch", ["2023-01-15", '"2023-01-15T00:00Z"', "2023-01-15T02:00:00+02:00"]
)
def test_epochs_become_utc(epoch, small, save):
    scenario = load_scenario(save("a.toml", f"epoch = {epoch}\n{small}"))
    assert scenario.problem.environment.epoch == datetime(2023, 1, 15, tzinfo=UTC)


def test_another_methods_keys_warn_unless_the_method_was_overridden(small, save, recwarn):
    path = save("a.toml", small + 'method = "mpc"\nobjective = "tracking"\nhorizon_steps = 5\n')
    assert load_scenario(path).options == {"objective": "tracking", "horizon_steps": 5}
    scenario = load_scenario(path, method="centralized", model="hcw", solver="ecos")
    assert (scenario.options, scenario.model, scenario.solver) == ({}, "hcw", "ecos")
    assert (scenario.problem.objective, len(recwarn)) == ("fuel", 0)
    with pytest.warns(InputWarning, match="does not use horizon_steps"):
        load_scenario(save("b.toml", small + "horizon_steps = 5\n"))


def test_a_gravity_file_is_found_beside_the_scenario(small, save):
    field = save("case/field.gfc", JGM3_FILE.read_bytes())
    truth = '[truth]\ngravity = "icgem"\ngravity_file = "field.gfc"\ndegree = 4\n'
    forces = load_scenario(save("case/a.toml", small + truth)).problem.environment
    assert str(forces.gravity_file) == str(field)


def test_what_is_not_a_scenario(save, tmp_path):
    for source, message in [
        ("helix-to-pendulm", "did you mean 'helix-to-pendulum'"),
        (tmp_path, "no such file"),
        ("x" * 5000, "no such file"),
        (save("a.opm", "CCSDS_OPM_VERS = 2.0\nORIGINATOR = X"), "this file holds states"),
        (save("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "not text"),
    ]:
        with pytest.raises(InputError, match=message):
            load_scenario(source)


@pytest.mark.filterwarnings("ignore:.*perigee")
@pytest.mark.parametrize("name", example_names())
def test_every_bundled_example_loads(name):
    assert load_scenario(name).problem.deputy_count > 0


def test_another_method_warns_of_the_limits_that_it_will_not_keep():
    with pytest.warns(InputWarning, match="'pd' does not use .*arrive_s") as caught:
        load_scenario("vleo-fuel", method="pd")
    assert "max_thrust_step_n" in str(caught[0].message)
