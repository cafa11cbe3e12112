"""The operator's constraints, each checked in a flight that shares nothing with the planner."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics import InputError, Orbit, Spacecraft
from guidance import (
    Obstacle,
    Reconfiguration,
    load_scenario,
    passive_safety,
    plan,
    trade_duration,
    verify,
)

both_methods = pytest.mark.parametrize("method", ["centralized", "decentralized"])


@pytest.fixture
def hop(chief, craft):
    return Reconfiguration(
        chief,
        craft,
        initial=[[0, -500, 0, 0, 0, 0], [0, 300, 100, 0, 0, 0]],
        target=[[0, 500, 0, 0, 0, 0], [50, 400, -100, 0, 0, 0]],
        duration_s=2400,
        steps=40,
        keep_out_m=20,
    )


def with_craft(problem, **changes):
    return replace(problem, spacecraft=replace(problem.deputies[0], **changes))


@both_methods
def test_no_thrust_in_a_step_that_overlaps_a_window(hop, method):
    flight = verify(plan(replace(hop, coast_windows_s=[[0, 130], [2280, 9000]]), method))
    burning = flight.track.thrust_rtn_n.any(axis=(0, 2))
    assert flight.status == "ok"
    assert burning[[0, 1, 2, 3, 37, 38, 39]].tolist() == [0, 0, 0, 1, 1, 0, 0]
    assert flight.delta_v_lower_bound_m_s > plan(hop).delta_v_lower_bound_m_s


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("thrusters", ["single", "per-axis"])
@pytest.mark.parametrize(("least_n", "most_n"), [(0.03, 1), (0.04, 0.06), (0.3, 1)])
def test_each_command_is_zero_or_above_the_minimum(hop, method, thrusters, least_n, most_n):
    plain = with_craft(hop, thrusters=thrusters, max_thrust_n=most_n)

    def sizes(flight):
        thrust = flight.track.thrust_rtn_n
        size = np.linalg.norm(thrust, axis=2) if thrusters == "single" else np.abs(thrust)
        return size[size > 0]

    free, flight = (
        verify(plan(p, method)) for p in (plain, with_craft(plain, min_thrust_n=least_n))
    )
    assert flight.status == "ok"
    assert sizes(free).min() < least_n <= sizes(flight).min() <= sizes(flight).max() <= most_n
    assert flight.miss_m < 0.01
    # Pulses may undercut whole steps by what a step's turning loses: angle^2 / 24.
    assert flight.delta_v_lower_bound_m_s == pytest.approx(free.delta_v_lower_bound_m_s, rel=2e-4)


@both_methods
def test_greatest_distance_holds_between_the_steps(hop, method, refly):
    hop = replace(
        hop, initial=[0, -400, 0, 0, 0, 0.5], target=[0, -400, 230, 0, 0, -0.43], steps=12
    )

    def farthest(planned):
        return np.linalg.norm(refly(hop, planned.thrust_rtn_n)[..., :3], axis=2).max()

    free, limited = plan(hop, method), plan(replace(hop, max_distance_m=520), method)
    assert farthest(free) > 540
    assert 515 < farthest(limited) <= 520
    assert verify(limited).track.farthest.distance_m == pytest.approx(farthest(limited), abs=0.01)
    assert verify(replace(free, problem=limited.problem)).status == "unsafe"


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("motion", ["fixed", "coasting"])
def test_an_obstacle_on_the_path_is_passed_at_its_own_radius(hop, method, motion, refly):
    free = plan(hop, method)
    middle = free.states_rtn[0, 20]
    state, path = middle[:3], middle[:3]
    if motion == "coasting":
        # It starts well across track, and swings onto the path in time.
        state = free.states_rtn[0, 0] + [0, 0, 300, 0, 0, -0.088]
        state[3:5] += free.thrust_rtn_n[0, 0, :2] * 60 / 20
        alone = replace(hop, initial=state, target=None)
        path = refly(alone, np.zeros((1, 40, 3)))[:, :, :3]
    blocked = replace(hop, obstacles=[Obstacle(state, 90, motion=motion, name="debris")])
    assert "debris" in verify(replace(free, problem=blocked)).message
    planned = plan(blocked, method)
    nearest = np.linalg.norm(refly(hop, planned.thrust_rtn_n)[..., :3] - path, axis=2).min()
    assert 90 <= nearest < 92
    assert verify(planned).track.obstacle_approaches[0].distance_m == pytest.approx(
        nearest, abs=0.01
    )


@pytest.mark.slow
@both_methods
def test_a_failure_wrecks_the_plain_plan_but_not_the_safe_one(method, refly):
    problem = load_scenario("passive-approach").problem
    drift_s, steps = problem.passive_safety_s, problem.steps
    plain, safe = plan(replace(problem, passive_safety_s=None), method), plan(problem, method)

    def after_failure(planned, step):
        edges = np.append(problem.times_s[: step + 1], problem.times_s[step] + drift_s)
        thrust = planned.thrust_rtn_n * (np.arange(steps) < step)[:, None]
        return np.linalg.norm(refly(problem, thrust, edges, 2000)[-2000:, 0, :3], axis=1).min()

    reports = passive_safety(verify(plain), drift_s), verify(safe).passive_safety
    assert reports[0].closest.distance_m < 5
    assert reports[1].separation_m.shape == (1, steps)
    assert reports[1].separation_m.min() >= 30
    assert verify(safe).status == "ok"
    assert verify(replace(plain, problem=problem)).status == "unsafe"
    for planned, report in zip((plain, safe), reports, strict=True):
        for step in (0, 1, int(report.separation_m.argmin()), steps - 1):
            assert report.separation_m[0, step] == pytest.approx(
                after_failure(planned, step), abs=0.02
            )


@both_methods
def test_a_failed_deputy_is_kept_from_the_working_ones(method):
    # They close in on one line, so a deputy that fails to brake meets the other.
    swap = replace(
        load_scenario("head-on").problem,
        initial=[[0, 500, 300, 0, 0, 0], [0, 500, -100, 0, 0, 0]],
        target=[[0, 500, 100, 0, 0, 0], [0, 500, 40, 0, 0, 0]],
        steps=20,
    )
    assert passive_safety(verify(plan(swap, method)), 600).closest.distance_m < 20
    flight = verify(plan(replace(swap, passive_safety_s=600), method))
    assert (flight.status, flight.passive_safety.closest.distance_m >= 25) == ("ok", True)


def test_a_start_that_is_not_passively_safe_is_infeasible():
    problem = load_scenario("passive-approach").problem
    planned = plan(replace(problem, initial=[0, -400, 0, 0, -0.023, 0]))
    assert planned.status == "infeasible"
    assert "failing at 0 s" in planned.message


@both_methods
def test_balanced_lets_the_full_tank_dodge(method):
    head_on = load_scenario("head-on").problem
    tanks = np.array([0.08, 1.0])
    crafts = [replace(head_on.deputies[0], propellant_kg=tank) for tank in tanks]
    problem = replace(head_on, spacecraft=crafts, virtual_chief=True, keep_out_m=40)
    frugal, fair = (
        verify(plan(replace(problem, objective=o), method)) for o in ("fuel", "balanced")
    )
    alone = verify(plan(replace(problem, keep_out_m=0))).track.propellant_kg[0]
    assert fair.status == "ok"
    assert fair.track.propellant_kg[0] == pytest.approx(alone, rel=0.01)  # it may nudge once
    assert frugal.track.propellant_kg[0] > 1.05 * alone


def test_a_budget_holds_while_dodging():
    head_on = load_scenario("head-on").problem
    crafts = [replace(head_on.deputies[0], propellant_kg=tank) for tank in (0.046, 1.0)]
    flight = verify(plan(replace(head_on, spacecraft=crafts, virtual_chief=True, keep_out_m=60)))
    assert flight.status == "ok"
    assert 0.0459 < flight.track.propellant_kg[0] <= 0.046


def test_the_trade_starts_at_the_bang_bang_time():
    problem = Reconfiguration(
        Orbit(42_164_000),
        Spacecraft(20, max_thrust_n=1, isp_s=1e6),
        initial=np.zeros(6),
        target=[0, 0, 500, 0, 0, 0],
        duration_s=150,
        steps=100,
    )
    trade = trade_duration(problem, points=4)
    assert 200 * (1 - 1e-4) < trade.shortest_s < 200 * 1.006  # 2 sqrt(d / a), to the resolution
    # Accelerate, coast and brake: a t - sqrt((a t)^2 - 4 a d).
    most = 0.05 * np.array(trade.durations_s[1:])
    assert trade.delta_v_m_s[1:] == pytest.approx(most - np.sqrt(most**2 - 100), rel=1e-3)
    assert trade_duration(problem, longest_s=150).shortest_s is None
    with pytest.raises(InputError, match="points"):
        trade_duration(problem, points=1)
