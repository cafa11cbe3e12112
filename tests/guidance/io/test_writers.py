import csv
import re
import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from oem import OrbitEphemerisMessage

from dynamics import Environment, InputError, Orbit, RtnStates, Spacecraft, state_rtn_to_eci
from guidance import (
    Impulse,
    Noise,
    Plan,
    Reconfiguration,
    load_scenario,
    plan,
    read_result,
    read_states,
    verify,
    write_burns,
    write_oem,
    write_result,
)

pytestmark = pytest.mark.usefixtures("offline_astropy")

NOON = datetime(2024, 3, 20, 12, tzinfo=UTC)
LOW = Orbit(a_m=6_947_610, e=0.01, i_deg=97)
THRUST = np.array([[0.01, 0.02, 0], [0.01, 0.02, 0], [0, 0, 0], [0, -0.02, 0.01]])
KICKS = (Impulse(0.0, (0.1, 0, 0)), Impulse(1234.5, (0, 0.3, -0.4)), Impulse(6000.0, (0, 0, 0.2)))


def flown(names=("a", "b"), chief=LOW, split=1, noise=None, thrusters="single", epoch=NOON):
    """Fly four coarse steps, each cut in `split`. The first deputy thrusts; the rest kick."""
    problem = Reconfiguration(
        chief,
        Spacecraft(20, max_thrust_n=1, isp_s=70, thrusters=thrusters),
        initial=RtnStates([[0, 100 * (k + 1), 0, 0, 0, 0] for k in range(len(names))], names=names),
        duration_s=6000,
        steps=4 * split,
        environment=Environment(epoch=epoch),
    )
    thrust = np.zeros((len(names), 4 * split, 3))
    thrust[0] = THRUST.repeat(split, axis=0)
    impulses = ((), *[KICKS] * (len(names) - 1))
    slots = (None,) * len(names)
    plan = Plan(
        problem=problem,
        method="x",
        status="ok",
        slots=slots,
        thrust_rtn_n=thrust,
        impulses=impulses,
    )
    return verify(plan, noise=noise)


def inertial(track):
    return [track.chief_eci, *state_rtn_to_eci(track.chief_eci, track.states_rtn)]


def sampled(path, times_s):
    """Return states that the oem package interpolates, from the later segment at a boundary."""
    segments = OrbitEphemerisMessage.open(path).segments
    start, states = segments[0].useable_start_time, []
    for time_s in times_s:
        time = type(start)(NOON + timedelta(seconds=time_s))
        state = next(each for each in reversed(segments) if time in each)(time)
        states.append(1e3 * np.r_[state.position, state.velocity])
    return np.array(states)


@pytest.mark.parametrize("chief", [LOW, Orbit(a_m=3.7e7, e=0.8, i_deg=59, true_anomaly_deg=-90)])
def test_another_library_interpolates_our_oem_between_coarse_steps_and_burns(chief, tmp_path):
    paths = write_oem(flown(chief=chief), tmp_path / "plan.oem")
    assert [path.name for path in paths] == ["plan.oem", "plan-a.oem", "plan-b.oem"]
    fine = flown(chief=chief, split=6).track
    for path, expected in zip(paths, inertial(fine), strict=True):
        # The track's first state is before the impulse at time zero, and the file's is after it.
        error = np.abs(sampled(path, fine.times_s[1:].tolist()) - expected[1:])
        assert error[:, :3].max() < 2e-3
        assert error[:, 3:].max() < 2e-6


@pytest.mark.parametrize("a_m", [7e6, 4.2164e7, 3e8])
def test_numbers_keep_to_the_standards_sixteen_digits(a_m, tmp_path):
    flight = flown(chief=Orbit(a_m=a_m, i_deg=1e-11))
    paths = write_oem(flight, tmp_path / "plan.oem")
    rows = [row for path in paths for row in re.findall(r"(?m)^2024\S+ (.*)", path.read_text())]
    for word in " ".join(rows).split():
        number = re.fullmatch(r"-?(\d+)\.(\d+)(e-?\d+)?", word)
        assert number, word
        assert len(number[1] + number[2]) <= 16
    # Fifteen digits of the farthest orbit are a micrometre.
    np.testing.assert_allclose(
        read_states(paths[0])[0].rows[0], flight.problem.chief.eci, rtol=0, atol=1e-6
    )


def test_the_oem_holds_the_noisy_flight(tmp_path):
    flight = flown(noise=Noise(thrust_noise_n=1e-3, seed=1))
    paths = write_oem(flight, tmp_path / "plan.oem")
    states, _ = read_states(paths, epoch=NOON + timedelta(seconds=6000))
    assert states.names == ("chief", "a", "b")
    # The noise moves each deputy by hundreds of metres.
    np.testing.assert_allclose(
        states.rows, np.array(inertial(flight.track))[:, -1], rtol=0, atol=2e-3
    )


