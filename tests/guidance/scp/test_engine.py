"""The engine's contract with its callers, and the bound that holds on any steps."""

import json
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from dynamics import DeepSpace, Environment, InputError, Orbit, Spacecraft
from guidance import Reconfiguration, ScpSettings, Status, load_scenario, plan, verify
from guidance.planners.assignment.slots import place
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import make_model
from guidance.scp.engine import solve


def test_a_result_is_frozen_and_a_warm_start_is_left_alone():
    problem, settings = load_scenario("head-on").problem, ScpSettings()
    ocp = compile_problem(problem, make_model(problem, None), settings)
    ocp = place(problem, ocp, settings).ocp
    relaxed = solve(ocp.relaxed(), settings)
    before, result = relaxed.iterate.delta_v.copy(), solve(ocp, settings, relaxed)
    assert result.converged
    assert (relaxed.iterate.delta_v == before).all()
    assert not (result.iterate.delta_v == before).all()
    assert solve(ocp, settings, result).iterate.spent_m_s.sum() <= result.iterate.spent_m_s.sum()
    with pytest.raises(ValueError, match="read-only"):
        result.iterate.delta_v[0] = 0
    with pytest.raises(FrozenInstanceError):
        result.history = ()


def test_settings_act_and_are_checked():
    problem = load_scenario("head-on").problem
    wide = verify(plan(problem, settings=ScpSettings(back_off_share=0.2, solver="ecos")))
    assert wide.min_separation_m > 1.1 * problem.keep_out_m
    with pytest.raises(InputError, match="accuracy_m"):
        ScpSettings(accuracy_m=0)
    with pytest.raises(InputError, match="settings"):
        plan(problem, settings={"max_solves": 3})


def test_a_status_is_its_string():
    status = plan(load_scenario("unreachable").problem).status
    assert status is Status.INFEASIBLE
    assert (status, f"{status}", repr(status)) == ("infeasible", "infeasible", "'infeasible'")
    assert json.dumps({status: status}) == '{"infeasible": "infeasible"}'


@pytest.mark.parametrize("thrust_n", [None, 0.5, 0.09])
def test_the_continuous_bound_is_that_of_bang_off_bang(thrust_n):
    """From rest to rest, two burns of length b cover a b (T - b), for a delta-v of 2 a b."""
    craft = Spacecraft(20, max_thrust_n=thrust_n, isp_s=1e6)
    problem = Reconfiguration(
        DeepSpace(), craft, initial=[9] * 3 + [0] * 3, target=[69, 89, 9, 0, 0, 0], duration_s=300
    )
    a = (thrust_n or 1e6) / 20
    least = a * (300 - np.sqrt(300**2 - 4 * 100 / a))
    bound = plan(replace(problem, steps=4)).delta_v_continuous_bound_m_s
    assert 0.995 * least < bound <= least * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_no_finer_plan_beats_the_continuous_bound(seed):
    rng = np.random.default_rng(seed)
    chief = Orbit(9e6, rng.choice([0, 0.2]), 60, 10, 20, rng.uniform(0, 360))
    states = rng.normal(size=(2, 3, 6)) * np.repeat([300, 0.2], 3)
    duration_s = rng.uniform(0.3, 2) * chief.period_s
    problem = Reconfiguration(
        chief,
        Spacecraft(
            20,
            max_thrust_n=rng.choice([0.1, 10]),
            isp_s=200,
            thrusters=rng.choice(["single", "per-axis"]),
        ),
        initial=states[0],
        target=states[1],
        duration_s=duration_s,
        steps=8,
        assign=bool(seed % 2),
        coast_windows_s=[[0.31 * duration_s, 0.42 * duration_s]] * (seed % 3 == 0),
        environment=Environment(gravity="point-mass"),
    )
    bound = plan(problem).delta_v_continuous_bound_m_s
    finer = plan(replace(problem, steps=800)).delta_v_m_s
    # Steps of a four-hundredth of an orbit still cost a few tenths of a percent.
    assert 0.985 * finer < bound <= finer


def test_the_summary_says_when_finer_steps_would_save_fuel():
    problem = replace(load_scenario("head-on").problem, keep_out_m=0)
    coarse = plan(replace(problem, steps=5))
    assert "finer steps" in str(verify(coarse))
    assert "finer steps" not in str(verify(plan(replace(problem, steps=400))))
    sent = pickle.loads(pickle.dumps(coarse))
    assert sent.delta_v_continuous_bound_m_s == coarse.delta_v_continuous_bound_m_s
