"""Times a scenario on each solver and size, and judges it against the sample time."""

import math
import platform
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from dynamics.environment import utc_text
from dynamics.errors import InputError, check_choice, check_count, check_number
from dynamics.formations.base import MAX_SPACECRAFT
from guidance.convex.backends import SOLVERS
from guidance.problem.reconfiguration import MAX_STEPS
from guidance.progress import report_progress, watching
from guidance.simulation.scenario import Scenario
from guidance.simulation.timing.result import Samples, Timing, TimingRun
from guidance.simulation.timing.sizes import has_horizon, resized
from guidance.simulation.timing.trials import Trial, believed_model, run_trial, warm_up

MAX_SIZES = 100
MAX_REPEATS = 10_000
# OSQP can take hours over fuel problems that others solve in seconds. A solver is stopped at the
# next step or round once it has taken this many times as long as the first.
_PATIENCE = 20
_LEAST_PATIENCE_S = 20.0


def time_solvers(
    scenario: Scenario,
    *,
    solvers: Sequence[str] | None = None,
    slow_down: float = 1.0,
    sample_time_s: float | None = None,
    horizons: Sequence[int] | None = None,
    deputies: Sequence[int] | None = None,
    repeats: int | None = None,
) -> Timing:
    """Run the scenario on each solver, by default all, and for each horizon and deputy count.

    A solver fits if its worst step, times `slow_down`, is within the sample time.

    Args:
        solvers: One that is not installed, or cannot take the problem, is listed with the reason.
        slow_down: How many times slower the onboard processor is than this one.
        sample_time_s: The time allowed for a step or a whole plan; by default the problem's step.
        horizons: Values of an MPC's `horizon_steps`, or of any other method's `steps`.
        deputies: Counts. Past the scenario's own, the formation is copied ahead and behind.
        repeats: How many plans (5) or flights (1) to time, after an untimed warm-up.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("scenario", scenario, "give a Scenario, such as load_scenario returns")
    if sample_time_s is not None:
        check_number("sample_time_s", sample_time_s, positive=True)
    study = _Study(
        scenario,
        _checked_solvers(scenario, solvers),
        check_number("slow_down", slow_down, positive=True),
        sample_time_s,
        None if repeats is None else check_count("repeats", repeats, 1, MAX_REPEATS),
    )
    sizes = checked_sizes(scenario, horizons, deputies)
    by_size = [study.runs(*size, done, len(sizes)) for done, size in enumerate(sizes)]
    if all(run.verdict == "skipped" for runs in by_size for run in runs):
        raise study.refusals[0]
    return Timing(
        method=scenario.method,
        status=overall_status(by_size),
        slow_down=study.slow_down,
        processor=platform.processor() or platform.machine(),
        runs=tuple(run for runs in by_size for run in runs),
        model=believed_model(scenario),
        epoch=utc_text(scenario.problem.environment.epoch),
    )


def checked_sizes(
    scenario: Scenario, horizons: Sequence[int] | None, deputies: Sequence[int] | None
) -> list[tuple[int | None, int]]:
    """Return each horizon with each number of deputies."""
    counts = _checked_counts("deputies", deputies, MAX_SPACECRAFT) or [
        scenario.problem.deputy_count
    ]
    lengths: Sequence[int | None] = _checked_counts("horizons", horizons, MAX_STEPS) or [None]
    sizes = list(product(lengths, counts))
    if len(sizes) > MAX_SIZES:
        raise InputError("horizons", None, f"with deputies, give at most {MAX_SIZES} sizes in all")
    return sizes


def overall_status(by_size: Sequence[Sequence[TimingRun]]) -> str:
    verdicts = [{run.verdict for run in runs} for runs in by_size]
    if not (unmet := [each for each in verdicts if "fits" not in each]):
        return "ok"
    return "too-slow" if all("too-slow" in each for each in unmet) else "failed"


def with_verdict(run: TimingRun, sample_time_s: float, slow_down: float, failed: bool) -> TimingRun:
    if not len(run.step_s.values):
        return replace(run, verdict="failed", sample_time_s=sample_time_s)
    verdict = "fits" if run.step_s.worst * slow_down <= sample_time_s else "too-slow"
    return replace(
        run,
        verdict="failed" if failed else verdict,
        sample_time_s=sample_time_s,
        largest_slow_down=sample_time_s / run.step_s.worst if run.step_s.worst else None,
    )


@dataclass(eq=False)
class _Study:
    scenario: Scenario
    solvers: list[str]
    slow_down: float
    sample_time_s: float | None
    repeats: int | None

    def __post_init__(self) -> None:
        self.refusals: list[InputError] = []
        self._is_warm = False

    def runs(self, horizon: int | None, deputies: int, done: int, sizes: int) -> list[TimingRun]:
        """Return a run for each solver at one size."""
        runs: list[TimingRun] = []
        first: tuple[str, Trial] | None = None
        patience_s = math.inf
        for place, solver in enumerate(self.solvers):
            report_progress("timing", done * len(self.solvers) + place, sizes * len(self.solvers))
            run = TimingRun(
                solver=solver, deputies=deputies, horizon_steps=horizon, verdict="skipped"
            )
            try:
                scenario = replace(resized(self.scenario, horizon, deputies), solver=solver)
                began = time.monotonic()
                trial = self._trial(scenario, patience_s)
            except InputError as refusal:
                self.refusals.append(refusal)
                runs.append(replace(run, message=str(refusal)))
                continue
            run = self._judged(_measured(run, trial), scenario)
            if not trial.uses_solver:
                return [replace(run, solver=None)]
            runs.append(_compared(run, trial, *first) if first else run)
            if first is None and trial.delta_v_m_s is not None:
                first = solver, trial
                patience_s = max(_LEAST_PATIENCE_S, _PATIENCE * (time.monotonic() - began))
        # A skipped solver has not learnt the horizon that the method chose.
        chosen = max((run.horizon_steps or 0 for run in runs), default=0) or None
        return [replace(run, horizon_steps=chosen) for run in runs]

    def _trial(self, scenario: Scenario, patience_s: float) -> Trial:
        until = time.monotonic() + patience_s

        def watch(*_: object) -> None:
            if time.monotonic() > until:
                spent = f"it was stopped after {patience_s:.0f} s, far slower than the first solver"
                raise InputError(
                    "solver", scenario.solver, f"{spent}; name it alone to wait for it"
                )

        with watching(watch):
            if not self._is_warm:
                warm_up(scenario)
                self._is_warm = True
            return run_trial(scenario, self.repeats)

    def _judged(self, run: TimingRun, scenario: Scenario) -> TimingRun:
        problem = scenario.problem
        if run.horizon_steps is None and not has_horizon(scenario.method):
            run = replace(run, horizon_steps=problem.step_count)
        sample_time_s = self.sample_time_s or problem.duration_s / problem.step_count
        failed = bool(run.failed_solves) or run.delta_v_m_s is None
        return with_verdict(run, sample_time_s, self.slow_down, failed)


def _measured(run: TimingRun, trial: Trial) -> TimingRun:
    def column(name: str) -> Samples:
        return Samples.of(np.array([getattr(timing, name) for timing in trial.timings], float))

    largest = max(trial.timings, key=lambda timing: timing.nonzeros, default=run)
    return replace(
        run,
        horizon_steps=run.horizon_steps or trial.horizon_steps,
        status=trial.status,
        message=trial.message,
        set_up_s=float(np.mean(trial.set_up_s)),
        update_s=column("update_s"),
        solver_s=column("solver_s"),
        step_s=column("step_s"),
        iterations=column("iterations"),
        variables=largest.variables,
        constraints=largest.constraints,
        nonzeros=largest.nonzeros,
        peak_memory_bytes=trial.peak_memory_bytes,
        failed_solves=trial.failed_solves,
        late_solves=trial.late_solves,
        delta_v_m_s=trial.delta_v_m_s,
    )


def _compared(run: TimingRun, trial: Trial, solver: str, other: Trial) -> TimingRun:
    if trial.delta_v_m_s is None or other.delta_v_m_s is None:
        return run
    own, theirs = trial.thrust_rtn_n, other.thrust_rtn_n
    difference_n = None
    if own is not None and theirs is not None and own.shape == theirs.shape:
        difference_n = float(np.abs(own - theirs).max())
    return replace(
        run,
        compared_with=solver,
        delta_v_difference_m_s=abs(trial.delta_v_m_s - other.delta_v_m_s),
        thrust_difference_n=difference_n,
    )


def _checked_solvers(scenario: Scenario, solvers: Sequence[str] | None) -> list[str]:
    if solvers is None:
        # The tracking MPC's program is dense, so "structured" would only hand it to Clarabel.
        known = SOLVERS[1:] if scenario.options.get("objective") == "tracking" else SOLVERS
        solvers = [scenario.solver or known[0], *known]
    names = _listed("solvers", solvers, "names")
    return list(dict.fromkeys(check_choice("solver", name, SOLVERS) for name in names))


def _checked_counts(field: str, counts: Sequence[int] | None, most: int) -> list[int]:
    listed = [] if counts is None else _listed(field, counts, "whole numbers")
    return list(dict.fromkeys(check_count(field, count, 1, most) for count in listed))


def _listed(field: str, values: object, kind: str) -> list[object]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (listed := list(values)):
        raise InputError(field, values, f"give a list of one or more {kind}")
    return listed
