"""What each error does to a formation, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import norm

from dynamics import Environment, Orbit, Spacecraft
from dynamics.errors import InputError, InputWarning
from guidance import (
    Dispersion,
    Impulse,
    Noise,
    Obstacle,
    Reconfiguration,
    Scenario,
    disperse,
    plan,
)
from guidance.simulation.dispersion.draws import draw, scale_factors

SOME = Dispersion(initial_position_m=1)


def coasting(chief, craft, at=(0, 500, 0), **settings):
    settings = {"duration_s": 10, "steps": 1} | settings
    return Reconfiguration(chief, craft, initial=[*at, 0, 0, 0], **settings)


class Pusher:
    def __init__(self, problem):
        self.problem, self.seen = problem, []

    def command(self, time_s, measured):
        self.seen.append(measured)
        return np.array([[0, 5.0, 0]])


def test_covariance_follows_the_hcw_equations(craft):
    orbit, gravity = Orbit(a_m=7e6, i_deg=50), Environment(gravity="point-mass")
    problem = coasting(orbit, craft, (0, 10, 0), duration_s=2000, steps=2, environment=gravity)
    errors = Dispersion(initial_position_m=[1, 2, 3], initial_velocity_m_s=0.002)
    result = disperse(Scenario(problem, "coast", dispersion=errors), samples=400, workers=1)
    start = result.covariance[0, 0]
    # A deviation from 400 samples has a standard error of 3.5%.
    np.testing.assert_allclose(np.sqrt(np.diag(start)), [1, 2, 3, *[0.002] * 3], rtol=0.12)
    n, rates = orbit.mean_motion_rad_s, np.eye(6, k=3)
    rates[[3, 3, 4, 5], [0, 4, 3, 2]] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    transition = expm(2000 * rates)
    expected = transition @ start @ transition.T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    # HCW leaves out terms of the order of distance over radius, 1e-5.
    np.testing.assert_allclose(result.covariance[0, -1] / scale, expected / scale, atol=1e-4)
    np.testing.assert_allclose(result.mean[0, -1], transition @ result.mean[0, 0], atol=1e-3)


@pytest.mark.parametrize("around", ["chief", "obstacle"])
def test_starts_inside_the_keep_out_are_counted_at_the_gaussian_rate(chief, craft, around):
    limit = {"keep_out_m": 20}
    if around == "obstacle":
        limit = {"obstacles": [Obstacle([0, 0, 0], 20)], "virtual_chief": True}
    scenario = Scenario(coasting(chief, craft, (0, 21, 0), **limit), "coast")
    errors = Dispersion(initial_position_m=[0, 1, 0])
    result = disperse(scenario, dispersion=errors, samples=200, workers=1)
    assert result.status == "complete"
    assert result.violations.low < norm.cdf(-1) < result.violations.high
    assert result.violations.count == result.counts["unsafe"]


@pytest.mark.parametrize("kind", ["thrust", "impulse", "controller"])
@pytest.mark.parametrize("key", ["thrust_percent", "mass_percent"])
def test_delta_v_is_thrust_over_mass_even_at_the_thrust_limit(chief, kind, key):
    problem = coasting(chief, Spacecraft(20, max_thrust_n=1, isp_s=1e6))
    idle, errors = plan(problem, "coast"), Dispersion(**{key: 10})
    subject = {
        "thrust": [replace(idle, thrust_rtn_n=np.array([[[0, 1.0, 0]]]))],
        "impulse": [replace(idle, impulses=((Impulse(0, (0, 0.5, 0)),),))],
        "controller": [problem, Pusher],
    }[kind]
    result = disperse(*subject, dispersion=errors, samples=30, workers=1)
    for index, delta_v in enumerate(result.figures["delta_v_m_s"][:5]):
        real = result.replay(index).problem.deputies[0]
        # Propellant lightens the craft by 5e-8.
        assert delta_v == pytest.approx(10 * real.max_thrust_n / real.mass_kg, rel=1e-6)
    # A deviation from 30 samples has a standard error of 13%.
    assert result.figures["delta_v_m_s"].std() == pytest.approx(0.05, rel=0.4)


def test_drag_errors_of_chief_and_deputy_are_independent():
    air = {"density_kg_m3": 1e-11, "reference_altitude_m": 4e5, "scale_height_m": 6e4}
    air = Environment(gravity="point-mass", atmosphere="exponential", **air)
    orbit, craft = Orbit(a_m=6_778_136.3, i_deg=90), Spacecraft(10, drag_area_m2=1)
    problem = coasting(orbit, craft, (0, 1, 0), environment=air)
    errors = Dispersion(area_percent=3, drag_coefficient_percent=4)
    result = disperse(plan(problem, "coast"), dispersion=errors, samples=300, workers=1)
    drag_m_s = 10 * 0.5 * 1e-11 * 2.2 / 10 * (orbit.a_m * orbit.mean_motion_rad_s) ** 2
    spread = np.sqrt(result.covariance[0, -1, 4, 4])
    assert spread == pytest.approx(drag_m_s * 0.05 * np.sqrt(2), rel=0.12)  # 3 standard errors


def test_sunlight_errors_spread_the_velocity():
    craft, sunlit = Spacecraft(10, srp_area_m2=1), Environment(solar_pressure=True)
    problem = coasting(Orbit(a_m=42_164e3), craft, environment=sunlit, virtual_chief=True)
    errors = Dispersion(area_percent=3, reflectivity_percent=4)
    result = disperse(plan(problem, "coast"), dispersion=errors, samples=200, workers=1)
    spread = np.sqrt(np.trace(result.covariance[0, -1, 3:, 3:]))
    assert spread == pytest.approx(10 * 4.56e-6 * 1.3 / 10 * 0.05, rel=0.15)  # 3 standard errors


def test_each_controller_is_new_and_believes_the_nominal_problem(chief, craft):
    problem, made = coasting(chief, craft, steps=2), []

    def factory(told):
        made.append(Pusher(told))
        return made[-1]

    errors = Dispersion(mass_percent=10, navigation_position_m=3, initial_position_m=5)
    flight = disperse(problem, factory, dispersion=errors, samples=2, workers=1).replay(1)
    assert all(each.problem is problem and len(each.seen) <= 2 for each in made)
    assert made[-1].seen[0].mass_kg == pytest.approx([20])
    assert flight.track.mass_kg[0, 0] != pytest.approx(20)
    bias = [each.states_rtn[0] for each in made[-1].seen] - flight.track.states_rtn[0, :2]
    np.testing.assert_allclose(bias[0], bias[1], atol=1e-9)
    assert np.abs(bias[0, :3]).min() > 1e-3


def test_feedback_removes_what_an_open_loop_plan_keeps(swap):
    errors = Dispersion(initial_velocity_m_s=0.02, thrust_percent=2)
    closed = Scenario(swap, "closed-loop", options={"replan_steps": 2})
    open_loop, closed_loop = (
        disperse(each, dispersion=errors, samples=4, workers=1).percentile("miss_m", 50)
        for each in (Scenario(swap), closed)
    )
    assert closed_loop < open_loop / 3


def test_noise_alone_is_sampled_and_a_sample_depends_on_seed_and_index_only(swap):
    scenario = Scenario(swap, noise=Noise(thrust_noise_n=0.01, seed=7))
    few, more, other = (
        disperse(scenario, workers=1, **each).figures["miss_m"]
        for each in ({"samples": 3}, {"samples": 6, "seed": 7}, {"samples": 3, "seed": 8})
    )
    assert few.tolist() == more[:3].tolist()
    assert len({*more, *other}) == 9


def test_one_more_error_leaves_the_other_draws_alone(swap):
    alone, both = (draw(swap, each, 3).actual for each in (SOME, replace(SOME, mass_percent=5)))
    assert alone.initial_rtn.tolist() == both.initial_rtn.tolist()


def test_large_errors_stay_physical_and_unbiased(chief):
    factors = scale_factors(np.random.default_rng(0), 50, np.ones(100_000))
    assert 0.05 <= factors.min() < factors.max() <= 1.95
    assert factors.mean() == pytest.approx(1, abs=0.005)  # 3.5 standard errors
    tanker = coasting(chief, Spacecraft(20, propellant_kg=19))
    masses = [draw(tanker, Dispersion(mass_percent=50), k).actual.fleet.mass_kg for k in range(50)]
    assert np.min(masses) > 19


def test_an_empty_tank_is_a_failure_with_an_unknown_violation(chief):
    craft = Spacecraft(20, isp_s=100, propellant_kg=10 / 980.665 * 1.001)
    burn = replace(plan(coasting(chief, craft), "coast"), thrust_rtn_n=np.array([[[0, 1.0, 0]]]))
    result = disperse(burn, dispersion=Dispersion(thrust_percent=5), samples=20, workers=1)
    assert result.status == "incomplete"
    assert 0 < len(result.failures) == result.violations.unknown < 20
    assert np.isnan(result.figures["delta_v_m_s"]).sum() == len(result.failures)
    assert "runs out of propellant" in str(result)


def test_with_no_plan_nothing_is_flown_and_no_checkpoint_is_left(swap, tmp_path):
    scenario = Scenario(replace(swap, duration_s=10), dispersion=SOME)
    result = disperse(scenario, checkpoint=tmp_path / "c")
    assert (result.status, result.samples, result.mean) == ("infeasible", 0, None)
    assert (result.violations.share, result.violations.high) == (None, 1)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ({}, "all samples are alike"),
        ({"area_percent": 5}, "area_percent has no effect"),
        ({"navigation_position_m": 1}, "measures nothing"),
    ],
)
def test_errors_that_cannot_act_are_warned_of(swap_plan, errors, words):
    with pytest.warns(InputWarning, match=words):
        disperse(swap_plan, dispersion=Dispersion(**errors), samples=1, workers=1)


@pytest.mark.parametrize(
    "bad",
    [
        {"samples": 0},
        {"samples": 10**9},
        {"seed": -1},
        {"workers": 0},
        {"executor": "dask"},
        {"dispersion": {"mass_percent": 1}},
        {"controller": Pusher},
        {"checkpoint": 3},
    ],
    ids=str,
)
def test_bad_arguments_are_named(swap_plan, bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        disperse(swap_plan, **bad)


def test_a_problem_needs_a_maker_of_new_controllers(swap):
    one = Pusher(swap)
    for controller in (None, one, lambda _: one):
        with pytest.raises(InputError, match="makes a new controller"):
            disperse(swap, controller)


@pytest.mark.parametrize(
    "bad", [{"mass_percent": 80}, {"initial_position_m": [1, 2]}, {"initial_velocity_m_s": -1}]
)
def test_bad_errors_are_named(bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))}"):
        Dispersion(**bad)
