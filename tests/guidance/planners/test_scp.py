from dataclasses import replace

import numpy as np
import pytest

from dynamics import Environment, Orbit, Spacecraft, cartwheel, helix
from guidance import Reconfiguration, ScpSettings, load_scenario, plan, verify

CHIEFS = [
    Orbit(6_947_610, 0.01, 97, 270, 70),
    Orbit(42_164_000, 0, 0),
    Orbit(7_000_000, 0, 180),
    Orbit(9_000_000, 0.2, 130, 20, 30, 200),
    Orbit(26_000_000, 0.6, 63.4, 0, 270, 150),
]


def least_distance(states):
    points = np.concatenate([np.zeros_like(states[:, :1, :3]), states[:, :, :3]], axis=1)
    first, second = np.triu_indices(points.shape[1], 1)
    return np.linalg.norm(points[:, first] - points[:, second], axis=2).min()


def random_problem(seed):
    """Return a shuffle with unequal spacecraft, whose thrust limit binds but suffices."""
    rng = np.random.default_rng(seed)
    chief, size = CHIEFS[seed % len(CHIEFS)], 10 ** rng.uniform(1.7, 3.3)
    start = helix(5, size, size / 2, rng.uniform(0, 90)).rtn(chief.eci)
    kind = ("single", "per-axis")[seed % 2]
    crafts = [Spacecraft(m, isp_s=200, thrusters=kind) for m in rng.uniform(10, 200, 5)]
    problem = Reconfiguration(
        chief,
        crafts,
        initial=start,
        target=np.roll(start, 2, axis=0),
        duration_s=chief.period_s * rng.choice([0.1, 0.5, 2.7]),
        steps=24,
    )
    peaks = np.linalg.norm(plan(replace(problem, objective="energy")).thrust_rtn_n, axis=2).max(1)
    crafts = [replace(c, max_thrust_n=2 * peak) for c, peak in zip(crafts, peaks, strict=True)]
    return replace(problem, spacecraft=crafts, keep_out_m=0.6 * least_distance(start[None]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "decentralized"])
@pytest.mark.parametrize("seed", range(10))
def test_an_ok_plan_keeps_its_limits_when_flown_independently(seed, method, refly):
    problem = random_problem(seed)
    planned = plan(problem, method)
    flight, states = verify(planned), refly(problem, planned.thrust_rtn_n)
    assert (planned.status, flight.status) == ("ok", "ok")
    assert (problem.fleet.peak(planned.thrust_rtn_n).max(1) <= problem.fleet.max_thrust_n).all()
    assert problem.keep_out_m <= flight.min_separation_m <= least_distance(states) + 1e-3
    assert np.abs(states[-1] - problem.slots.rows).max() < 0.01
    assert 0 < flight.delta_v_lower_bound_m_s <= flight.delta_v_m_s * (1 + 1e-9)


@pytest.mark.parametrize(
    ("name", "method", "most_m_s"),
    [
        ("swap-6", "centralized", 34.0),
        ("swap-6", "decentralized", 35.0),
        ("head-on", "centralized", 3.9),
        ("head-on", "decentralized", 3.9),
        ("shuffle-24", "centralized", 22.1),
        ("shuffle-24", "decentralized", 22.8),
        ("shuffle-80", "decentralized", 192.5),
    ],
)
def test_crowded_examples_are_safe_and_cheap(name, method, most_m_s):
    scenario = load_scenario(name, method=method)
    flight = scenario.run()
    assert flight.status == "ok"
    assert flight.min_separation_m >= scenario.problem.keep_out_m
    assert flight.miss_m < 0.01
    assert flight.delta_v_m_s < most_m_s
    blind = verify(plan(replace(scenario.problem, keep_out_m=0)))
    assert blind.min_separation_m < scenario.problem.keep_out_m
    assert flight.delta_v_lower_bound_m_s == pytest.approx(blind.delta_v_m_s, rel=2e-3)


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
@pytest.mark.parametrize("axes", ["RTN", "RT"])
def test_many_deputies_through_one_point(method, axes):
    angles = np.arange(8) * np.pi / 4
    ring = 200 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros((8, 4))])
    problem = Reconfiguration(
        Orbit(42_164_000),
        Spacecraft(20, max_thrust_n=2, isp_s=70, axes=axes),
        initial=ring,
        target=-ring,
        duration_s=400,
        steps=20,
        keep_out_m=25,
    )
    flight = verify(plan(problem, method))
    assert (flight.status, flight.min_separation_m >= 25) == ("ok", True)
    assert flight.track.thrust_rtn_n[..., 2].any() == (axes == "RTN")


def test_plane_change_costs_its_analytic_optimum():
    chief = Orbit(7e6, 0, 50)
    swing = [0, 0, 0, 0, 0, 300 * chief.mean_motion_rad_s]
    problem = Reconfiguration(
        chief,
        Spacecraft(20, isp_s=70),
        initial=np.zeros(6),
        target=swing,
        duration_s=chief.period_s,
        steps=400,
    )
    planned = plan(problem, model="hcw")
    # One burn at a node, spread over a step of 2 pi / 400 that starts there.
    expected = swing[5] / np.sinc(2 / 400)
    assert planned.delta_v_m_s == pytest.approx(expected, rel=1e-6)
    assert planned.delta_v_lower_bound_m_s == pytest.approx(expected, rel=1e-6)


