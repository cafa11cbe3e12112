import ctypes
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from dynamics import InputError, cartwheel, helix
from guidance import Reconfiguration, Scenario, load_scenario, time_solvers
from guidance.cli import app
from guidance.control import CONTROLLERS
from guidance.planners import PLANNERS
from guidance.simulation.timing import study
from guidance.simulation.timing.memory import peak_memory_bytes
from guidance.simulation.timing.result import Samples
from guidance.simulation.timing.sizes import resized


@pytest.fixture
def tracking():
    scenario = load_scenario("vleo-tracking")
    return replace(scenario, problem=replace(scenario.problem, duration_s=600, steps=6))


@pytest.fixture
def pair(chief, craft):
    return Reconfiguration(
        chief,
        craft,
        initial=helix(2, 300, 200),
        target=cartwheel(2, 400),
        duration_s=1500,
        steps=12,
    )


def test_statistics():
    samples = Samples.of(np.arange(101.0))
    sigma = np.sqrt(101 * 102 / 12)  # of 101 consecutive integers, with Bessel's correction
    assert (samples.mean, samples.percentile_99, samples.worst) == (50, 99, 100)
    assert (samples.sigma, samples.mean_plus_3_sigma) == pytest.approx((sigma, 50 + 3 * sigma))


@pytest.mark.slow
def test_every_solver_runs_the_tracking_mpc_and_they_agree(tracking):
    timing = time_solvers(replace(tracking, solver="osqp"), repeats=2)
    first, *others = timing.runs
    assert [run.solver for run in timing.runs] == ["osqp", "clarabel", "ecos", "cvxpy"]
    assert (first.variables, first.constraints, first.horizon_steps) == (10, 20, 5)
    assert first.delta_v_m_s == tracking.run().delta_v_m_s
    for run in timing.runs:
        assert len(run.step_s.values) == 12
        assert (run.update_s.values + run.solver_s.values <= run.step_s.values).all()
        assert run.iterations.mean > 1
        assert run.largest_slow_down == 100 / run.step_s.worst
    for run in others:
        assert run.compared_with == "osqp"
        assert 0 < run.thrust_difference_n < 1e-7  # under a thousandth of one increment


@pytest.mark.parametrize(("slow_down", "status"), [(1e-6, "ok"), (1e12, "too-slow")])
def test_the_verdict_follows_the_slow_down(tracking, slow_down, status):
    assert time_solvers(tracking, solvers=["osqp"], slow_down=slow_down).status == status


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted({*PLANNERS, *CONTROLLERS} - {"drift-correction"}))
def test_every_method_can_be_timed(pair, method):
    (run,) = time_solvers(Scenario(pair, method), solvers=["clarabel"], repeats=1).runs
    assert run.verdict == "fits"
    assert run.step_s.worst > 0
    assert run.peak_memory_bytes > 0
    assert (run.solver is None) == (method in ("coast", "pd"))


