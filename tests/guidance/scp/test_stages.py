"""Each stage of the engine, against an answer that is known without it."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, Orbit, Spacecraft
from guidance import Hold, Obstacle, Reconfiguration, ScpSettings, plan, verify
from guidance.actuators.nonconvex import realize
from guidance.planners.assignment.slots import place
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import make_model
from guidance.scp.cut_pool import nearest_on_strand, strand_keys
from guidance.scp.engine import examine, first_iterate, solve
from guidance.scp.iterate import Reason
from guidance.scp.tightening import SIGMAS, Tightening

CRAFT = Spacecraft(100, isp_s=1e5, max_thrust_n=10)
LINE = Reconfiguration(
    DeepSpace(),
    CRAFT,
    initial=[[0, -100, 0, 0, 0, 0]],
    target=[[0, 100, 0, 0, 0, 0]],
    duration_s=1000,
    steps=50,
    virtual_chief=True,
)
SETTINGS = ScpSettings()


def compiled(problem):
    ocp = compile_problem(problem, make_model(problem, None), SETTINGS)
    return place(problem, ocp, SETTINGS).ocp


def test_a_linear_problem_takes_one_solve_and_has_the_known_optimum():
    result = solve(compiled(LINE), SETTINGS)
    assert (result.converged, result.solves) == (True, 1)
    # One burn in the first step and one in the last, whose middles are 980 s apart.
    assert result.iterate.spent_m_s[0] == pytest.approx(2 * 200 / 980, rel=1e-6)
    assert np.abs(result.iterate.duals[0, 1]) == pytest.approx(2 / 980, rel=1e-4)


def test_a_converged_warm_start_is_solved_only_for_whom_it_is_asked():
    two = replace(LINE, initial=[[0, -100, 0, 0, 0, 0]] * 2, target=[[0, 100, 0, 0, 0, 0]] * 2)
    ocp = compiled(two)
    done = solve(ocp, SETTINGS)
    assert solve(ocp, SETTINGS, done).solves == done.solves
    assert solve(ocp, SETTINGS, done.asking_for(np.array([False, True]))).solves == done.solves + 1
    moved = replace(ocp, goals_rtn=ocp.goals_rtn + np.array([[5, 0, 0, 0, 0, 0], [0] * 6]))
    assert solve(moved, SETTINGS, done).iterate.solves.tolist() == [1, 0]


def test_the_reason_for_another_solve_is_recorded():
    chief = Orbit(a_m=7e6, i_deg=50)
    far = replace(LINE, chief=chief, environment=Reconfiguration.environment, duration_s=9000)
    far = replace(far, target=[[0, 3e4, 0, 0, 0, 0]])
    ocp = compiled(far)
    assert first_iterate(ocp, SETTINGS).reasons.tolist() == [Reason.NEW_PROBLEM]
    stopped = solve(ocp, replace(SETTINGS, max_solves=1, largest_correction_share=1e-12))
    assert not stopped.converged
    assert stopped.iterate.reasons[0] & Reason.DEFECT
    assert solve(ocp, SETTINGS, stopped).iterate.reasons.tolist() == [0]


def test_a_goal_out_of_reach_is_a_shortfall_and_as_near_as_thrust_allows():
    weak = replace(LINE, spacecraft=replace(CRAFT, max_thrust_n=0.01))
    iterate = solve(compiled(weak), SETTINGS).iterate
    assert iterate.has_shortfall.all()
    assert iterate.unreachable.all()
    assert iterate.spent_m_s[0] == pytest.approx(1e-4 * 1000, rel=1e-3)


def test_a_cut_lies_where_the_path_is_nearest_between_the_nodes():
    passing = replace(LINE, initial=[[3, -100, 0, 0, 0.3, 0]], target=None)
    ocp = compiled(replace(passing, obstacles=[Obstacle([0, 0, 0], 10)]))
    cuts = examine(ocp, SETTINGS, np.zeros((1, 50, 3))).rows[0].cuts
    assert cuts.keys.imag == pytest.approx([100 / 0.3])
    assert cuts.rooms_m == pytest.approx([-7])
    assert cuts.normals[0] == pytest.approx([1, 0, 0, 0, 0, 0], abs=1e-7)


def test_a_cuts_dual_is_the_price_of_a_metre():
    def solved(radius_m):
        bound = Hold([30, 0, 0], radius_m, from_s=500, to_s=500)
        return solve(compiled(replace(LINE, constraints=[bound], keep_out_margin_m=0.1)), SETTINGS)

    saved = solved(9.9).iterate.spent_m_s[0] - solved(10.1).iterate.spent_m_s[0]
    hold = Hold([30, 0, 0], 10, from_s=500, to_s=500)
    seen = []
    watched = replace(SETTINGS, observer=lambda batch: seen.append(batch.answer.cut_duals[0].sum()))
    solve(compiled(replace(LINE, constraints=[hold], keep_out_margin_m=0.1)), watched)
    assert seen[-1] == pytest.approx(saved / 0.2, rel=1e-3)


def test_a_limit_that_cannot_be_kept_ends_scp_long_before_max_solves():
    both = [Hold([x, 0, 0], 1, from_s=400, to_s=600) for x in (-20, 20)]
    result = solve(compiled(replace(LINE, constraints=both)), SETTINGS)
    assert not result.converged
    assert result.solves <= 2 * SETTINGS.stagnation_solves
    assert result.worst_breach().depth_m >= 19


@pytest.mark.parametrize("seed", range(5))
def test_the_nearest_cut_on_a_strand_is_that_of_a_plain_search(seed):
    random = np.random.default_rng(seed)
    keys, among = (strand_keys(random.integers(0, 3, (n, 2)), random.random(n)) for n in (40, 12))
    gaps = keys[:, None] - among
    apart_s = np.where(gaps.real == 0, np.abs(gaps.imag), np.inf)
    assert nearest_on_strand(keys, among)[1] == pytest.approx(apart_s.min(axis=1))


def test_the_tightening_is_a_fixed_part_and_a_multiple_of_the_error():
    errors = Tightening(covariance=np.diag([4.0, 1, 1, 0, 0, 0]))
    slopes = np.eye(6)[:2, None]
    assert errors.full_m(np.ones(2), slopes, np.inf) == pytest.approx([1 + 2 * SIGMAS, 1 + SIGMAS])
    assert errors.full_m(np.array([1.0, 9]), slopes, 8) == pytest.approx([8, 9])


def test_between_the_nodes_the_model_sees_each_pulse():
    pulsed = replace(LINE, spacecraft=replace(CRAFT, on_off=True), steps=5)
    iterate = realize(solve(compiled(pulsed), SETTINGS))[0].iterate
    track = verify(plan(pulsed)).track
    assert len(track.times_s) > 6
    seen = iterate.at(track.times_s, 0).states_rtn
    assert seen == pytest.approx(track.states_rtn[0], abs=1e-5)
