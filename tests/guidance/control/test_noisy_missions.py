"""Closed loop as operators fly it: on-off thrusters, noise and all forces at once."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, Environment, Orbit, Spacecraft
from guidance import (
    Commands,
    Hold,
    KalmanNavigator,
    Noise,
    Reconfiguration,
    SpeedLimit,
    make_controller,
    read_result,
    simulate,
    write_result,
)

ALL_FORCES = Environment(
    gravity="jgm3", atmosphere="harris-priester", solar_pressure=True, sun_moon=True
)
STATION = Reconfiguration(
    DeepSpace(),
    Spacecraft(2000, max_thrust_n=22, isp_s=300),
    initial=[[1000, 0, 0, 0, 0, 0]],
    duration_s=3600,
    steps=60,
    constraints=[Hold([1000, 0, 0], 1)],
)
SENSORS = Noise(position_noise_m=0.03, velocity_noise_m_s=0.001, seed=1)


def drawn(seed):
    """Return a hop along track with a keep-out, in any low orbit and on any of two sensors."""
    random = np.random.default_rng(seed)
    angles = dict(zip(("raan_deg", "argp_deg"), random.uniform(0, 360, 2), strict=True))
    chief = Orbit(a_m=random.uniform(6.85e6, 7.3e6), i_deg=random.uniform(20, 100), **angles)
    mass_kg, far_m = 10 ** random.uniform(1, 3), 10 ** random.uniform(2.5, 3.5)
    craft = Spacecraft(
        mass_kg,
        max_thrust_n=mass_kg * 10 ** random.uniform(-2.7, -2),
        isp_s=200,
        on_off=True,
        min_burn_s=0.1,
        thrusters=random.choice(["single", "per-axis"]),
        drag_area_m2=0.01 * mass_kg,
        srp_area_m2=0.01 * mass_kg,
    )
    problem = Reconfiguration(
        chief,
        craft,
        initial=[[0, -far_m, random.uniform(-50, 50), 0, 0, 0]],
        target=[[0, -80, 0, 0, 0, 0]],
        duration_s=random.uniform(1.2, 2) * chief.period_s,
        steps=100,
        keep_out_m=40,
        tolerance_m=2,
        environment=ALL_FORCES,
        chief_spacecraft=replace(craft, drag_area_m2=0.005 * mass_kg),
    )
    sensors = [
        {"position_noise_m": 0.1, "velocity_noise_m_s": 5e-4},
        {"range_noise_m": 0.1, "bearing_noise_deg": 0.05},
    ]
    return problem, Noise(**sensors[seed // 2 % 2], thrust_pointing_deg=1, seed=seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_mission_under_all_forces_arrives_with_a_consistent_filter(seed):
    problem, noise = drawn(seed)
    controller = make_controller(problem, ("closed-loop", "mpc")[seed % 2])
    flight = simulate(problem, controller, noise=noise)
    assert flight.status == "ok", flight.message
    assert 1.5 < flight.navigation.mean_nees < 18


@pytest.mark.parametrize("force_n", [0.003, 0.03])
def test_a_hold_against_an_unstated_force_costs_about_what_cancelling_it_does(force_n, tmp_path):
    noise = replace(SENSORS, disturbance_rtn_n=[0, force_n, 0])
    flight = simulate(STATION, make_controller(STATION, "closed-loop"), noise=noise)
    assert flight.status == "ok"
    assert flight.delta_v_m_s < 1.3 * force_n / 2000 * 3600 + 0.003
    write_result(flight, tmp_path / "flight.json")
    stored = read_result(tmp_path / "flight.json")["navigation"]
    assert stored["rms_error_m"] < 0.03 * 3**0.5  # better than one measurement
    assert 1.5 < stored["mean_nees"] < 18


def test_the_filter_recovers_at_once_from_a_force_that_begins_late():
    class Quiet:
        def command(self, time_s, measured):
            return np.array([[0, 0.3 * (time_s >= 2400), 0]])

    class NotTold(KalmanNavigator):
        def update(self, time_s, observation, last_command_n):
            return super().update(time_s, observation, 0 * last_command_n)

    navigator = NotTold(STATION, noise=SENSORS)
    errors = simulate(STATION, Quiet(), noise=SENSORS, navigator=navigator).navigation
    assert np.abs(errors.errors_rtn[0, :, :3]).max() < 0.3
    assert errors.nees[0, 44:].mean() < 18


def test_the_filter_knows_when_in_a_step_a_pulse_was():
    class Early:
        def command(self, time_s, measured):
            thrust = np.array([[[0, 22.0, 0], [0, 0, 0]]]) * (-1) ** round(time_s / 60)
            return Commands(time_s + np.array([0, 5.0, 60]), thrust)

    errors = simulate(STATION, Early(), noise=SENSORS, navigator="kalman").navigation
    assert errors.rms_error_m < 0.03
    assert errors.mean_nees < 18


def test_a_failure_with_an_overconfident_filter_is_put_down_to_it():
    class Sure:
        def update(self, time_s, observation, last_command_n):
            shifted = observation.states_rtn + np.array([3, 0, 0, 0, 0, 0])
            return replace(observation, states_rtn=shifted, covariance=1e-4 * np.eye(6)[None])

    controller = make_controller(STATION, "closed-loop")
    flight = simulate(STATION, controller, noise=SENSORS, navigator=Sure())
    assert (flight.status, "the filter was inconsistent" in flight.message) == ("missed", True)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["closed-loop", "mpc"])
def test_the_margin_on_a_speed_limit_does_not_cost_the_arrival(method):
    problem = Reconfiguration(
        Orbit(a_m=6_778_137, i_deg=51.6),
        Spacecraft(8000, isp_s=300, max_thrust_n=50),
        initial=[[0, 100, 0, 0, -0.099, 0]],
        target=[[0, 2, 0, 0, 0, 0]],
        duration_s=1100,
        steps=110,
        tolerance_m=0.2,
        constraints=[SpeedLimit(0.1)],
    )
    noise = Noise(position_noise_m=0.05, velocity_noise_m_s=0.003, thrust_noise_n=0.2, seed=3)
    flight = simulate(problem, make_controller(problem, method), noise=noise)
    assert flight.status == "ok", flight.message
