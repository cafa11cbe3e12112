"""The truth, the planners and the files, for a chief in deep space."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, EciStates, Environment, InputError, RoeStates, Spacecraft, helix
from dynamics.constants import STANDARD_GRAVITY
from dynamics.truth import Propagator
from guidance import (
    Noise,
    Reconfiguration,
    Scenario,
    disperse,
    load_scenario,
    make_controller,
    plan,
    verify,
    write_oem,
)

CRAFT = Spacecraft(100, max_thrust_n=1, isp_s=70)
CROSS = np.array([[100, 0, 0], [0, 100, 0], [-100, 0, 0], [0, -100, 0]]) @ np.eye(3, 6)
SWAP = Reconfiguration(
    DeepSpace(), CRAFT, initial=CROSS, target=-CROSS, duration_s=1000, keep_out_m=20
)
FILE = """format = 1
[chief]
deep_space = true
{chief}
[spacecraft]
mass_kg = 100
isp_s = 70
[initial]
rtn = [[50, 0, 0, 0, 0, 0]]
[target]
rtn = [[80, 0, 0, 0, 0, 0]]
[guidance]
duration_s = 100
[truth]
{truth}
"""


def test_the_truth_follows_the_rocket_equation_in_inertial_axes():
    """Half the mass is burnt, by row 0, which the axes must not follow."""
    exhaust, direction = 70 * STANDARD_GRAVITY, np.array([0.6, 0, -0.8])
    time_s = 50 * exhaust
    truth = Propagator([[0] * 6, [5, 0, 0, 0, 1, 0]], [CRAFT] * 2, Environment(gravity="none"))
    truth.advance(time_s, np.array([direction, [0, 0, 0]]))
    speed, distance = exhaust * math.log(2), exhaust * time_s * (1 - math.log(2))
    assert truth.states_eci[0] == pytest.approx(
        np.outer([distance, speed], direction).ravel(), 1e-12
    )
    truth.kick(np.array([[0, 0, 0], [0, 0, 2.0]]))
    assert truth.states_eci[1] == pytest.approx([5, time_s, 0, 0, 1, 2], rel=1e-12)


@pytest.mark.parametrize("method", ["centralized", "decentralized", "impulsive", "closed-loop"])
def test_four_that_cross_at_the_chief_keep_clear(method):
    flight = Scenario(SWAP, method).run()
    assert flight.status == "ok"
    assert 20 <= flight.min_separation_m < 21
    assert flight.miss_m < 1e-3  # where the planners stop correcting


@pytest.mark.parametrize("method", ["lambert", "impulsive", "centralized"])
def test_the_least_fuel_is_two_burns_to_the_nearest_slot(method):
    problem = replace(
        SWAP, spacecraft=Spacecraft(100, isp_s=70), target=2 * CROSS[::-1], assign=True,
        passive_safety_s=200,
    )  # fmt: skip
    flight = verify(plan(problem, method))
    assert (flight.status, flight.slots) == ("ok", (3, 2, 1, 0))
    coast_s = 980 if method == "centralized" else 1000  # from the middle of a 20 s step
    assert flight.delta_v_m_s == pytest.approx(4 * 2 * 100 / coast_s, rel=1e-5)


def test_the_model_agrees_with_the_truth_as_the_mass_falls():
    far = replace(SWAP, spacecraft=Spacecraft(100, isp_s=70), target=1e3 * CROSS, steps=5)
    planned = plan(far)
    # A step burns 16% of the mass; taking its acceleration as constant would miss by 370 m.
    assert planned.states_rtn == pytest.approx(verify(planned).track.states_rtn, abs=1e-3)


def test_a_thrust_bias_disperses_by_half_its_acceleration_times_time_squared():
    problem = replace(SWAP, initial=CROSS[:1], target=CROSS[:1], steps=2, tolerance_m=1e3)
    scenario = Scenario(problem, "coast", noise=Noise(thrust_bias_n=1e-3))
    campaign = disperse(scenario, samples=100, workers=1)
    assert campaign.status == "complete"
    variance = np.trace(campaign.covariance[0, -1, :3, :3]) / 3
    # Three standard errors of 300 draws.
    assert np.sqrt(variance) == pytest.approx(1e-5 * 1000**2 / 2, rel=0.13)


def test_a_scenario_file_runs(tmp_path):
    (path := tmp_path / "deep.toml").write_text(FILE.format(chief="", truth=""))
    assert load_scenario(path).run().delta_v_m_s == pytest.approx(2 * 30 / 98, rel=1e-5)


@pytest.mark.parametrize(
    ("chief", "truth", "field"),
    [
        ("a_m = 7e6", "", "chief.deep_space"),
        ("", 'gravity = "j2"', "environment.gravity"),
        ("", 'atmosphere = "harris-priester"', "truth.atmosphere"),
        ("", "solar_pressure = true", "truth.solar_pressure"),
    ],
)
def test_a_scenario_file_may_not_mix_in_the_earth(tmp_path, chief, truth, field):
    (path := tmp_path / "deep.toml").write_text(FILE.format(chief=chief, truth=truth))
    with pytest.raises(InputError, match=f"^{field}"):
        load_scenario(path)


def test_what_needs_an_orbit_is_refused(chief, tmp_path):
    calls = [
        lambda: replace(SWAP, target=helix(4, 100, 100)),
        lambda: replace(SWAP, target=RoeStates(CROSS, elements="mean")),
        lambda: replace(SWAP, initial=EciStates(1e5 * CROSS)),
        lambda: replace(SWAP, environment=Environment()),
        lambda: replace(SWAP, chief=chief),
        lambda: replace(SWAP, duration_s=1e10),
        lambda: plan(SWAP, model="hcw"),
        lambda: make_controller(SWAP, "mpc"),
        lambda: make_controller(SWAP, "drift-correction"),
        lambda: write_oem(verify(plan(SWAP, "coast")), tmp_path / "deep.oem"),
    ]
    for call in calls:
        with pytest.raises(InputError, match="deep space"):
            call()
