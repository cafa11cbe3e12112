import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dynamics import DeepSpace, InputError, Orbit
from guidance.attitude import Attitude, RigidBody, Slew, fly_slew, plan_slew
from guidance.convex.backends import judged

STILL, EARTH = Attitude(), Attitude(frame="earth")


def about_x(angle_deg, torque_n_m, duration_s=100, **options):
    body = RigidBody([4, 6, 7.2], max_torque_n_m=torque_n_m, torque_limit="norm")
    target = Attitude(Rotation.from_euler("x", angle_deg, degrees=True))
    return Slew(DeepSpace(), body, initial=STILL, target=target, duration_s=duration_s, **options)


def flown(slew, **options):
    flight = fly_slew(slew, plan_slew(slew, **options))
    assert flight.status == "ok", flight.message
    assert slew.body[0].load(flight.torque_n_m).max() <= 1
    assert flight.counts["cut_commands"] == 0
    return flight


@pytest.mark.slow
@pytest.mark.parametrize("angle_deg", [0.001, 30, 180])
@pytest.mark.parametrize("spare", [1.02, 3, 1e9])
def test_rest_to_rest_costs_within_one_percent_of_the_optimum(angle_deg, spare):
    least_n_m = 4 * 4 * math.radians(angle_deg) / 100**2
    # Bang, coast, bang; written so that a large limit loses no digits.
    optimum = least_n_m * 100 / (1 + math.sqrt(1 - 1 / spare))
    flight = flown(about_x(angle_deg, spare * least_n_m))
    assert 1 - 1e-5 < flight.effort_n_m_s / optimum < 1.01
    assert flight.miss_deg < 1e-4 * angle_deg


def test_least_energy_is_the_cubic():
    flight = flown(about_x(90, 1, objective="energy"))
    assert 1 < flight.energy_n2_m2_s / (12 * (4 * math.pi / 2) ** 2 / 100**3) < 1.01


def test_a_turn_of_270_degrees_goes_the_short_way():
    assert flown(about_x(270, 1)).rates_rad_s[0, 100, 0] == pytest.approx(-math.pi / 200, rel=0.01)


@pytest.mark.parametrize("quaternion", [[0, 1, 0, 0], [0.6, 0, -0.8, 0], [0.5, -0.5, 0.5, 0.5]])
def test_either_sign_gives_the_same_torques(to_earth, quaternion):
    slews = [
        replace(to_earth, initial=Attitude([0, 0, 0, a]), target=Attitude(b * np.array(quaternion)))
        for a, b in ((1, 1), (1, -1), (-1, 1))
    ]
    first, *others = (flown(slew).torque_n_m for slew in slews)
    assert all((first == other).all() for other in others)


def test_a_spin_toward_the_target_is_used_even_the_long_way():
    slew = replace(about_x(-60, 1), initial=Attitude(rate_deg_s=[4, 0, 0]))
    assert flown(slew).effort_n_m_s == pytest.approx(4 * math.radians(4), rel=1e-3)  # only braking


def test_no_slew_needs_no_torque():
    assert flown(about_x(0, 1)).effort_n_m_s < 1e-12


def test_holding_against_the_gravity_gradient_costs_no_more_than_cancelling_it():
    orbit, body = Orbit(7e6), RigidBody([8, 9, 3], max_torque_n_m=1)
    tilted = Attitude(Rotation.from_euler("y", 10, degrees=True), frame="earth")
    flight = flown(Slew(orbit, body, initial=tilted, target=tilted, duration_s=300))
    steady = 1.5 * orbit.mean_motion_rad_s**2 * (8 - 3) * math.sin(math.radians(20)) * 300
    assert 0.95 < flight.effort_n_m_s / steady < 1.02  # J2 lowers the orbit and speeds it up