def test_our_oem_files_make_the_same_scenario_again(small, save, tmp_path):
    text = small.replace("600.0", "600.1234567")
    flight = load_scenario(save("first.toml", text)).run()
    files = [path.name for path in write_oem(flight, tmp_path / "plan.oem")]
    tables = f'[chief]\nfile = "plan.oem"\n[initial]\nfile = {files}\n[target]\nfile = {files}\n'
    rest = text[text.index("[spacecraft]") : text.index("[initial]")] + text[text.index("[guid") :]
    again = load_scenario(save("again.toml", f"format = 1\n{tables}{rest}")).problem
    np.testing.assert_allclose(again.initial_rtn, flight.problem.initial_rtn, atol=1e-6)
    np.testing.assert_allclose(again.slots.rows, flight.track.states_rtn[:, -1], atol=1e-4)


def test_times_are_labelled_across_a_leap_second(tmp_path):
    flight = flown(epoch=datetime(2016, 12, 31, 23, tzinfo=UTC))
    chief = write_oem(flight, tmp_path / "plan.oem")[0]
    assert chief.read_text().splitlines()[-1].startswith("2017-01-01T00:39:59.000000 ")


def test_any_name_gives_its_own_valid_file_in_the_folder(tmp_path):
    names = ("../Ørsted é", "A", "a", "卫星", "x\nMETA_STOP = [1]", "n" * 300)
    paths = write_oem(flown(names), tmp_path / "plan.oem")
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert len({path.name.lower() for path in paths}) == 7
    read = [OrbitEphemerisMessage.open(path).segments[0].metadata["OBJECT_NAME"] for path in paths]
    assert read[2:6] == ["A", "a", "deputy 3", "x META_STOP 1"]


def test_an_oem_needs_a_flight_a_library_and_a_bounded_size(tmp_path, monkeypatch):
    flight = flown()
    with pytest.raises(InputError, match="no trajectory"):
        write_oem(replace(flight, track=None), tmp_path / "a.oem")
    many = RtnStates([[0, k + 1, 0, 0, 0, 0] for k in range(100)])
    huge = replace(flight.problem, initial=many, duration_s=1e7)
    with pytest.raises(InputError, match="limit of 10,000,000 states"):
        write_oem(replace(flight, problem=huge), tmp_path / "a.oem")
    monkeypatch.setitem(sys.modules, "ccsds_ndm", None)
    with pytest.raises(InputError, match=r"pip install.*ccsds"):
        write_oem(flight, tmp_path / "a.oem")
    assert list(tmp_path.iterdir()) == []


def table(flight, tmp_path):
    write_burns(flight, tmp_path / "burns.csv")
    return list(csv.DictReader((tmp_path / "burns.csv").read_text("utf-8").splitlines()))


@pytest.mark.parametrize("thrusters", ["single", "per-axis"])
def test_the_burn_table_adds_up_to_what_the_truth_spent(thrusters, tmp_path):
    flight = flown(thrusters=thrusters)
    rows = table(flight, tmp_path)
    assert [(row["name"], float(row["start_s"]), float(row["duration_s"])) for row in rows] == [
        ("a", 0, 3000), ("b", 0, 0), ("b", 1234.5, 0), ("a", 4500, 1500), ("b", 6000, 0),
    ]  # fmt: skip
    assert rows[2]["start_utc"] == "2024-03-20T12:20:34.500000Z"
    assert [rows[2][key] for key in ("thrust_n_n", "delta_v_n_m_s")] == ["", "-0.4"]
    assert rows[3]["thrust_t_n"] == "-0.02"
    for key in ("delta_v_m_s", "propellant_kg"):
        sums = [sum(float(row[key]) for row in rows if row["name"] == name) for name in "ab"]
        np.testing.assert_allclose(sums, getattr(flight.track, key), rtol=1e-9)


def test_no_name_becomes_a_formula(tmp_path):
    names = ("plain, é", "=1+1", "+A1", "-2", "@SUM(A1)", "\t=1", " =2", "a;=3", "b\r=4", "\uff1d5")
    rows = table(flown(names), tmp_path)[: len(names)]
    assert [row["name"] for row in rows] == [
        "plain, é", "'=1+1", "'+A1", "'-2", "'@SUM(A1)", "' =1", "' =2", "a;'=3", "b =4",
        "'\uff1d5",
    ]  # fmt: skip


def test_the_burn_table_and_the_result_say_whose_axes_they_use(chief, craft, tmp_path):
    problem = Reconfiguration(
        chief,
        [craft, replace(craft, thrust_frame="own")],
        initial=[[0, 100, 0, 0, 0, 0], [0, -100, 0, 0, 0, 0]],
        target=[[0, 200, 0, 0, 0, 0], [0, -200, 0, 0, 0, 0]],
        duration_s=1500,
    )
    flight = verify(plan(problem))
    write_burns(flight, tmp_path / "burns.csv")
    write_result(flight, tmp_path / "result.json")
    rows = csv.DictReader((tmp_path / "burns.csv").read_text().splitlines())
    expected = {("deputy 0", "chief"), ("deputy 1", "own")}
    assert {(row["name"], row["thrust_frame"]) for row in rows} == expected
    deputies = read_result(tmp_path / "result.json")["spacecraft"]
    assert {(each["name"], each["thrust_frame"]) for each in deputies} == expected