def test_short_minimum_energy_move_is_the_cubic():
    problem = Reconfiguration(
        Orbit(42_164_000),
        Spacecraft(10, isp_s=1e6),
        initial=np.zeros(6),
        target=[0, 0, 100, 0, 0, 0],
        duration_s=100,
        steps=200,
        objective="energy",
    )
    planned = plan(problem)
    middles = (problem.times_s[1:] + problem.times_s[:-1]) / 200
    assert planned.thrust_rtn_n[0, :, 2] == pytest.approx(0.6 * (1 - 2 * middles), abs=1e-4)
    assert planned.delta_v_lower_bound_m_s == pytest.approx(2 * 100 / 99.5, rel=1e-4)


@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
def test_delta_v_scales_with_size_on_a_linear_model(chief, solver):
    def per_metre(size):
        problem = Reconfiguration(
            chief,
            Spacecraft(20, isp_s=3000),
            initial=helix(1, size, size),
            target=cartwheel(1, size / 2, 80),
            duration_s=4000,
        )
        return plan(problem, model="hcw", solver=solver).delta_v_m_s / size

    assert [per_metre(10), per_metre(1e5)] == pytest.approx([per_metre(1e3)] * 2, rel=1e-5)


def test_a_huge_limit_is_the_same_as_none(chief):
    problem = Reconfiguration(
        chief,
        Spacecraft(20, isp_s=70),
        initial=helix(2, 300, 100),
        target=cartwheel(2, 100),
        duration_s=900,
    )
    huge = replace(problem, spacecraft=Spacecraft(20, isp_s=70, max_thrust_n=1e30))
    assert plan(huge).delta_v_m_s == pytest.approx(plan(problem).delta_v_m_s, rel=1e-6)


def test_drag_is_planned_for():
    air = Environment(
        atmosphere="exponential", density_kg_m3=3e-12, reference_altitude_m=4e5, scale_height_m=6e4
    )
    problem = Reconfiguration(
        Orbit(6_771_000, 0.001, 97),
        Spacecraft(20, max_thrust_n=1e-3, isp_s=2000, drag_area_m2=0.1),
        initial=helix(2, 200, 100),
        target=helix(2, 300, 200),
        duration_s=20_000,
        environment=air,
        virtual_chief=True,
    )
    assert verify(plan(problem)).miss_m < 0.01
    unaware = plan(replace(problem, environment=Environment()))
    assert verify(unaware, environment=air).status == "missed"


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_deputies_without_slots_dodge_only_when_they_must(chief, craft, method):
    problem = Reconfiguration(
        chief,
        craft,
        initial=[
            [0, 900, 0, 0, 0, 0],
            [0, -400, 80, 0, 0, -0.5],
            [0, -400, -80, 0, 0, 0.5],
            [0, -2000, 0, 0, 0, 0],
        ],
        target=[0, 950, 0, 0, 0, 0],
        duration_s=400,
        keep_out_m=20,
        assign=True,
    )
    flight = verify(plan(problem, method))
    assert (flight.status, flight.slots) == ("ok", (0, None, None, None))
    assert flight.min_separation_m >= 20
    # Parting by 20 m in the 160 s before they meet takes about 0.125 m/s.
    assert flight.track.delta_v_m_s[1:3].sum() == pytest.approx(0.13, rel=0.1)
    assert flight.track.delta_v_m_s[3] == 0


def test_slots_just_outside_the_keep_out_are_reached(chief, craft):
    line = np.array([[0, 20.02 * k, 0, 0, 0, 0] for k in (1, 2, 3)])
    problem = Reconfiguration(
        chief, craft, initial=line, target=line[::-1], duration_s=600, keep_out_m=20
    )
    flight = verify(plan(problem))
    assert (flight.status, flight.min_separation_m >= 20) == ("ok", True)


def test_a_virtual_chief_is_no_obstacle():
    problem = load_scenario("head-on").problem
    alone = replace(
        problem,
        spacecraft=problem.deputies[0],
        initial=problem.initial_rtn[:1],
        target=problem.slots.rows[:1],
    )
    through = plan(replace(alone, virtual_chief=True))
    assert through.delta_v_m_s == pytest.approx(through.delta_v_lower_bound_m_s, rel=1e-3)
    assert plan(alone).delta_v_m_s > 1.1 * through.delta_v_m_s


def test_decentralized_programs_hold_one_deputy():
    problem = load_scenario("swap-6").problem
    apart, joint = plan(problem, "decentralized"), plan(problem, "centralized")
    assert apart.effort.variables < 2 * 4 * problem.steps < joint.effort.variables
    assert apart.counts["messages"] >= problem.deputy_count
    assert apart.counts["rounds"] == len(apart.history)


def test_running_out_of_rounds_is_not_ok():
    planned = plan(
        load_scenario("head-on").problem, "decentralized", settings=ScpSettings(max_solves=1)
    )
    assert (planned.status, planned.thrust_rtn_n) == ("not-converged", None)
    assert verify(planned).track is None


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_plans_of_equal_fuel_do_not_trade_places_for_ever(method):
    """Hard per-axis burns, in which each optimum moves the caps enough to favour another."""
    start = np.array([1051.5, 507.7, 232.8, 0.274, -2.267, -1.04]) * [[-1], [1]]
    problem = Reconfiguration(
        Orbit(7e6, 0, 180),
        Spacecraft(20, max_thrust_n=4.157, isp_s=70, thrusters="per-axis"),
        initial=start,
        target=-start,
        duration_s=291.4,
        steps=40,
        keep_out_m=598,
    )
    flight = verify(plan(problem, method))
    assert (flight.status, flight.min_separation_m >= 598) == ("ok", True)
    assert flight.miss_m < 0.01
