"""The auction for large swarms, against the full matrix of exact costs."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from dynamics import InputError, Spacecraft
from guidance import Reconfiguration, ScpSettings, plan, verify
from guidance.planners.assignment import auction, pair_costs
from guidance.planners.assignment.pair_costs import PairCosts
from guidance.planners.assignment.slot_blocks import SlotBlocks, neighbourly_order
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import make_model


@pytest.fixture
def auctioned(monkeypatch):
    """Return what sends even a few pairs to the auction, with too few candidates to hold all."""

    def switch_on():
        monkeypatch.setattr(pair_costs, "_PAIRS_WORTH_AN_AUCTION", 1)
        monkeypatch.setattr(auction, "_CANDIDATES", 20)

    return switch_on


def swarm(chief, deputies, slots, ahead_m=0, thrust_n=1):
    rng = np.random.default_rng(deputies + slots)
    initial, target = (
        rng.normal(size=(n, 6)) * np.repeat([400, 0.3], 3) for n in (deputies, slots)
    )
    target[:, 1] += ahead_m
    kinds = cycle([{}, {"thrusters": "per-axis"}])
    base = {"max_thrust_n": thrust_n, "isp_s": 70}
    crafts = [Spacecraft(m, **base, **next(kinds)) for m in rng.uniform(10, 40, deputies)]
    crafts[2] = replace(crafts[2], axes="TN")
    timing = {"duration_s": 4000, "steps": 12}
    return Reconfiguration(chief, crafts, initial=initial, target=target, assign=True, **timing)


def costs_of(problem, any_time_in=None):
    ocp = compile_problem(problem, make_model(problem, None), ScpSettings())
    return PairCosts(ocp, problem.slots.rows, ScpSettings(), any_time_in)


def matrix(costs, problem):
    shape = problem.deputy_count, len(problem.slots.rows)
    return costs.exact(*np.indices(shape).reshape(2, -1))[0].reshape(shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("deputies", "slots", "ahead_m", "thrust_n"),
    [(35, 35, 0, 1), (40, 21, 0, 0.03), (13, 45, 0, None), (30, 30, 20_000, 0.5), (12, 600, 0, 1)],
)
def test_it_finds_and_certifies_the_least_total(
    chief, auctioned, deputies, slots, ahead_m, thrust_n
):
    problem = swarm(chief, deputies, slots, ahead_m, thrust_n)
    auctioned()
    costs = costs_of(problem)
    exact = matrix(costs, problem)
    least = exact[linear_sum_assignment(exact)].sum()
    chosen, doubt = costs.assign()
    assert "bounds" not in vars(costs)
    assert len(set(chosen.pairs[1])) == min(deputies, slots)
    assert exact[chosen.pairs].sum() == pytest.approx(chosen.total, rel=1e-6)
    assert doubt <= 1e-4 * least
    assert chosen.total - doubt <= least * (1 + 1e-5)  # both are to first order in the mass


def test_a_blocks_bound_is_under_all_its_slots_and_exact_on_a_plane():
    rng = np.random.default_rng(0)
    points = np.pad(rng.uniform(-1, 1, (1000, 3)), ((0, 0), (0, 3)))
    points = points[neighbourly_order(points)]
    y, firsts = rng.normal(size=6), np.arange(0, 1000, 64)
    for prices, most_loss in ((-points @ y, 1e-9), ((points**2).sum(axis=1), 1.0)):
        table = SlotBlocks(points).under(prices).reshape(len(firsts), -1, 8).swapaxes(0, 1)
        centre, half, slope, floor = table[..., :6]
        bounds = centre @ y + floor[:, 0] - (np.abs(y + slope) * half).sum(axis=1)
        losses = np.minimum.reduceat(points @ y + prices, firsts) - bounds
        assert -1e-9 < losses.min() <= np.median(losses) < most_loss  # the values span about 6


def test_the_bound_on_any_steps_covers_every_assignment(chief, auctioned):
    problem = swarm(chief, 10, 20)
    auctioned()
    costs = costs_of(problem, problem.open_spans_s)
    exact = matrix(costs, problem)
    # Each is a bound within 0.2% of the same least total.
    least = exact[linear_sum_assignment(exact)].sum()
    assert costs.least_total_m_s() == pytest.approx(least, rel=2e-3)


def test_a_far_target_shares_one_response(chief, auctioned):
    problem = replace(swarm(chief, 5, 5, 150_000), duration_s=11_000)
    one_each = verify(plan(problem))
    auctioned()
    shared = verify(plan(problem))
    assert shared.status == one_each.status == "ok"
    # The shared response is off by about the swarm's size over the orbit's, each radian.
    assert shared.delta_v_m_s == pytest.approx(one_each.delta_v_m_s, rel=1e-3)
    finely = plan(replace(problem, steps=200)).delta_v_m_s
    assert 0.95 * finely < shared.delta_v_continuous_bound_m_s < finely  # steps still cost a little


@pytest.mark.slow
@pytest.mark.parametrize("most_pairs", [10, 1000])
def test_slots_out_of_reach_are_explained(chief, auctioned, monkeypatch, most_pairs):
    auctioned()
    monkeypatch.setattr(pair_costs, "MAX_PAIRS", most_pairs)
    planned = plan(swarm(chief, 9, 9, thrust_n=1e-4))
    assert planned.status in ("infeasible", "not-converged")
    assert "thrust" in planned.message


def test_too_many_pairs_for_a_matrix_are_refused(chief, monkeypatch):
    monkeypatch.setattr(pair_costs, "MAX_PAIRS", 10)
    with pytest.raises(InputError, match="split the swarm"):
        plan(replace(swarm(chief, 4, 4), objective="balanced"))
