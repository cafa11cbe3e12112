import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynamics import InputError, Orbit, Spacecraft, state_eci_to_rtn, state_rtn_to_eci
from dynamics.constants import MU
from dynamics.orbits import anomaly_mean_to_true, anomaly_true_to_mean


@pytest.mark.parametrize("e", [0, 0.3, 0.81, 0.99])
def test_keplers_equation_holds_over_many_revolutions(e):
    mean = np.r_[np.linspace(-20, 20, 801), np.pi, 1e-9]
    true = anomaly_mean_to_true(mean, e)
    eccentric = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan(true / 2))
    assert np.exp(1j * (eccentric - e * np.sin(eccentric))) == pytest.approx(np.exp(1j * mean))
    assert anomaly_true_to_mean(true, e) == pytest.approx(mean, abs=1e-10)


def test_position_past_apogee_is_in_the_third_quadrant():
    radius = 1e7 * (1 - 0.2**2) / (1 - 0.2 / 2)
    position = Orbit(1e7, 0.2, true_anomaly_deg=240).eci[:3]
    assert position == pytest.approx([-radius / 2, -radius * np.sqrt(3) / 2, 0])


@pytest.mark.parametrize("e", [0, 1e-9, 0.81])
@pytest.mark.parametrize("i_deg", [0, 63.4349, 116.5651, 177, 180])
def test_state_survives_a_round_trip_through_elements(e, i_deg):
    state = Orbit(4e7, e, i_deg, 359.999, 123, 240).eci
    again = Orbit.from_eci(state)
    assert again.eci == pytest.approx(state, abs=1e-6)
    assert (again.e, again.i_deg) == pytest.approx((e, i_deg), abs=1e-12)


def test_two_body_motion_matches_integration():
    orbit = Orbit(4e7, 0.81, 30, 40, 50, 170)
    times = np.linspace(0, 1.3 * orbit.period_s, 7)

    def rates(_, x):
        return np.r_[x[3:], -MU * x[:3] / np.linalg.norm(x[:3]) ** 3]

    flown = solve_ivp(rates, times[[0, -1]], orbit.eci, "DOP853", times, rtol=1e-13, atol=1e-9)
    assert orbit.eci_at(times) == pytest.approx(flown.y.T, abs=0.01)  # the integrator's error


def test_a_deputy_ahead_on_the_same_circle_is_at_rest():
    angle = 1000 / 7e6
    ahead = Orbit(7e6, 0, 50, 10, 0, np.degrees(angle))
    state = state_eci_to_rtn(Orbit(7e6, 0, 50, 10).eci, ahead.eci)
    expected = [7e6 * (np.cos(angle) - 1), 7e6 * np.sin(angle), 0, 0, 0, 0]
    assert state == pytest.approx(expected, abs=1e-8)


def test_rtn_velocity_is_the_rate_of_rtn_position():
    chief = Orbit(1.2e7, 0.4, 130, 5, 6, 70)
    relative = np.array([300, 800, 520, 0.4, -0.6, 0.2])
    deputy, times = Orbit.from_eci(state_rtn_to_eci(chief.eci, relative)), np.array([-0.1, 0, 0.1])
    before, now, after = state_eci_to_rtn(chief.eci_at(times), deputy.eci_at(times))
    assert now == pytest.approx(relative, abs=1e-7)
    assert (after - before)[:3] / 0.2 == pytest.approx(relative[3:], abs=1e-6)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Orbit(6878), "a_m = 6878.*km"),
        (lambda: Orbit(7e6, e=1.2), "e = 1.2.*ellipse"),
        (lambda: Orbit(7e6, i_deg=float("nan")), "i_deg.*finite"),
        (lambda: Orbit("7e6"), "a_m.*number"),
        (lambda: Orbit.from_eci([6878, 0, 0, 0, 7.6, 0]), "eci.*km"),
        (lambda: Orbit.from_eci([7e6, 0, 0, 0, 12e3, 0]), "eci.*ellipse"),
        (lambda: Spacecraft(0), "mass_kg.*above zero"),
        (lambda: Spacecraft(20, propellant_kg=20), "propellant_kg.*less than mass_kg"),
        (lambda: Spacecraft(20, max_thrust_n=1, min_thrust_n=2), "min_thrust_n"),
        (lambda: Spacecraft(20, axes="XY"), "axes"),
        (lambda: Spacecraft(20, thrusters="many"), "per-axis"),
    ],
)
def test_bad_input_names_the_field(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("convert", [state_eci_to_rtn, state_rtn_to_eci])
def test_a_conversion_names_the_argument_that_is_not_a_state(convert, chief):
    with pytest.raises(InputError, match=r"chief_eci.*\.eci"):
        convert(chief, chief.eci)
    with pytest.raises(InputError, match=r"deputy_.*six numbers"):
        convert(chief.eci, [0, 100, 0])