def test_solvers_that_cannot_run_are_listed_with_the_reason(pair, monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    timing = time_solvers(Scenario(pair), solvers=["osqp", "ecos", "clarabel"], repeats=1)
    assert [run.verdict for run in timing.runs] == ["skipped", "skipped", "fits"]
    assert "cone" in str(timing)
    assert "pip install" in str(timing)
    with pytest.raises(InputError, match="cone"):
        time_solvers(Scenario(pair), solvers=["osqp"])


def test_a_solver_far_slower_than_the_first_is_stopped(tracking, monkeypatch):
    monkeypatch.setattr(study, "_PATIENCE", 0)
    monkeypatch.setattr(study, "_LEAST_PATIENCE_S", -1)
    first, second = time_solvers(tracking, solvers=["osqp", "clarabel"]).runs
    assert (first.verdict, second.verdict, second.horizon_steps) == ("fits", "skipped", 5)
    assert "stopped" in second.message


@pytest.mark.slow
def test_a_problem_with_no_plan_does_not_fit(pair, craft):
    weak = replace(pair, spacecraft=replace(craft, max_thrust_n=1e-4))
    timing = time_solvers(Scenario(weak, model="hcw"), solvers=["clarabel"], repeats=1)
    assert (timing.status, timing.runs[0].status) == ("failed", "infeasible")


@pytest.mark.slow
def test_sweeps(tracking):
    timing = time_solvers(tracking, solvers=["osqp"], horizons=[2, 8, 999], deputies=[1, 3])
    assert [run.variables for run in timing.runs] == [4, 4, 16, 16, 0, 0]
    assert "limit of 200" in timing.runs[-1].message
    # The copies need about the same fuel: only J2's swing of their osculating ROE differs.
    assert timing.runs[1].delta_v_m_s == pytest.approx(3 * timing.runs[0].delta_v_m_s, rel=0.15)


def test_copies_of_a_formation_are_the_same_problem_far_apart(pair):
    scenario = Scenario(replace(pair, keep_out_m=50))
    one, two, six = (resized(scenario, 20, count).run() for count in (1, 2, 6))
    assert six.problem.step_count == 20
    assert six.status == "ok"
    assert one.delta_v_m_s == pytest.approx(two.track.delta_v_m_s[0], rel=1e-3)
    assert six.delta_v_m_s == pytest.approx(
        3 * two.delta_v_m_s, rel=0.02
    )  # J2 and e differ a little
    assert six.min_separation_m == pytest.approx(two.min_separation_m, rel=0.05)


def test_memory_counts_small_arrays():
    assert 80_000 <= peak_memory_bytes(lambda: np.ones(10_000).sum()) < 1_000_000


@pytest.mark.skipif(sys.platform != "linux", reason="native memory is read from Linux")
def test_memory_counts_what_native_code_takes_and_frees():
    library, size = ctypes.CDLL(None), 50_000_000
    library.malloc.restype = ctypes.c_void_p

    def work():
        block = ctypes.c_void_p(library.malloc(size))
        ctypes.memset(block, 1, size)
        library.free(block)

    assert peak_memory_bytes(work) == pytest.approx(size, rel=0.1)  # pages are counted in batches


def test_the_command_prints_only_json():
    arguments = [
        "timing",
        "vleo-tracking",
        "--solver",
        "osqp",
        "--slow-down",
        "1e12",
        "--json",
        "-",
    ]
    result = CliRunner().invoke(app, arguments)
    document = json.loads(result.stdout)
    assert (result.exit_code, document["format"], document["status"]) == (1, 1, "too-slow")
    assert (document["model"], document["epoch"]) == ("roe", "2024-03-20T12:00:00Z")
    step = document["runs"][0]["step_s"]
    assert len(step["values"]) == 388
    assert step["worst"] == max(step["values"])


@pytest.mark.parametrize(
    "option",
    [
        "--solver=mosek",
        "--slow-down=0",
        "--horizons=5,x",
        "--deputies=0",
        "--repeats=0",
        "--deputies=",
    ],
)
def test_the_command_refuses_bad_options(option):
    result = CliRunner().invoke(app, ["timing", "vleo-tracking", option])
    assert result.exit_code == 2
    assert option[2:6] in result.stderr


def test_steps_that_only_coast_do_not_dilute_the_statistics(pair):
    scenario = Scenario(pair, "drift-correction", options={"threshold_m": 1e6, "correction_s": 750})
    (run,) = time_solvers(scenario, solvers=["clarabel"]).runs
    assert run.iterations.values.min() > 0
    assert f"{len(run.step_s.values)} of 12 steps" in run.message


def test_a_flight_that_never_plans_again_is_judged_by_a_plan(pair):
    scenario = Scenario(replace(pair, duration_s=300, steps=4), "mpc")
    (run,) = time_solvers(scenario, solvers=["clarabel"]).runs
    assert "a new plan at the start" in run.message
    assert run.step_s.worst > run.solver_s.worst > 0
