from dataclasses import replace

import numpy as np
import pytest

from dynamics import Environment, InputError, Orbit, Spacecraft
from dynamics.orbits import DeepSpace
from guidance import Obstacle, Reconfiguration, load_scenario, plan, verify
from guidance.planners.impulsive import cleaning, timeline

CIRCLE = Orbit(7e6, 0, 51.6)
N, PERIOD = CIRCLE.mean_motion_rad_s, CIRCLE.period_s
CRAFT = Spacecraft(50, isp_s=300)
START, END = [100, 1000, 50, 0, -200 * N, 0], [0, 300, 0, 0, 0, 0.1]


def transfer(initial=START, target=END, orbits=1.2, chief=CIRCLE, craft=CRAFT, **more):
    more = {"duration_s": orbits * chief.period_s, "steps": 10} | more
    return Reconfiguration(chief, craft, initial=initial, target=target, **more)


def times(result, deputy=0):
    return np.array([burn.time_s for burn in result.impulses[deputy]])


def burns(result, deputy=0):
    return np.array([burn.delta_v_rtn_m_s for burn in result.impulses[deputy]])


def flown(result):
    flight = verify(result)
    assert flight.status == "ok", flight.message
    assert flight.miss_m < 0.1
    assert flight.delta_v_m_s == pytest.approx(result.delta_v_m_s)
    return flight


def test_a_plane_change_is_one_burn_at_the_node_however_many_nodes_tie():
    amplitude, phase = 100, 0.4321
    start = [0, 0, amplitude * np.cos(phase), 0, 0, -amplitude * N * np.sin(phase)]
    result = plan(transfer(start, [0] * 6, 3.3, virtual_chief=True), "impulsive", model="hcw")
    # A millimetre of accuracy in 100 m is a part in 1e5, in size and in phase.
    assert np.abs(burns(result)) == pytest.approx(np.array([[0, 0, amplitude * N]]), abs=1e-6)
    assert np.cos(N * times(result) + phase) == pytest.approx([0], abs=1e-5)
    assert result.delta_v_lower_bound_m_s == pytest.approx(amplitude * N, rel=1e-3)


def test_a_change_of_radius_costs_what_hohmann_does():
    # The primer is one throughout, so every time ties and a solver's answer is all smear.
    arrival = [200, -0.75 * N * 200 * 2.5 * PERIOD, 0, 0, -1.5 * N * 200, 0]
    result = plan(transfer([0] * 6, arrival, 2.5, virtual_chief=True), "impulsive", model="hcw")
    assert result.delta_v_m_s == pytest.approx(N * 200 / 2, rel=3e-4)  # a burn's worth is 2e-4
    assert len(result.impulses[0]) <= 4


def test_the_primer_meets_lawdens_conditions():
    problem = transfer(chief=Orbit(1e7, 0.3, 40, 0, 0, 100), steps=2000)
    result = plan(problem, "impulsive")
    primer, sizes = result.primer_rtn[0], np.linalg.norm(burns(result), axis=1, keepdims=True)
    assert np.linalg.norm(primer, axis=1).max() <= 1
    at_burns = np.column_stack([np.interp(times(result), problem.times_s, p) for p in primer.T])
    # A gap of 0.1% to the bound allows a turn of sqrt(2e-3) from the primer.
    assert (at_burns * burns(result) / sizes).sum(axis=1) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("assign", [False, True])
def test_the_bound_holds_between_the_candidate_times(assign, monkeypatch):
    problem = transfer([0, 0, 100, 0, 0, 0.03], [0] * 6, 0.4, virtual_chief=True, assign=assign)
    least = np.hypot(100 * N, 0.03)
    monkeypatch.setattr(timeline, "_FINEST_RAD", 0.1)
    monkeypatch.setattr(timeline, "_FEWEST_CANDIDATES", 1)
    # Kept on so coarse a grid, the plan costs more than one burn at the node.
    monkeypatch.setattr(cleaning, "_MOST_WITH_OWN_TIMES", 0)
    result = plan(problem, "impulsive", model="hcw")
    assert 0.99 * least < result.delta_v_lower_bound_m_s <= least < result.delta_v_m_s / 1.0001


def test_steps_do_not_change_the_burns():
    coarse, fine = (plan(transfer(steps=steps), "impulsive") for steps in (1, 300))
    assert coarse.impulses == fine.impulses
    assert fine.states_rtn.shape == (1, 301, 6)


