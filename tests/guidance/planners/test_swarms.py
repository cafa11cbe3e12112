"""What makes a large swarm quick, against the plain way and the truth."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics import Spacecraft
from guidance import Reconfiguration, ScpSettings, plan, verify
from guidance.duality.reach_proofs import is_out_of_reach
from guidance.planners.assignment import pair_costs, slots
from guidance.planners.assignment.slots import place
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import make_model
from guidance.scp import cut_pool
from guidance.scp.decomposition import by_priority
from guidance.scp.engine import examine, solve

CRAFT = Spacecraft(mass_kg=20, max_thrust_n=2, isp_s=200)
APART = ScpSettings(group_deputies=10**6)


def lattice(chief, side, spacing_m, move_m, craft=CRAFT, **more):
    """A jittered cube of deputies at rest, and another one `move_m` away."""
    rng = np.random.default_rng(side)
    cube = (np.indices((side,) * 3).reshape(3, -1).T - side / 2 + 0.5) * spacing_m
    start, end = (cube + rng.uniform(-0.15, 0.15, cube.shape) * spacing_m for _ in range(2))
    initial, target = (np.hstack([each, 0 * cube]) for each in (start, end + move_m))
    timing = {"duration_s": 0.75 * chief.period_s, "steps": 12}
    return Reconfiguration(chief, craft, initial=initial, target=target, **(timing | more))


def placed(problem, settings):
    model, constraints = make_model(problem, None), problem.path_constraints
    ocp = compile_problem(problem, model, settings, constraints=constraints)
    return place(problem, ocp, settings).ocp


def relaxation(problem, settings):
    return solve(placed(problem, settings).relaxed(), settings).iterate


@pytest.mark.parametrize("move_m", [(0, 2e5, 0), (0, 0, 6e4)])
def test_a_far_swarm_shares_responses_for_the_same_fuel_and_bounds(chief, move_m):
    problem = lattice(chief, 4, 500, move_m, keep_out_m=40)
    assert len(relaxation(problem, ScpSettings()).linearization.responses) < 8
    shared, apart = verify(plan(problem)), plan(problem, settings=APART)
    assert shared.status == apart.status == "ok"
    # A response is off by the swarm's size over the orbit's, 1e-3 here, and the fuel by less.
    for key in ("delta_v_m_s", "delta_v_lower_bound_m_s", "delta_v_continuous_bound_m_s"):
        assert getattr(shared, key) == pytest.approx(getattr(apart, key), rel=2e-4)


def test_a_group_is_of_neighbours_with_the_same_thrusters(chief):
    kinds = [CRAFT, replace(CRAFT, thrust_frame="own"), replace(CRAFT, axes="TN"), CRAFT]
    ahead_m = np.repeat([[0, 1e5, 0], [0, -1e5, 0]], 32, axis=0)
    linear = relaxation(lattice(chief, 4, 200, ahead_m, kinds * 16), ScpSettings()).linearization
    alike = np.tile([0, 1, 2, 0], 16) + 3 * (ahead_m[:, 1] > 0)
    assert len(set(zip(linear.kinds, alike, strict=True))) == len(linear.responses) < 16


def test_a_far_swarm_with_too_little_thrust_is_proved_to_fall_short(chief):
    weak = replace(CRAFT, max_thrust_n=2e-5)
    problem = lattice(chief, 2, 20, (0, 3e5, 0), weak, duration_s=3 * chief.period_s)
    settings = ScpSettings(group_deputies=2)
    result = solve(placed(problem, settings), settings)
    kinds = result.iterate.linearization.kinds
    in_group = np.flatnonzero(np.bincount(kinds)[kinds] > 1)
    assert len(in_group) > 1
    assert all(is_out_of_reach(result, row) for row in in_group)


def test_starting_from_the_auctions_commands_saves_solves_and_no_fuel(chief, monkeypatch):
    monkeypatch.setattr(pair_costs, "_PAIRS_WORTH_AN_AUCTION", 1)
    problem = lattice(chief, 4, 500, (0, 2e5, 0), assign=True)
    warm = plan(problem)
    monkeypatch.setattr(pair_costs.PairCosts, "commands", lambda *_: None)
    cold = plan(problem)
    assert verify(warm).status == cold.status == "ok"
    assert warm.counts["solves"] < cold.counts["solves"]
    assert warm.delta_v_m_s == pytest.approx(cold.delta_v_m_s, rel=2e-4)  # where SCP stops


def test_a_search_about_those_who_moved_misses_no_breach(chief, monkeypatch):
    monkeypatch.setattr(cut_pool, "_MANY_CUTS", 1)
    problem, settings = lattice(chief, 4, 110, (0, 2000, 0), keep_out_m=40), ScpSettings()
    ocp = replace(placed(problem, settings), decomposition=by_priority)
    stopped = solve(ocp, replace(settings, max_solves=3))
    afresh = examine(ocp, settings, stopped.iterate.delta_v)
    kept, fresh = (np.sort(each.rows[0].cuts.breaches_m) for each in (stopped, afresh))
    assert np.count_nonzero(fresh) > 10
    assert kept[kept > 0] == pytest.approx(fresh[fresh > 0], abs=1e-6)  # rounding


@pytest.mark.parametrize("most_pairs", [1_000, 10])
def test_an_auction_serves_with_a_greatest_distance_too(chief, monkeypatch, most_pairs):
    free = lattice(chief, 3, 110, (0, 600, 0))
    farthest_m = verify(plan(replace(free, max_distance_m=1e5))).track.farthest.distance_m
    limited = replace(free, max_distance_m=0.99 * farthest_m)
    by_matrix = plan(limited)
    monkeypatch.setattr(pair_costs, "_PAIRS_WORTH_AN_AUCTION", 1)
    monkeypatch.setattr(pair_costs, "MAX_PAIRS", 1)
    monkeypatch.setattr(slots, "MOST_PAIRS", most_pairs)
    by_auction = plan(limited)
    assert verify(by_auction).status == "ok"
    assert by_auction.delta_v_lower_bound_m_s <= by_matrix.delta_v_m_s
    assert by_auction.delta_v_m_s == pytest.approx(by_matrix.delta_v_m_s, rel=0.01)
