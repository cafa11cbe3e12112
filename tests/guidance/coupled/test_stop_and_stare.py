from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from dynamics import InputError, Spacecraft
from guidance import Noise, plan, simulate, verify
from guidance.coupled import PhasePlane, RelativeStates, stop_and_stare, switch_times_s

CRAFT = Spacecraft(100, max_thrust_n=0.1, isp_s=1e6)
RELATIVE_M_S2, MOVE_M = 2e-3, 40


def baseline(length_m):
    return RelativeStates(np.outer([-length_m / 2, length_m / 2], [0.6, 0, 0.8, 0, 0, 0]))


@pytest.fixture
def problem(deep):
    return deep(baseline(20), baseline(20 + MOVE_M), CRAFT, duration_s=700, steps=350)


@pytest.mark.parametrize("weight", [0, 30, 1000])
def test_switch_times_minimize_time_plus_weighted_fuel(weight):
    def arrival_s(burn_s):
        return burn_s + MOVE_M / (RELATIVE_M_S2 * burn_s)

    best = minimize_scalar(lambda t: arrival_s(t) + weight * 2 * RELATIVE_M_S2 * t, (10, 100)).x
    expected = best, arrival_s(best) - best, arrival_s(best)
    # A minimum is found to the root of round-off.
    assert switch_times_s(MOVE_M, RELATIVE_M_S2, weight) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("weight", [0, 1000])
def test_both_loops_fly_the_optimum(problem, weight):
    first, _, final = switch_times_s(MOVE_M, RELATIVE_M_S2, weight)
    controller = PhasePlane(problem, fuel_weight_s2_m=weight)
    planned = stop_and_stare(problem, fuel_weight_s2_m=weight)
    for flight in (verify(planned), simulate(problem, controller)):
        assert flight.status == "ok"
        assert flight.miss_m < 1e-6
        # Each switch is smeared over one step of 2 s.
        assert flight.delta_v_m_s == pytest.approx(2 * RELATIVE_M_S2 * first, rel=2 / first)
        assert flight.track.delta_v_m_s[0] == pytest.approx(flight.track.delta_v_m_s[1])
    assert controller.arrival_s == pytest.approx(final, abs=2)
    assert planned.states_rtn == pytest.approx(verify(planned).track.states_rtn, abs=1e-9)


def test_the_convex_planner_finds_no_cheaper_move_in_the_same_time(problem):
    final = switch_times_s(MOVE_M, RELATIVE_M_S2, 1000)[2]
    convex = plan(replace(problem, duration_s=final))
    ours = stop_and_stare(problem, fuel_weight_s2_m=1000)
    assert ours.delta_v_m_s == pytest.approx(convex.delta_v_m_s, rel=1e-3)  # different steps


def test_only_the_phase_plane_arrives_when_disturbed(problem):
    noise = Noise(disturbance_rtn_n=[[0, 0, 0], [3e-3, 2e-3, 0]], position_noise_m=1e-3, seed=1)
    assert verify(stop_and_stare(problem, fuel_weight_s2_m=300), noise=noise).miss_m > 1
    overshoots = []
    for share in (1, 0.9):
        controller = PhasePlane(problem, fuel_weight_s2_m=300, thrust_share=share)
        assert simulate(problem, controller, noise=noise).status == "ok"
        overshoots.append(-min(distance for distance, _ in controller.phases))
    assert overshoots[1] < 0.01 < overshoots[0]


@pytest.mark.parametrize("speed", [-0.1, 0.45])
def test_the_phase_plane_arrives_from_a_moving_start(problem, speed):
    start = baseline(20).rows + np.outer([0, speed], [0, 0, 0, 0.6, 0.02, 0.8])
    moving = replace(problem, initial=start, duration_s=1200)
    assert simulate(moving, PhasePlane(moving, fuel_weight_s2_m=100)).status == "ok"
    with pytest.raises(InputError, match="not at rest"):
        stop_and_stare(moving)


@pytest.mark.parametrize("other_n", [0, 0.3])
def test_unequal_spacecraft_add_their_accelerations(problem, other_n):
    problem = replace(problem, spacecraft=[CRAFT, replace(CRAFT, max_thrust_n=other_n)])
    final = switch_times_s(MOVE_M, (0.1 + other_n) / 100, 0)[2]
    controller, flight = PhasePlane(problem), verify(stop_and_stare(problem))
    assert simulate(problem, controller).status == flight.status == "ok"
    assert controller.arrival_s == pytest.approx(final, abs=2)
    last = np.flatnonzero(flight.track.thrust_rtn_n.any(axis=(0, 2)))[-1]
    assert problem.times_s[last + 1] == pytest.approx(final, abs=2.1)


def test_the_move_goes_on_through_a_blackout(problem):
    class Blinded(PhasePlane):
        def command(self, time_s, measured):
            if time_s < 10 or 100 < time_s < 200:
                measured.states_rtn[0] = np.nan
            return super().command(time_s, measured)

    controller = Blinded(problem)
    assert simulate(problem, controller).miss_m < 1e-6
    final = switch_times_s(MOVE_M, RELATIVE_M_S2, 0)[2]
    assert controller.arrival_s == pytest.approx(10 + final, abs=2)


def test_a_failure_during_the_move_is_made_up_for(problem):
    controller = PhasePlane(problem, fuel_weight_s2_m=300, failures_s={0: 50})
    assert simulate(problem, controller).status == "ok"


@pytest.mark.parametrize("seed", range(4))
def test_many_unlike_spacecraft_arrive_in_both_loops(deep, seed):
    rng = np.random.default_rng(seed)
    crafts = [
        Spacecraft(rng.uniform(50, 150), max_thrust_n=rng.uniform(0.1, 0.3), isp_s=70, thrusters=k)
        for k in rng.choice(["single", "per-axis"], 5).tolist()
    ]
    start, end = rng.normal(0, 10, (2, 5, 6)) * [1, 1, 1, 0, 0, 0]
    is_fixed = seed % 2
    target = end if is_fixed else RelativeStates(end)
    problem = deep(start, target, crafts, duration_s=1000, steps=200)
    open_loop = verify(stop_and_stare(problem, fuel_weight_s2_m=200))
    closed = simulate(problem, PhasePlane(problem, fuel_weight_s2_m=200, centroid_weight=is_fixed))
    assert open_loop.status == closed.status == "ok"
    assert closed.delta_v_m_s == pytest.approx(open_loop.delta_v_m_s, rel=0.03)  # steps of 5 s


def test_staying_put_costs_nothing(problem):
    problem = replace(problem, target=problem.initial)
    assert verify(stop_and_stare(problem)).delta_v_m_s == 0
    assert simulate(problem, PhasePlane(problem)).delta_v_m_s == 0


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"duration_s": 280}, "infeasible", "takes 282.8"),
        ({"steps": 1}, "infeasible", "or steps"),
        ({"coast_windows_s": [[10, 20]]}, "infeasible", "coast_windows_s"),
        ({"spacecraft": replace(CRAFT, propellant_kg=1e-9)}, "infeasible", "propellant_kg"),
        ({"spacecraft": replace(CRAFT, axes="RT")}, "infeasible", "axes"),
        ({"spacecraft": replace(CRAFT, max_thrust_n=0)}, "infeasible", "max_thrust_n"),
        ({"target": baseline(-20), "keep_out_m": 5}, "unsafe", "apart at 141 s"),
    ],
)
def test_a_move_that_cannot_be_flown_says_why(problem, change, status, words):
    planned = stop_and_stare(replace(problem, **change))
    assert (planned.status, planned.thrust_rtn_n) == (status, None)
    assert words in planned.message