@pytest.mark.parametrize("seed", range(6))
def test_any_orbit_gets_a_few_burns_near_the_bound(seed):
    random = np.random.default_rng(seed)
    e, inclination = [0, 0.02, 0.7][seed % 3], [0, 98, 180][seed // 2]
    chief = Orbit(random.uniform(7e6, 4e7) / (1 - e), e, inclination, *random.uniform(0, 360, 3))
    scale = 10 ** random.uniform(1, 4) * np.repeat([1, chief.mean_motion_rad_s], 3)
    craft = replace(CRAFT, thrusters=["single", "per-axis"][seed % 2], axes=["TN", "RTN"][seed > 1])
    problem = transfer(*random.normal(size=(2, 6)) * scale, random.uniform(0.6, 2), chief, craft)
    result = plan(problem, "impulsive")
    flown(result)
    assert len(result.impulses[0]) <= 6  # Neustadt: one for each arrival condition
    assert result.delta_v_m_s < 1.003 * result.delta_v_lower_bound_m_s
    assert "R" in craft.axes or not burns(result)[:, 0].any()


def test_a_largest_burn_is_not_evaded_by_burns_an_instant_apart():
    free = plan(transfer(), "impulsive")
    most = np.linalg.norm(burns(free), axis=1).max() / 4
    result = plan(transfer(), "impulsive", max_impulse_m_s=most)
    flown(result)
    assert np.linalg.norm(burns(result), axis=1).max() <= most * (1 + 1e-9)
    assert np.diff(times(result)).min() >= PERIOD / 20 * (1 - 1e-9)
    assert free.delta_v_m_s < result.delta_v_lower_bound_m_s <= result.delta_v_m_s
    assert result.delta_v_m_s < 1.02 * result.delta_v_lower_bound_m_s
    assert plan(transfer(), "impulsive", max_impulse_m_s=5 * most).impulses == free.impulses


def test_a_gap_alone_is_kept():
    result = plan(transfer(), "impulsive", min_burn_gap_s=3000)
    flown(result)
    assert np.diff(times(result)).min() >= 3000 * (1 - 1e-9)


def test_burns_stay_out_of_coast_windows():
    windows = [[0, 1500], [1500, 2000], [4000, 4500], [6500, 1e4]]
    result = plan(transfer(coast_windows_s=windows), "impulsive")
    flown(result)
    assert all(2000 <= time <= 4000 or 4500 <= time <= 6500 for time in times(result))
    assert result.delta_v_m_s < 1.003 * result.delta_v_lower_bound_m_s


@pytest.mark.parametrize(
    ("change", "options", "word"),
    [
        ({"craft": replace(CRAFT, axes="RT")}, {}, "axes"),
        ({"craft": replace(CRAFT, propellant_kg=1e-5)}, {}, "propellant_kg"),
        ({"craft": replace(CRAFT, max_thrust_n=0)}, {}, "cannot arrive"),
        ({"coast_windows_s": [[0, 1e5]]}, {}, "coast_windows_s"),
        ({}, {"max_impulse_m_s": 1e-3}, "max_impulse_m_s"),
    ],
)
def test_an_impossible_transfer_names_its_cause(change, options, word):
    result = plan(transfer(orbits=0.3, **change), "impulsive", model="hcw", **options)
    assert (result.status, result.impulses) == ("infeasible", ())
    assert word in result.message


@pytest.mark.parametrize("name", ["head-on", "swap-6", "helix-to-pendulum", "shuffle-24"])
def test_several_deputies_keep_clear_with_few_burns(name):
    problem = load_scenario(name).problem
    result = plan(problem, "impulsive")
    assert flown(result).min_separation_m >= problem.keep_out_m
    assert max(map(len, result.impulses)) <= 5
    assert result.delta_v_m_s < plan(problem, "centralized").delta_v_m_s


def test_a_swarm_shares_the_candidate_times(monkeypatch):
    monkeypatch.setattr(cleaning, "_MOST_WITH_OWN_TIMES", 0)
    problem = load_scenario("shuffle-24").problem
    result = plan(problem, "impulsive")
    assert flown(result).min_separation_m >= problem.keep_out_m
    assert max(map(len, result.impulses)) <= 6


@pytest.mark.parametrize(
    "limit",
    [
        {"obstacles": [Obstacle([0, 600, 0], 150)]},
        {"keep_out_m": 290, "passive_safety_s": 3000},
    ],
)
def test_dodges_what_two_burns_cannot(limit):
    problem = transfer([0, 900, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0], duration_s=900, **limit)
    result = plan(problem, "impulsive")
    flown(result)
    assert result.delta_v_m_s > 1.001 * result.delta_v_lower_bound_m_s


def test_deep_space_takes_a_push_and_a_stop():
    problem = transfer(
        [0, 900, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0], chief=DeepSpace(), duration_s=600
    )
    for method in ("lambert", "impulsive"):
        expected = np.array([[0, -1, 0], [0, 1, 0]])
        assert burns(plan(problem, method)) == pytest.approx(expected, abs=1e-5)


def test_arrives_through_air():
    air = Environment(
        atmosphere="exponential", density_kg_m3=3e-12, reference_altitude_m=4e5, scale_height_m=6e4
    )
    craft, chief = replace(CRAFT, drag_area_m2=1), Orbit(6.78e6, 0.001, 97)
    flown(
        plan(transfer(chief=chief, craft=craft, environment=air, virtual_chief=True), "impulsive")
    )


def test_a_deputy_that_is_there_already_does_not_burn():
    result = plan(transfer([0, 300, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0]), "impulsive", model="hcw")
    assert (result.status, result.impulses, result.delta_v_m_s) == ("ok", ((),), 0)


@pytest.mark.parametrize(
    ("change", "options", "field"),
    [
        ({}, {"max_impulse_m_s": 0}, "max_impulse_m_s"),
        ({}, {"min_burn_gap_s": float("nan")}, "min_burn_gap_s"),
        ({"objective": "energy"}, {}, "objective"),
        ({"orbits": 400}, {}, "duration_s"),
    ],
)
def test_bad_input_is_refused(change, options, field):
    with pytest.raises(InputError, match=field):
        plan(transfer(**change), "impulsive", **options)
