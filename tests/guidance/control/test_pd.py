from dataclasses import replace

import numpy as np
import pytest

from dynamics import InputWarning, Spacecraft
from guidance import Measurement, Reconfiguration, load_scenario, make_controller, simulate

SLOTS = np.array([[0.0, 100, 0, 0, 0, 0], [0, -100, 0, 0, 0, 0]])


@pytest.fixture
def pair(chief, craft):
    """Slots at rest along-track of a circular orbit, which do not move."""
    return Reconfiguration(
        replace(chief, e=0), craft, initial=SLOTS, target=SLOTS, duration_s=100, steps=100
    )


def command(problem, errors, time_s=0.0, **gains):
    measured = Measurement(problem.chief.eci, SLOTS - errors, problem.fleet.mass_kg)
    return make_controller(problem, "pd", **gains).command(time_s, measured)


def test_equation_6_2_with_apas_gains(pair):
    errors = np.array([[1, 0, 0, 0, 0.1, 0], [0, 0, 2, 0, 0, 0]])
    plain = np.array([[0.1, 0.5, 0], [0, 0, 0.2]])
    assert command(pair, errors, 0.37) == pytest.approx(plain, abs=1e-9)
    # Each deputy pairs with the other and with the chief.
    cross = 0.01 * np.array([[2, 0, -2], [-1, 0, 4]])
    assert command(pair, errors, formation_gain_n_m=0.01) == pytest.approx(plain + cross, abs=1e-9)


def test_saturation_keeps_the_direction_and_nan_gives_no_thrust(pair):
    errors = np.array([[300, 400, 0, 0, 0, 0], [np.nan] * 6])
    expected = np.array([[0.6, 0.8, 0], [0, 0, 0]])
    assert command(pair, errors) == pytest.approx(expected, abs=1e-9)


def test_reproduces_the_recomputed_fuel():
    flight = load_scenario("drift-correction", method="pd").run()
    assert (flight.status, flight.counts["cut_commands"]) == ("ok", 0)
    # The recomputed figure comes from other code and other noise.
    assert flight.delta_v_m_s == pytest.approx(41.6, rel=0.02)


@pytest.mark.parametrize(("mass_kg", "step_s"), [(1, 1), (2000, 3), (20, 200)])
def test_default_gains_suit_other_masses_and_steps(pair, mass_kg, step_s):
    craft, start = Spacecraft(mass_kg, isp_s=300), SLOTS + np.array([30, 0, 20, 0, 0, 0])
    problem = replace(pair, spacecraft=craft, initial=start, duration_s=300 * step_s, steps=300)
    assert simulate(problem, make_controller(problem, "pd")).miss_m < 0.5  # of 36 m at first


def test_gains_past_the_sampling_limit_are_warned_of(pair):
    # A held damping force is stable below 2 mass / step = 40 N s/m.
    make_controller(pair, "pd", velocity_gain_n_s_m=39)
    with pytest.warns(InputWarning, match="unstable"):
        make_controller(pair, "pd", velocity_gain_n_s_m=41)


def test_assign_takes_the_nearest_slot_and_the_other_deputy_coasts(pair):
    problem = replace(pair, target=SLOTS[1] + [0, 5, 0, 0, 0, 0], assign=True)
    flight = simulate(problem, make_controller(problem, "pd"))
    assert flight.slots == (None, 0)
    assert flight.track.delta_v_m_s[0] == 0 < flight.track.delta_v_m_s[1]
