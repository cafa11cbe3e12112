"""Planning and control far along the orbit, and over days."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ranges import judge, known_transfer
from dynamics import (
    Environment,
    InputError,
    InputWarning,
    MeanElements,
    Orbit,
    RoeStates,
    Spacecraft,
    ei_separated,
    state_eci_to_rtn,
)
from guidance import Obstacle, Plan, Reconfiguration, Scenario, load_scenario, plan, verify

CHIEF, POINT_MASS = Orbit(6.9e6, 0, 89), Environment(gravity="point-mass")
CRAFT = Spacecraft(600, max_thrust_n=1, isp_s=200)


def on_orbit(*ahead_m):
    times_s = np.array(ahead_m) / CHIEF.circular_speed_m_s
    return state_eci_to_rtn(CHIEF.eci, CHIEF.eci_at(times_s))


def phasing(initial_m, target_m, orbits=30, **more):
    given = {"spacecraft": CRAFT, "environment": POINT_MASS, "steps": 12 * orbits} | more
    states = {"initial": on_orbit(*initial_m), "target": on_orbit(*target_m)}
    return Reconfiguration(CHIEF, duration_s=orbits * CHIEF.period_s, **states, **given)


def two_burns_m_s(moved_m, orbits):
    """Whole revolutions on an ellipse that touches the circle, and end this far ahead."""
    period = 1 - moved_m / (2 * np.pi * CHIEF.a_m * orbits)
    return 2 * CHIEF.circular_speed_m_s * abs(np.sqrt(2 - period ** (-2 / 3)) - 1)


# The last two are eccentric: half an orbit apart for 32 orbits, and with a target near perigee.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(40), 869, 891])
def test_a_problem_made_by_flying_is_solved_for_no_more_fuel(seed):
    assert judge(seed)[0] == "ok"


@pytest.mark.parametrize("rounding", [0, 1e-13, 3e-13, 5e-13])
def test_a_response_is_renewed_when_thrust_turns_the_deputys_own_axes(rounding):
    """Near apogee with no radial thruster. On a stale response, rounding decided the outcome."""
    problem, known_m_s = known_transfer(918)
    planned = plan(replace(problem, initial=problem.initial_rtn * (1 + rounding)))
    assert planned.status == "ok"
    assert planned.delta_v_m_s < known_m_s


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "impulsive", "closed-loop", "mpc"])
@pytest.mark.parametrize(("start_m", "end_m"), [(-230e3, -220e3), (-1.44e7, -1e3)])
def test_phasing_costs_what_two_burns_do(method, start_m, end_m):
    craft = replace(CRAFT, max_thrust_n=600)
    flight = Scenario(phasing([start_m], [end_m], spacecraft=craft), method).run()
    least = two_burns_m_s(end_m - start_m, 30)
    assert flight.status == "ok", flight.message
    # Steps of a twelfth of an orbit lose 1.2% of a burn's effect on the eccentricity.
    assert flight.delta_v_m_s == pytest.approx(least, rel=0.02)
    assert (flight.delta_v_continuous_bound_m_s or 0) <= least * (1 + 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "impulsive", "lambert", "closed-loop", "mpc"])
def test_staying_put_is_free(method):
    problem = phasing([-220e3], [-220e3], environment=Environment(), orbits=20)
    coast = verify(plan(replace(problem, target=None), "coast")).track.states_rtn[:, -1]
    flight = Scenario(replace(problem, target=coast), method).run()
    assert (flight.status, flight.delta_v_m_s < 1e-4) == ("ok", True)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["rtn", "roe"])
@pytest.mark.parametrize(
    ("method", "options"), [("mpc", {"arrive_s": 2e4}), ("drift-correction", {})]
)
def test_a_distant_slot_is_reached_and_held(target, method, options):
    own = replace(CRAFT, thrust_frame="own", axes="TN")
    slot, start = (RoeStates([0, m, 0, 0, 0, 0], elements="mean") for m in (5e6, 5e6 - 300))
    problem = Reconfiguration(CHIEF, own, initial=start, target=slot, duration_s=6e4, steps=240)
    # First-order mean elements ripple by about J2^2 a = 8 m, out of step this far apart.
    problem = replace(problem, tolerance_m=30)
    if target == "rtn":
        chief = verify(plan(problem, "coast")).track.chief_eci[-1]
        problem = replace(problem, target=slot.rtn(chief))
    flight = Scenario(problem, method, options=options).run()
    assert flight.status == "ok", flight.message
    assert flight.delta_v_m_s < 0.2  # 300 m in one orbit takes 0.035 m/s


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "impulsive", "lambert"])
def test_assignment_far_out_is_the_best_of_all(method):
    starts, ends = [-9e6, 2e6, 1.9e7], [3e6, -2.1e7, -6e6]
    problem = phasing(
        starts, ends, orbits=10, assign=True, spacecraft=replace(CRAFT, max_thrust_n=None)
    )
    problem = replace(problem, duration_s=10.3 * CHIEF.period_s) if method == "lambert" else problem
    round_m = 2 * np.pi * CHIEF.a_m

    def way_m(slots):
        moves = np.array(ends)[list(slots)] - starts
        return np.abs((moves + round_m / 2) % round_m - round_m / 2).sum()

    planned = plan(problem, method)
    assert planned.slots == min(itertools.permutations(range(3)), key=way_m)
    assert verify(planned).status == "ok"
    if method != "lambert":
        assert 0.95 * planned.delta_v_m_s < planned.delta_v_continuous_bound_m_s


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_keep_out_and_passive_safety_hold_far_from_the_chief(method):
    problem = phasing([3e6, 3e6 + 2000], [3e6 + 2000, 3e6], orbits=2, steps=16, tolerance_m=1)
    assert verify(plan(problem, method)).min_separation_m < 600
    flight = verify(plan(replace(problem, keep_out_m=600, passive_safety_s=1000), method))
    assert flight.status == "ok", flight.message
    assert flight.passive_safety.closest.distance_m >= 600


def test_an_obstacle_on_a_long_way_is_passed():
    problem = phasing([-300e3], [-1e3], orbits=10)
    middle = plan(problem).states_rtn[0, 100, :3]
    flight = verify(plan(replace(problem, obstacles=[Obstacle(middle, 500)])))
    assert flight.status == "ok", flight.message


@pytest.mark.slow
def test_too_little_thrust_is_proved_far_out_and_not_claimed_near_the_edge():
    """Steady thrust f, reversed half-way, moves a deputy 3 f T^2 / 4 along its orbit."""
    problem = phasing([-2e6], [-1e6], orbits=10)
    needed_n = 600 * 4 * 1e6 / (3 * problem.duration_s**2)
    plans = [
        plan(replace(problem, spacecraft=replace(CRAFT, max_thrust_n=share * needed_n)))
        for share in (0.3, 0.95, 1.1)
    ]
    assert [each.status for each in plans] == ["infeasible", "not-converged", "ok"]
    for each in plans[:2]:
        advised_n = float(each.message.split("max_thrust_n = ")[1].split(",")[0])
        assert advised_n == pytest.approx(needed_n, rel=0.05)


@pytest.mark.parametrize("method", ["centralized", "closed-loop"])
def test_in_plane_thrust_turns_the_plane_through_j2(method):
    chief, craft = Orbit(6.9e6, 0, 50), replace(CRAFT, axes="RT", thrust_frame="own")
    problem = Reconfiguration(
        chief, craft, initial=[0, -500, 0, 0, 0, 0], duration_s=6e4, steps=120
    )
    thrust = np.random.default_rng(1).uniform(-0.7, 0.7, (1, 120, 3)) * [1, 1, 0]
    # Thrust at twice the orbit's rate is in step with J2, and changes the inclination.
    thrust[0, :, 1] = 0.7 * np.sin(2 * chief.mean_motion_rad_s * problem.times_s[1:] + 1)
    known = verify(
        Plan(problem=problem, method="", status="ok", slots=(None,), thrust_rtn_n=thrust)
    )
    flight = Scenario(
        replace(problem, target=known.track.states_rtn[:, -1], tolerance_m=1), method
    ).run()
    assert flight.status == "ok", flight.message
    assert flight.delta_v_m_s <= known.delta_v_m_s


@pytest.mark.parametrize("i_deg", [0, 0.05, 180])
@pytest.mark.parametrize(("method", "options"), [("centralized", {}), ("mpc", {"arrive_s": 1e5})])
def test_e_and_i_vectors_separate_about_an_equatorial_chief(i_deg, method, options):
    problem = Reconfiguration(
        Orbit(42_164_200, 0.0003, i_deg, 80, 200),
        Spacecraft(3000, max_thrust_n=10, isp_s=290),
        initial=[0, 30_000, 0, 0, 0, 0],
        target=ei_separated(1, radial_m=4000, cross_track_m=8000, elements="mean"),
        duration_s=172_800,
        tolerance_m=20,
    )
    flight = Scenario(problem, method, options=options).run()
    assert flight.status == "ok", flight.message
    assert flight.ei_separation_m == pytest.approx(4000, abs=60)


def test_a_chief_may_be_given_in_mean_elements(tmp_path):
    mean = MeanElements(7e6, 0.01, 98, 10, 20, 30)
    (path := tmp_path / "mean.toml").write_text(
        "format = 1\n[chief]\nelements = 'mean'\na_m = 7e6\ne = 0.01\ni_deg = 98\nraan_deg = 10\n"
        "argp_deg = 20\nmean_anomaly_deg = 30\n[spacecraft]\nmass_kg = 1\n[initial]\n"
        "rtn = [[0, 9, 0, 0, 0, 0]]\n[guidance]\nmethod = 'coast'\nduration_s = 9\n"
    )
    problem = load_scenario(path).problem
    assert problem.chief.eci == pytest.approx(mean.to_osculating().eci, abs=1e-6)
    assert replace(problem, chief=mean).chief == mean.to_osculating()


@pytest.mark.parametrize("state", [CHIEF.eci, [0, 3e6, 0, 0, 0, 0], [0, 0, 0, 0, 3000, 0]])
def test_a_state_on_no_neighbouring_orbit_gets_a_hint(state):
    with pytest.raises(InputError, match="units and frame"):
        Reconfiguration(CHIEF, CRAFT, initial=state, duration_s=100)


def test_a_wasteful_plan_names_a_better_method():
    """Two burns nearly a whole orbit apart have little hold on the orbit's plane."""
    problem = replace(phasing([-500], [-500], orbits=1), target=[0, -500, 20, 0, 0, 0])
    with pytest.warns(InputWarning, match='times the lower bound.*"impulsive"'):
        planned = plan(replace(problem, duration_s=0.995 * CHIEF.period_s), "lambert")
    flight = verify(planned)
    assert (flight.status, "impulsive" in flight.message) == ("ok", True)