ORBITS = [Orbit(7e6, 0.01, 97), Orbit(42_164e3), Orbit(7e6, 0, 180), Orbit(26.6e6, 0.74, 63.4)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_slews_arrive_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    spread, axes = rng.uniform(0.1, 1, 3) ** 2, Rotation.from_quat(rng.normal(size=4)).as_matrix()
    moments, duration_s = (
        (spread.sum() - spread) * 10 ** rng.uniform(-2, 4),
        10 ** rng.uniform(1, 3),
    )
    limit, kind = moments.max() / duration_s**2 * 10 ** rng.uniform(1.6, 4), seed % 2
    body = RigidBody(
        axes @ np.diag(moments) @ axes.T,
        max_torque_n_m=limit if kind else limit * rng.uniform(1, 3, 3),
        torque_limit=("per-axis", "norm")[kind],
    )
    initial, target = (
        Attitude(
            Rotation.from_quat(rng.normal(size=4)),
            rate_deg_s=rng.normal(size=3) * rng.choice([0, most]) / duration_s,
            frame=str(rng.choice(["inertial", "earth"])),
        )
        for most in (150, 50)
    )
    objective = "effort" if seed % 3 else "energy"
    slew = Slew(
        ORBITS[seed // 4], body, initial=initial, target=target, duration_s=duration_s,
        objective=objective,
    )  # fmt: skip
    assert flown(slew).miss_deg < 0.01


@pytest.mark.parametrize("steps", [2, 3, 41, 5000])
def test_any_number_of_steps(to_earth, steps):
    assert flown(replace(to_earth, steps=steps)).torque_n_m.shape == (1, steps, 3)


def test_ecos_agrees(to_earth):
    pytest.importorskip("ecos")
    efforts = [flown(to_earth, solver=name).effort_n_m_s for name in ("clarabel", "ecos")]
    assert efforts[0] == pytest.approx(efforts[1], rel=1e-3)


def advice(slew):
    plan = plan_slew(slew)
    assert (plan.status, plan.torque_n_m) == ("infeasible", None)
    assert fly_slew(slew, plan).status == "infeasible"
    found = re.search(r"about (\S+) times the torque.*duration_s = (\S+)", plan.message)
    return map(float, found.groups())


@pytest.mark.parametrize("lack", [1.01, 4, 1e5])
def test_an_impossible_slew_says_what_it_needs(lack):
    factor, duration_s = advice(about_x(90, 4 * 4 * math.pi / 2 / 100**2 / lack))
    assert 1 <= factor / lack < 1.02
    assert 1 <= duration_s / (100 * lack**0.5) < 1.02


def test_the_advice_for_a_tumbling_body_works(to_earth, box):
    slew = replace(to_earth, initial=Attitude(rate_deg_s=[4, -3, 5]), duration_s=30)
    factor, duration_s = advice(slew)
    flown(replace(slew, body=replace(box, max_torque_n_m=0.02 * factor)))
    flown(replace(slew, duration_s=duration_s))
    assert plan_slew(replace(slew, duration_s=0.9 * duration_s)).status == "infeasible"


def test_the_quickest_half_turn_leaves_the_eigenaxis():
    """Three wheels beat the 2 sqrt(pi) = 3.545 s that one needs."""
    cube, target = RigidBody(1, max_torque_n_m=1), Attitude([0, 0, 1, 0])
    flight = flown(Slew(DeepSpace(), cube, initial=STILL, target=target, duration_s=3.3))
    assert np.abs(flight.rates_rad_s[..., :2]).max() > 0.1


def test_a_failing_solver_is_not_converged(to_earth, monkeypatch):
    def fail(program, _):
        return judged(program, "failed", None, None)

    monkeypatch.setattr("guidance.attitude.program.solve", fail)
    plan = plan_slew(to_earth)
    assert (plan.status, plan.torque_n_m) == ("not-converged", None)


def test_a_plan_that_the_model_cannot_fly_open_loop_is_not_ok(to_earth):
    plan = plan_slew(replace(to_earth, tolerance_deg=1e-14))
    assert plan.status == "not-converged"
    assert "ClosedLoopSlew" in plan.message


def body(inertia=1, **options):
    return RigidBody(inertia, **{"max_torque_n_m": 1} | options)


def slew(formation=ORBITS[0], **options):
    given = {"body": body(), "initial": STILL, "target": EARTH, "duration_s": 100}
    return Slew(formation, **given | options)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: body([1, 1, 3]), "inertia_kg_m2.*sum of the other two"),
        (lambda: body([1, -1, 1]), "inertia_kg_m2.*positive"),
        (lambda: body([[1, 2, 0], [2, 1, 0], [0, 0, 1]]), "inertia_kg_m2.*positive"),
        (lambda: body([[2, 0.5, 0], [-0.5, 2, 0], [0, 0, 2]]), "inertia_kg_m2.*symmetric"),
        (lambda: body([1, 1, math.nan]), "inertia_kg_m2.*finite"),
        (lambda: body([1, [1, 2]]), "inertia_kg_m2.*3 by 3"),
        (lambda: body("1"), "inertia_kg_m2.*3 by 3"),
        (lambda: body(max_torque_n_m=[1, 0, 1]), "max_torque_n_m.*above zero"),
        (lambda: body(max_torque_n_m=[1, 2, 3], torque_limit="norm"), "max_torque_n_m.*one number"),
        (lambda: Attitude([0, 0, 0, 0]), "quaternion.*unit"),
        (lambda: Attitude([10, 20, 30]), "quaternion.*four"),
        (lambda: Attitude(rate_deg_s=[1e4, 0, 0]), "rate_deg_s.*limit"),
        (lambda: Attitude(frame="lvlh"), "frame.*earth"),
        (lambda: slew(DeepSpace()), "target.frame.*deep space"),
        (lambda: slew("leo"), "formation.*Orbit"),
        (lambda: slew(duration_s=None), "duration_s"),
        (lambda: slew(duration_s=1e6), "duration_s.*100 orbits"),
        (lambda: slew(slew().formation, duration_s=101), "duration_s.*formation"),
        (lambda: slew(steps=1), "steps"),
        (lambda: slew(initial=[0, 0, 0, 1]), "initial.*Attitude"),
        (lambda: slew(initial=[STILL] * 2, target=[STILL] * 3), "initial.*2 for 3"),
        (lambda: plan_slew(slew(), solver="osqp"), "solver.*cones"),
        (lambda: plan_slew(slew(), "plan"), "translation"),
        (
            lambda: plan_slew(slew(body=body(99), initial=Attitude(rate_deg_s=[500, 0, 0]))),
            "rate_deg_s.*30 turns",
        ),
    ],
)
def test_bad_input_is_refused_by_name(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_rounded_figures_are_accepted():
    assert body([0.333, 0.333, 0.6665]).inertia[2, 2] == 0.6665  # a plate
    assert Attitude([0.707, 0, 0, 0.707]).quaternion[0] == pytest.approx(0.5**0.5, abs=1e-15)
