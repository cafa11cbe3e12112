"""Impossible transfers are refused, and the advice given is enough and not much more."""

import re
from dataclasses import replace

import pytest

from dynamics import Environment, Orbit, Spacecraft, cartwheel
from guidance import Reconfiguration, load_scenario, plan, verify


def advised(planned, key):
    assert (planned.status, planned.thrust_rtn_n) == ("infeasible", None)
    return float(re.search(rf"{key} = ([\d.e+-]+\d|\d)", planned.message)[1])


@pytest.fixture(scope="module")
def problem():
    return load_scenario("unreachable").problem


def with_craft(problem, **changes):
    return replace(problem, spacecraft=replace(problem.deputies[0], **changes))


def test_advised_thrust_and_time_are_near_the_least(problem):
    planned = plan(problem)
    assert "deputy 0" in planned.message
    thrust, time = advised(planned, "max_thrust_n"), advised(planned, "duration_s")
    assert verify(plan(with_craft(problem, max_thrust_n=thrust))).status == "ok"
    assert verify(plan(replace(problem, duration_s=time))).status == "ok"
    assert plan(with_craft(problem, max_thrust_n=0.97 * thrust)).status == "infeasible"
    assert plan(replace(problem, duration_s=0.97 * time)).status == "infeasible"


def test_advised_propellant_is_near_the_least(problem):
    slow = replace(problem, duration_s=2000)
    needed = advised(plan(with_craft(slow, propellant_kg=0.01)), "propellant_kg")
    flight = verify(plan(with_craft(slow, propellant_kg=needed)))
    assert flight.status == "ok"
    assert 0.98 * needed < flight.propellant_kg <= needed


@pytest.mark.parametrize("solver", ["clarabel", "ecos", "osqp", "cvxpy"])
def test_a_target_just_out_of_reach_is_not_flown(problem, solver):
    # Rest to rest across track, 0.05 m/s^2 covers a t^2 / 4 = 45 m in 60 s.
    boxed = with_craft(problem, thrusters="per-axis", isp_s=1e6)
    near, far = (replace(boxed, target=[0, 100, z, 0, 0, 0], steps=6) for z in (44.9, 45.1))
    assert verify(plan(near, solver=solver)).status == "ok"
    assert verify(plan(far, solver=solver)).status == "infeasible"


@pytest.mark.parametrize(
    ("gravity", "status"), [("point-mass", "infeasible"), ("j2", "not-converged")]
)
def test_a_missing_axis_is_named(problem, gravity, status):
    """Under J2, thrust in the plane does turn it a little, so there is no proof."""
    flat = replace(with_craft(problem, axes="RT"), target=[0, 100, 50, 0, 0, 0], duration_s=3000)
    planned = plan(replace(flat, environment=Environment(gravity=gravity)))
    assert planned.status == status
    assert "axes" in planned.message


def test_no_full_assignment_names_who_cannot_arrive():
    problem = load_scenario("helix-to-pendulum").problem
    planned = plan(replace(problem, duration_s=240))
    assert "deputy 0" in planned.message
    assert "deputy 1" not in planned.message
    assert 240 < advised(planned, "duration_s") < 288.16


def test_a_keep_out_that_thrust_cannot_honour_is_not_ok():
    problem = load_scenario("head-on").problem
    planned = plan(replace(with_craft(problem, max_thrust_n=0.15), keep_out_m=140))
    assert planned.status == "not-converged"
    assert "apart" in planned.message


def test_radial_motion_is_reached_without_a_radial_thruster_even_quickly(problem):
    quick = replace(with_craft(problem, axes="TN"), target=[1, 100, 0, 0, 0, 0], duration_s=290)
    assert verify(plan(quick)).miss_m < 0.01


@pytest.mark.parametrize("model", ["j2", "roe"])
def test_a_chief_that_comes_down_is_a_status(model):
    air = Environment(
        atmosphere="exponential", density_kg_m3=2e-9, reference_altitude_m=15e4, scale_height_m=2e4
    )
    doomed = Reconfiguration(
        Orbit(6.53e6, 0, 50),
        Spacecraft(20, isp_s=70, drag_area_m2=1),
        initial=cartwheel(2, 300),
        target=cartwheel(2, 500),
        duration_s=30_000,
        environment=air,
    )
    assert verify(plan(doomed, model=model)).status == "re-entry"


def test_advised_thrust_serves_all_who_cannot_arrive(problem):
    pair = replace(
        problem,
        spacecraft=problem.deputies[0],
        initial=[[0, 100, 0, 0, 0, 0], [0, -900, 0, 0, 0, 0]],
        target=[[0, 100, 0, 0, 0, 6], [0, -900, 110, 0, 0, 0]],
        steps=10,
    )
    planned = plan(pair)
    assert "they need" in planned.message
    thrust = advised(planned, "max_thrust_n")
    assert plan(with_craft(pair, max_thrust_n=thrust)).status == "ok"
    assert plan(with_craft(pair, max_thrust_n=0.97 * thrust)).status == "infeasible"
