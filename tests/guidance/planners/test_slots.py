from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from dynamics import Spacecraft, threads
from guidance import Reconfiguration, ScpSettings, load_scenario, plan, verify
from guidance.planners.assignment.pair_costs import PairCosts
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import make_model


def cloud(rng, count, offset_m=0):
    states = rng.normal(size=(count, 6)) * np.repeat([400, 0.3], 3)
    states[:, 1] += offset_m
    return states


def full_matrix(problem):
    """Return the pair costs, and every pair priced exactly."""
    ocp = compile_problem(problem, make_model(problem, None), ScpSettings())
    costs = PairCosts(ocp, problem.slots.rows, ScpSettings())
    deputies, slots = np.indices(costs.bounds.shape).reshape(2, -1)
    return costs, costs.exact(deputies, slots)[0].reshape(costs.bounds.shape)


def test_the_published_partial_reconfiguration():
    scenario = load_scenario("helix-to-pendulum")
    flight = scenario.run()
    assert flight.slots == (0, 2, None, 1, None, None)  # Apa, Table 7.10
    assert flight.delta_v_m_s == pytest.approx(20.80, abs=0.005)
    assert np.isinf(full_matrix(scenario.problem)[1]).sum() == 12


@pytest.mark.parametrize(
    ("deputies", "slots", "offset_m", "thrust_n"),
    [(9, 9, 0, 1), (12, 5, 0, 0.04), (5, 12, 0, None), (9, 9, 30_000, 1)],
)
def test_lazy_assignment_matches_the_full_matrix(chief, deputies, slots, offset_m, thrust_n):
    rng = np.random.default_rng(deputies + slots)
    crafts = [
        Spacecraft(
            mass,
            max_thrust_n=thrust_n,
            isp_s=70,
            thrusters=("single", "per-axis")[row % 2],
            axes="TN" if row == 2 else "RTN",
        )
        for row, mass in enumerate(rng.uniform(10, 40, deputies))
    ]
    problem = Reconfiguration(
        chief,
        crafts,
        initial=cloud(rng, deputies),
        target=cloud(rng, slots, offset_m),
        duration_s=3000,
        steps=30,
        assign=True,
    )
    costs, exact = full_matrix(problem)
    assert (costs.bounds <= exact * (1 + 1e-6)).all()  # the solver's tolerance
    least = exact[linear_sum_assignment(exact)].sum()
    chosen, doubt = costs.assign()
    assert chosen.total - doubt <= least * (1 + 1e-6)
    assert exact[chosen.pairs].sum() <= least * (1 + 1e-4)
    assert costs.priced < exact.size / 2
    assert verify(plan(problem)).delta_v_m_s == pytest.approx(least, rel=5e-3)  # nonlinearity


def test_one_core_gives_the_same_plan_as_two(chief, craft, monkeypatch):
    rng = np.random.default_rng(0)
    problem = Reconfiguration(
        chief,
        craft,
        initial=cloud(rng, 140),
        target=cloud(rng, 140),
        duration_s=2000,
        steps=12,
        keep_out_m=15,
        assign=True,
    )
    plans = []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "usable_cores", lambda cores=cores: cores)
        plans.append(plan(problem, "decentralized"))
    assert plans[0].slots == plans[1].slots
    assert np.array_equal(plans[0].thrust_rtn_n, plans[1].thrust_rtn_n)


def test_balanced_assignment_spares_the_small_tank(chief, craft):
    problem = Reconfiguration(
        chief,
        [replace(craft, propellant_kg=tank) for tank in (0.05, 2)],
        initial=[[0, 500, 0, 0, 0, 0], [0, 500, 200, 0, 0, 0]],
        target=[[0, 500, 50, 0, 0, 0], [100, 500, -50, 0, 0, 0]],
        duration_s=600,
        assign=True,
    )
    frugal, fair = (verify(plan(replace(problem, objective=o))) for o in ("fuel", "balanced"))
    assert (frugal.slots, fair.slots) == ((1, 0), (0, 1))
    shares = [(each.track.propellant_kg / [0.05, 2]).max() for each in (frugal, fair)]
    assert shares[1] < 0.6 * shares[0]
    assert frugal.delta_v_m_s < fair.delta_v_m_s
    # The bound covers every assignment, to the gap that is certified.
    assert fair.delta_v_lower_bound_m_s == pytest.approx(frugal.delta_v_m_s, rel=1e-4)
