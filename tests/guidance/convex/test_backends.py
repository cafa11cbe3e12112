from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.speed.textbook import solve_textbook
from dynamics import InputError, Spacecraft, cartwheel, helix
from guidance import Reconfiguration, load_scenario, plan, verify
from guidance.convex import backends
from guidance.convex.program import Assembly


@pytest.fixture
def move(chief, craft):
    return Reconfiguration(
        chief,
        craft,
        initial=helix(2, 300, 200),
        target=cartwheel(2, 150, 60),
        duration_s=1500,
        steps=20,
    )


@pytest.mark.parametrize("objective", ["fuel", "energy", "balanced"])
@pytest.mark.parametrize(
    ("solver", "thrusters"),
    [
        ("ecos", "single"),
        ("cvxpy", "single"),
        ("ecos", "per-axis"),
        ("osqp", "per-axis"),
        ("cvxpy", "per-axis"),
    ],
)
def test_back_ends_agree_with_keep_out(solver, thrusters, objective):
    problem = load_scenario("head-on").problem
    craft = replace(problem.deputies[0], thrusters=thrusters)
    problem = replace(problem, spacecraft=craft, objective=objective, steps=20)
    flight, reference = verify(plan(problem, solver=solver)), plan(problem)
    assert flight.status == "ok"
    assert flight.delta_v_m_s == pytest.approx(reference.delta_v_m_s, rel=1e-3)
    assert flight.delta_v_lower_bound_m_s == pytest.approx(
        reference.delta_v_lower_bound_m_s, rel=1e-3
    )


def test_condensing_gives_the_optimum_of_the_textbook_form(move):
    weak = replace(move, spacecraft=Spacecraft(20, max_thrust_n=0.03, isp_s=1e6))
    assert plan(weak, model="hcw").delta_v_m_s == pytest.approx(
        solve_textbook(weak).delta_v_m_s, rel=1e-5
    )


@pytest.mark.parametrize("solver", backends.SOLVERS)
def test_micronewtons_over_kilometres_hold_the_limit_exactly(chief, solver):
    problem = Reconfiguration(
        chief,
        Spacecraft(20, max_thrust_n=2e-4, isp_s=2000, thrusters="per-axis"),
        initial=[0, -3000, 0, 0, 0, 0],
        target=[0, 2000, 50, 0, 0, 0],
        duration_s=6 * chief.period_s,
        steps=72,
    )
    flight = verify(plan(problem, solver=solver))
    assert (flight.status, flight.miss_m < 0.01) == ("ok", True)
    assert 1.999e-4 < np.abs(flight.track.thrust_rtn_n).max() <= 2e-4


def test_osqp_takes_a_qp_but_refuses_a_cone(move):
    unlimited = replace(move, spacecraft=Spacecraft(20, isp_s=70), objective="energy")
    found = plan(unlimited, solver="osqp").delta_v_m_s
    assert found == pytest.approx(plan(unlimited).delta_v_m_s, rel=1e-3)
    with pytest.raises(InputError, match="per-axis"):
        plan(move, solver="osqp")


@pytest.mark.parametrize("garbage", [0.3, np.nan])
def test_a_solver_that_claims_success_with_garbage_is_not_believed(move, monkeypatch, garbage):
    def liar(program):
        x, z = np.full_like(program.linear, garbage), np.zeros_like(program.bound)
        return backends.judged(program, "solved", x, z)

    monkeypatch.setitem(backends._DIRECT, "clarabel", liar)
    flight = verify(plan(move, solver="clarabel"))
    assert (flight.status, flight.track) == ("solver-error", None)


@pytest.mark.parametrize("solver", ["structured", "clarabel", "ecos", "cvxpy"])
def test_programs_assembled_together_are_solved_apart(solver):
    """The nearest point of a disc to (3, 4), for radii 1 and 2."""
    build, programs = Assembly(2), np.array([1, 0])
    x, y = build.variables(programs, -3.0, 1.0), build.variables(programs, -4.0, 1.0)
    heads = build.cones(programs, np.array([3, 3]), np.array([1.0, 0, 0, 2, 0, 0]))
    build.put(heads + 1, x, -1.0)
    build.put(heads + 2, y, -1.0)
    values, _ = build.gather([backends.solve(each, solver) for each in build.programs()])
    assert [*values[x], *values[y]] == pytest.approx([0.6, 1.2, 0.8, 1.6], abs=1e-3)


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_a_users_constraints_hold_in_the_truth(move, method):
    def waypoint(deputies):
        if 0 in deputies:
            yield deputies[0].states_rtn[10, :3] == [100, 0, 250]
        for deputy in deputies.values():
            yield cp.abs(deputy.thrust_rtn_n[:, 0]) <= 0.02

    flight = verify(plan(move, method, extend=waypoint))
    assert flight.status == "ok"
    assert flight.track.states_rtn[0, 10, :3] == pytest.approx([100, 0, 250], abs=0.01)
    assert np.abs(flight.track.thrust_rtn_n[..., 0]).max() == pytest.approx(0.02, rel=1e-4)


def test_a_users_cost_is_in_metres_per_second(move):
    def price_of_lateness(price):
        def extend(deputies):
            return [
                cp.Minimize(price * cp.norm(each.delta_v_rtn_m_s[-1])) for each in deputies.values()
            ]

        planned = plan(move, model="hcw", extend=extend)
        return np.linalg.norm(planned.thrust_rtn_n[:, -1]), planned.delta_v_m_s

    (late, least), (cheap, _), (dear, spent) = map(price_of_lateness, (0, 1e-4, 1))
    assert cheap == pytest.approx(late, rel=0.02)
    assert dear < 1e-3 * late
    assert least < spent < 1.2 * least


def test_a_users_impossible_or_concave_additions_are_refused(move):
    def conflicting(deputies):
        return [deputies[0].thrust_rtn_n[0, 0] >= 2]

    assert plan(move, extend=conflicting).status == "infeasible"
    with pytest.raises(InputError, match="convex"):
        plan(move, extend=lambda deputies: [cp.norm(deputies[0].states_rtn[3]) >= 1])
