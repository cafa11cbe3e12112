"""Scenarios whose chief, deputies and slots come from files."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from dynamics import InputError, InputWarning, state_eci_to_rtn
from guidance import load_scenario, read_states
from guidance.io.bundled import FOLDER

PAIR = (FOLDER / "radar-pair.tle").read_text()
NOON = datetime(2024, 3, 20, 12, tzinfo=UTC)


@pytest.fixture
def load(save):
    lines = PAIR.splitlines()
    save("orbits/pair.tle", PAIR)
    save("orbits/a.tle", "\n".join(lines[:3]))
    save("orbits/b.tle", "\n".join(lines[3:]))
    save("orbits/rtn.csv", "name,r_m,t_m,n_m,vr_m_s,vt_m_s,vn_m_s\nu,0,9,0,0,0,0\nv,0,7,0,0,0,0")
    save("orbits/eci.csv", "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s\n7000,0,0,0,7.5,0")

    def problem(chief='file = "pair.tle"', initial='file = "pair.tle"', target="", top=""):
        text = (
            f"format = 1\n{top}\n[chief]\n{chief}\n[initial]\n{initial}\n"
            f"[spacecraft]\nmass_kg = 20\n[guidance]\nduration_s = 600\n"
        )
        path = save("orbits/scenario.toml", text + (target and f"[target]\n{target}"))
        return load_scenario(path).problem

    return problem


def relative(epoch):
    return state_eci_to_rtn(*read_states(FOLDER / "radar-pair.tle", epoch=epoch)[0].rows)


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"chief": 'file = "a.tle"'},
        {"chief": 'file = "a.tle"', "initial": 'file = ["b.tle"]'},
        {"initial": "file = '..\\orbits\\pair.tle'"},
        {
            "chief": 'file = "pair.tle"\nobject = 99901',
            "initial": 'file = "pair.tle"\nobjects = 99902',
        },
    ],
)
def test_the_first_object_is_the_chief_and_the_files_give_the_epoch(tables, load):
    problem = load(**tables)
    assert (problem.names, problem.environment.epoch) == (("RADAR-B",), NOON)
    # The chief passes through its elements, which rounds it by micrometres.
    np.testing.assert_allclose(problem.initial_rtn[0], relative(NOON), atol=1e-5)


def test_the_newest_file_gives_the_epoch_unless_the_scenario_does(load):
    older = 'file = "pair.tle"\nobject = "RADAR-B"'
    assert load(older).names == ("RADAR-A",)
    assert load(older).environment.epoch == NOON
    assert load(older, 'file = "rtn.csv"').environment.epoch == NOON - timedelta(hours=3)
    problem = load(top="epoch = 2024-03-20T16:00:00+02:00")
    np.testing.assert_allclose(
        problem.initial_rtn[0], relative(NOON + timedelta(hours=2)), atol=1e-5
    )


def test_slots_hold_at_the_final_time_and_beside_the_chief_if_it_is_there(load):
    end = NOON + timedelta(seconds=600)
    beside, alone = (load(target=f'file = "{name}.tle"').slots for name in ("pair", "b"))
    assert (beside.inertial, alone.inertial) == (False, True)
    np.testing.assert_allclose(beside.rows[0], relative(end), atol=1e-9)
    assert (
        alone.rows.tolist()
        == read_states(FOLDER / "radar-pair.tle", epoch=end)[0].rows[1:].tolist()
    )


def test_a_file_is_not_taken_for_the_chief_in_silence(load):
    with pytest.warns(InputWarning, match=r"a\.tle is taken for the chief"):
        assert load(initial='file = ["a.tle", "b.tle"]').names == ("RADAR-B",)


def test_tables_of_states(load):
    problem = load('file = "eci.csv"', 'file = "rtn.csv"\nobjects = ["v", "u"]')
    np.testing.assert_allclose(problem.chief.eci, [7e6, 0, 0, 0, 7500, 0], atol=1e-6)
    assert (problem.names, problem.initial_rtn[:, 1].tolist()) == (("v", "u"), [7, 9])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"chief": 'file = "gone.oem"'}, r"chief\.file = .*gone\.oem.*No such file"),
        ({"chief": 'file = "rtn.csv"'}, r"chief\.file.*relative"),
        ({"chief": 'file = "a.tle"\ne = 0.1'}, r"chief\.file.*one way only.*or e"),
        ({"chief": "a_m = 7e6\nobject = 5"}, r"chief\.object.*add the file"),
        ({"chief": 'file = "data\\new.tle"'}, r"chief\.file.*single quotes"),
        ({"chief": 'file = "a.tle"', "initial": 'file = "a.tle"'}, "only the chief"),
        ({"initial": 'file = "pair.tle"\nobjects = [99901]'}, r"initial\.objects.*the chief"),
        ({"initial": 'file = "pair.tle"\nobject = 99902'}, "did you mean 'objects'"),
        ({"initial": 'file = "pair.tle"\nobjects = [99902, "RADAR-B"]'}, "named twice"),
        ({"initial": 'file = ["b.tle", "rtn.csv"]'}, "give one kind"),
        ({"initial": 'file = "eci.csv"'}, "too far.*objects = "),
        ({"top": "epoch = 2025-01-01"}, r"chief\.file.*2024-03-20T12:00:00Z.*change epoch"),
    ],
)
def test_refusals(tables, message, load):
    with pytest.raises(InputError, match=message):
        load(**tables)


def test_the_radar_pair_widens_its_helix_under_the_full_truth():
    flight = load_scenario("radar-pair").run()
    forces = flight.problem.environment
    assert forces.gravity == "jgm3"
    assert all([forces.atmosphere, forces.solar_pressure, forces.sun_moon])
    assert flight.status == "ok"
    # From 250 m to 500 m of inclination vector takes n * 250 m = 0.276 m/s, and the rest is small.
    assert 0.276 < flight.delta_v_m_s < 0.31
