"""Controllers, flying with a translation, plots, and the example."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dynamics import DeepSpace, InputError, InputWarning
from dynamics.frames import state_rtn_to_eci
from guidance import Noise, Reconfiguration, make_controller, plan, simulate, verify
from guidance.attitude import (
    Attitude,
    AttitudeMeasurement,
    AttitudeNoise,
    ClosedLoopSlew,
    PdPointing,
    RigidBody,
    Slew,
    fly_slew,
    plan_slew,
)
from guidance.convex.backends import judged

STILL, EARTH = Attitude(), Attitude(frame="earth")
NOISE = AttitudeNoise(torque_noise_n_m=1e-4)


@pytest.fixture
def formation(chief, craft):
    initial = [[0, 200, 0, 0, 0, 0], [0, -200, 0, 0, 0, 0]]
    target = [[0, 3000, 500, 0, 0, 0], [0, -1500, 0, 0, 0, 0]]
    return Reconfiguration(chief, craft, initial=initial, target=target, duration_s=900, steps=31)


def measurement(slew, *quaternions):
    count = len(quaternions)
    places = np.tile(slew.formation.chief.eci, (count, 1))
    return AttitudeMeasurement(np.array(quaternions), np.zeros((count, 3)), places)


def test_pd_follows_the_analytic_response():
    cube, start = RigidBody(7.2, max_torque_n_m=1), Attitude(Rotation.from_rotvec([0, 0.01, 0]))
    slew = Slew(DeepSpace(), cube, initial=start, target=STILL, duration_s=60, steps=1200)
    flight = fly_slew(slew, PdPointing(slew, quaternion_gain_n_m=0.1, rate_gain_n_m_s=0.1))
    decay, times = 0.1 / 7.2 / 2, flight.times_s
    pace = np.sqrt(0.05 / 7.2 - decay**2)
    swing = np.exp(-decay * times) * (np.cos(pace * times) + decay / pace * np.sin(pace * times))
    # Holding each torque for 0.05 s takes 1% of the damping away.
    assert 2 * flight.quaternions[0, :, 1] == pytest.approx(0.01 * swing, abs=1e-4)
    assert flight.status == "missed"


@pytest.mark.parametrize(
    "target", [Attitude([0, 1, 0, 0]), EARTH, Attitude(rate_deg_s=[0, 0, 0.2])]
)
def test_pd_settles_from_any_angle_within_the_limits(to_earth, target):
    slew = replace(to_earth, target=target)
    flight = fly_slew(slew, PdPointing(slew))
    assert flight.status == "ok"
    assert np.abs(flight.torque_n_m).max() == 0.02


@pytest.mark.parametrize("kind", [PdPointing, ClosedLoopSlew])
def test_the_sign_of_a_measurement_does_not_matter(to_earth, kind):
    slew = replace(to_earth, target=Attitude([1, 0, 0, 0]))
    controller = kind(slew)
    first, second = (controller.command(0, measurement(slew, [0, 0, 0, w])) for w in (1, -1))
    assert first.any()
    assert (first == second).all()


def test_the_formation_gain_pulls_deputies_together(chief, box):
    slew = Slew(chief, [box] * 2, initial=STILL, target=STILL, duration_s=100)
    pd = PdPointing(slew, quaternion_gain_n_m=0, formation_gain_n_m=0.1)
    tilt = [0.01, 0, 0, np.sqrt(1 - 1e-4)]
    assert pd.command(0, measurement(slew, tilt, tilt)) == pytest.approx(0)
    apart = pd.command(0, measurement(slew, tilt, [0, 0, 0, 1]))
    assert apart == pytest.approx(np.array([[-1e-3, 0, 0], [1e-3, 0, 0]]))


def test_unstable_gains_warn(to_earth):
    with pytest.warns(InputWarning, match="unstable"):
        PdPointing(to_earth, rate_gain_n_m_s=20)


@pytest.mark.parametrize("field", ["quaternions", "rates_rad_s", "states_eci"])
@pytest.mark.parametrize("kind", [PdPointing, ClosedLoopSlew])
def test_a_bad_measurement_gives_a_safe_command(chief, box, kind, field):
    slew = Slew(chief, [box] * 2, initial=STILL, target=EARTH, duration_s=150)
    controller, measured = kind(slew), measurement(slew, [0, 0, 0, 1.0], [0, 0, 0, 1.0])
    good = controller.command(0, measured)
    getattr(measured, field)[0] = np.nan if field == "rates_rad_s" else 0
    torques = controller.command(0, measured)
    assert (torques[0] == (0 if kind is PdPointing else good[0])).all()
    assert (torques[1] == good[1]).all()
    assert controller.counts["bad_measurements"] == 1


def test_the_closed_loop_arrives_under_noise_where_the_open_loop_misses(to_earth):
    noise = replace(NOISE, torque_bias_n_m=2e-5, attitude_noise_deg=0.005, rate_noise_deg_s=1e-3)
    controller = ClosedLoopSlew(to_earth)
    opened, closed, again, pd = (
        fly_slew(to_earth, each, attitude_noise=noise)
        for each in (plan_slew(to_earth), controller, controller, PdPointing(to_earth))
    )
    assert (opened.status, closed.status) == ("missed", "ok")
    assert closed.effort_n_m_s < min(1.2 * opened.effort_n_m_s, pd.effort_n_m_s / 3)
    assert closed.counts["cut_commands"] == 0
    assert (closed.torque_n_m == again.torque_n_m).all()


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_the_closed_loop_bears_a_wrong_inertia(to_earth, box, factor):
    real = replace(to_earth, body=replace(box, inertia_kg_m2=factor * box.inertia))
    assert fly_slew(real, ClosedLoopSlew(to_earth)).status == "ok"


@pytest.mark.parametrize("count", ["late_solves", "failed_solves"])
def test_late_and_failed_solves_leave_the_plan_in_force(to_earth, monkeypatch, count):
    controller = ClosedLoopSlew(to_earth, deadline_s=1e-9 if count == "late_solves" else None)
    if count == "failed_solves":
        target = "guidance.attitude.program.solve"
        monkeypatch.setattr(target, lambda program, _: judged(program, "failed", None, None))
    flight = fly_slew(to_earth, controller, attitude_noise=NOISE)
    assert flight.counts[count] == flight.counts["replans"] > 0
    assert (flight.torque_n_m == controller.plan.torque_n_m)[:, :-1].all()  # the last is no solve
    assert flight.status == "missed"


def test_an_impossible_closed_loop_is_not_flown(to_earth):
    slew = replace(to_earth, duration_s=20)
    flight = fly_slew(slew, ClosedLoopSlew(slew))
    assert (flight.status, flight.torque_n_m) == ("infeasible", None)


class Steady:
    def __init__(self, answer):
        self.answer = answer

    def command(self, time_s, measured):
        return self.answer


def test_a_users_commands_are_cut_checked_and_stopped(to_earth):
    flight = fly_slew(to_earth, Steady([[1, 0.01, 0]]))
    assert (flight.torque_n_m == [0.02, 0.01, 0]).all()
    assert flight.counts == {"cut_commands": 200}
    with pytest.raises(InputError, match="at 0 s"):
        fly_slew(to_earth, Steady([[np.nan, 0, 0]]))
    runaway = fly_slew(replace(to_earth, body=RigidBody(1, max_torque_n_m=1)), Steady([[1, 0, 0]]))
    assert runaway.status == "missed"
    assert "spins past" in runaway.message


@pytest.mark.parametrize("method", ["centralized", "impulsive"])
def test_a_slew_flies_with_a_plan_and_points_from_the_flown_position(formation, box, method):
    translation = plan(formation, method)
    slew = Slew(formation, box, initial=STILL, target=EARTH, tolerance_deg=0.005)
    flight = fly_slew(slew, plan_slew(slew, translation), translation)
    assert flight.status == "ok", flight.message
    track = flight.translation.track
    assert (track.states_rtn == verify(translation).track.states_rtn).all()
    at = state_rtn_to_eci(track.chief_eci[-1], track.states_rtn[:, -1])[:, :3]
    down = Rotation.from_quat(flight.quaternions[:, -1]).apply([0, 0, 1])
    # The chief's nadir is 2e-4 rad away, or more.
    assert down == pytest.approx(-at / np.linalg.norm(at, axis=1, keepdims=True), abs=2e-5)
    assert fly_slew(slew, plan_slew(slew), translation).status == "missed"


def test_two_controllers_fly_together_on_their_own_steps(formation, box):
    slew = Slew(formation, box, initial=STILL, target=EARTH, duration_s=333, steps=170)
    noise, controllers = (
        Noise(thrust_noise_n=1e-3),
        [make_controller(formation, "pd") for _ in "ab"],
    )
    flight = fly_slew(slew, ClosedLoopSlew(slew), controllers[0], noise=noise, attitude_noise=NOISE)
    alone = simulate(formation, controllers[1], noise=noise)
    assert (flight.translation.track.states_rtn == alone.track.states_rtn).all()
    assert (flight.times_s[-1], flight.status) == (333, alone.status)
    assert flight.miss_deg < 0.1


def test_a_failed_translation_fails_the_flight(formation, box):
    slew = Slew(replace(formation, duration_s=20), box, initial=EARTH, target=EARTH)
    flight = fly_slew(slew, PdPointing(slew), plan(slew.formation))
    assert (flight.status, flight.error_deg) == ("infeasible", None)
    assert "translation" in str(flight)


def test_what_was_made_for_another_slew_is_refused(to_earth, formation):
    with pytest.raises(InputError, match=r"attitude.*200 steps"):
        fly_slew(replace(to_earth, steps=50), PdPointing(to_earth))
    with pytest.raises(InputError, match=r"translation.*deputy_count"):
        fly_slew(to_earth, None, plan(formation, "coast"))
    with pytest.raises(InputError, match=r"attitude.*command"):
        fly_slew(to_earth, PdPointing)
    with pytest.raises(InputError, match=r"noise.*Noise"):
        fly_slew(to_earth, None, noise=NOISE)


def test_plots_show_what_was_flown(to_earth):
    figures = pytest.importorskip("matplotlib.figure")
    from guidance.report import plot_pointing_error, plot_rate_error, plot_torque

    def axes():
        return figures.Figure().add_subplot()

    flight = fly_slew(to_earth, plan_slew(to_earth))
    assert plot_pointing_error(flight, axes()).lines[0].get_ydata()[0] == flight.error_deg[0, 0]
    assert len(plot_rate_error({"a": flight, "b": flight}, axes()).lines) == 3
    assert plot_torque(flight, axes()).lines[0].get_ydata().max() == pytest.approx(100)
    drawn = plot_torque(flight, axes(), axis="y").lines[0].get_ydata()
    assert (drawn[::2] == flight.torque_n_m[0, :, 1]).all()
    unflown = replace(flight, times_s=None)
    assert not plot_torque(unflown, axes()).lines
    assert not plot_pointing_error(unflown, axes()).lines


@pytest.mark.slow
def test_the_example_shows_scp_beating_pd(capsys):
    runpy.run_path(str(Path(__file__).parents[3] / "examples" / "attitude_slew.py"))["main"]()
    rows = {line[:24].strip(): line[24:].split() for line in capsys.readouterr().out.splitlines()}
    assert rows["180 deg"] == rows["180 deg, negated"]
    scp, pd = rows["SCP, closed loop"], rows["PD, default gains"]
    assert scp[0] == pd[0] == rows["180 deg"][0] == "ok"
    assert float(scp[1]) < float(pd[1]) / 4
