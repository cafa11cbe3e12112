"""The truth against physics, and the planner's model against the truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from dynamics import DeepSpace, Environment, Orbit
from dynamics.constants import MU
from dynamics.frames import state_rtn_to_eci
from dynamics.models.attitude import change_between, moved
from guidance import Reconfiguration
from guidance.attitude import Attitude, AttitudeNoise, RigidBody, Slew, fly_slew
from guidance.attitude.results import SlewPlan
from guidance.attitude.turn import Forecast

STILL = Attitude()


def kepler(orbit, craft, duration_s, rtn=(0, 0, 0, 0, 0, 0)):
    gravity = Environment(gravity="point-mass")
    return Reconfiguration(orbit, craft, initial=[rtn], duration_s=duration_s, environment=gravity)


def pushed(slew, torques):
    return fly_slew(slew, SlewPlan(slew=slew, method="given", status="ok", torque_n_m=torques))


@pytest.mark.parametrize("rate", [[5, 20, -3], [30, 0.1, 0], [-100, 200, 300]])
def test_torque_free_motion_conserves_energy_and_momentum(box, rate):
    slew = Slew(DeepSpace(), box, initial=Attitude(rate_deg_s=rate), target=STILL, duration_s=600)
    flight = fly_slew(slew, None)
    rates = flight.rates_rad_s[0]
    momenta = Rotation.from_quat(flight.quaternions[0]).apply(rates @ box.inertia)
    energies = (rates * (rates @ box.inertia)).sum(axis=1)
    assert np.ptp(rates, axis=0).max() > 0.01  # it does tumble
    # Up to 600 turns, each with a truncation error near 1e-13.
    assert np.ptp(energies) < 1e-10 * energies[0]
    assert np.ptp(momenta, axis=0).max() < 1e-10 * np.linalg.norm(momenta[0])


def test_a_symmetric_top_nutates_at_eulers_rate():
    top, start = RigidBody([2, 2, 3], max_torque_n_m=1), Attitude(rate_deg_s=[1, 0, 10])
    flight = fly_slew(Slew(DeepSpace(), top, initial=start, target=STILL, duration_s=100), None)
    phase = np.radians(10) * (3 - 2) / 2 * flight.times_s
    expected = np.radians(np.column_stack([np.cos(phase), np.sin(phase), 10 + 0 * phase]))
    assert flight.rates_rad_s[0] == pytest.approx(expected, abs=1e-12)


def test_pitch_librates_at_the_gravity_gradient_frequency(craft):
    orbit, body = Orbit(7e6, i_deg=50), RigidBody([8, 9, 3], max_torque_n_m=1)
    start = Attitude(Rotation.from_euler("y", 0.1, degrees=True), frame="earth")
    slew = Slew(kepler(orbit, craft, 6000), body, initial=start, target=Attitude(frame="earth"))
    flight = fly_slew(slew, None)
    pace = orbit.mean_motion_rad_s * np.sqrt(3 * (8 - 3) / 9)
    # The pendulum's nonlinearity shifts the phase by 6e-6 rad.
    assert flight.error_deg[0] == pytest.approx(0.1 * abs(np.cos(pace * flight.times_s)), abs=2e-6)
    free = fly_slew(replace(slew, gravity_gradient=False), None)
    assert free.error_deg[0] == pytest.approx(0.1, abs=1e-6)


def test_the_gravity_gradient_acts_at_the_deputys_own_position(box, craft):
    """Against SciPy's integration of the orbit and of the rotation matrix."""
    problem = kepler(Orbit(9e6, 0.2, 40), craft, 2000, (3e4, 9e4, -5e4, 0, -40, 0))
    slew = Slew(problem, box, initial=Attitude(rate_deg_s=[0.1, 0, -0.2]), target=STILL, steps=7)
    flight = fly_slew(slew, None)

    def slope(_, y):
        at, axes, rate = y[:3], y[6:15].reshape(3, 3), y[15:]
        radius, up = np.linalg.norm(at), at @ axes
        torque = 3 * MU / radius**5 * np.cross(up, box.inertia @ up)
        speeding = np.linalg.solve(box.inertia, torque - np.cross(rate, box.inertia @ rate))
        return np.r_[y[3:6], -MU * at / radius**3, np.cross(axes, rate).ravel(), speeding]

    def end_from(state):
        start = np.r_[state, np.eye(3).ravel(), flight.rates_rad_s[0, 0]]
        end = solve_ivp(slope, (0, 2000), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        return Rotation.from_matrix(end[6:15].reshape(3, 3))

    flown = Rotation.from_quat(flight.quaternions[0, -1])
    own = end_from(state_rtn_to_eci(problem.chief.eci, problem.initial_rtn[0]))
    assert (flown.inv() * own).magnitude() < 1e-7  # the cubic through the arc errs by 1e-8
    assert (flown.inv() * end_from(problem.chief.eci)).magnitude() > 1e-3


def test_torque_noise_is_a_seeded_random_walk():
    cubes = [RigidBody(2, max_torque_n_m=1)] * 100
    slew = Slew(DeepSpace(), cubes, initial=STILL, target=STILL, duration_s=50, steps=25)
    first, again, other = (
        fly_slew(slew, None, attitude_noise=AttitudeNoise(torque_noise_n_m=1e-3, seed=seed))
        for seed in (1, 1, 2)
    )
    # 300 samples give a deviation to 4%.
    assert first.rates_rad_s[:, -1].std() == pytest.approx(1e-3 * 2 / 2 * 25**0.5, rel=0.15)
    assert (first.quaternions == again.quaternions).all()
    assert (first.quaternions != other.quaternions).any()
    assert first.effort_n_m_s == 0


@pytest.mark.parametrize("inertia", [[4, 6, 7.2], [0.01, 6, 6]])
def test_the_model_follows_the_truth_and_its_slopes_predict_it(chief, inertia):
    body, start = RigidBody(inertia, max_torque_n_m=1), Attitude(rate_deg_s=[1, -0.5, 0.3])
    slew = Slew(chief, body, initial=start, target=STILL, duration_s=400, steps=8)
    rng, turn = np.random.default_rng(3), Forecast(slew).turn(0)
    torques = 1e-4 * rng.normal(size=(8, 3)) * inertia

    def truth(slew, torques):
        flight = pushed(slew, torques[None])
        return np.hstack([flight.quaternions[0], flight.rates_rad_s[0]])

    states = truth(slew, torques)
    transition, inputs, defect = turn.model.linearize(states, torques, slew.times_s)
    assert np.abs(defect).max() < 1e-7  # RK4 at 0.05 rad, over about a radian
    change, extra = 1e-7 * rng.normal(size=6), 1e-4 * torques[::-1]
    nudged = moved(states[0], change)
    nudged = Attitude(nudged[:4], rate_deg_s=np.degrees(nudged[4:]))
    for step in range(8):
        change = transition[step] @ change + inputs[step] @ extra[step]
    found = change_between(states[-1], truth(replace(slew, initial=nudged), torques + extra)[-1])
    assert np.linalg.norm(found - change) < 0.01 * np.linalg.norm(change)  # second order
