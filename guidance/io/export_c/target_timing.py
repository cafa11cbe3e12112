"""Times the exported C on an emulated flight processor, and judges it against the sample time."""

from collections.abc import Sequence

import numpy as np

from dynamics.environment import utc_text
from dynamics.errors import InputError, check_choice, check_number, one_line
from guidance.io.export_c import cortex_m7
from guidance.io.export_c.export import c_project
from guidance.progress import report_progress
from guidance.simulation.scenario import Scenario
from guidance.simulation.timing.result import Samples, Timing, TimingRun
from guidance.simulation.timing.sizes import resized
from guidance.simulation.timing.study import checked_sizes, overall_status, with_verdict
from guidance.simulation.timing.trials import believed_model


def time_on_target(
    scenario: Scenario,
    target: str = "cortex-m7",
    *,
    clock_mhz: float = 300.0,
    slow_down: float = 1.0,
    sample_time_s: float | None = None,
    horizons: Sequence[int] | None = None,
    deputies: Sequence[int] | None = None,
    deputy: int | str | None = None,
) -> Timing:
    """Build what `export_c` writes for `target`, and count its instructions under QEMU.

    A step takes instructions / clock, and fits if the worst, times `slow_down`, is within the
    sample time. Instructions are not cycles, so `slow_down` is the cycles allowed for each. A step
    of SCP is all of the deputy's solves in one plan.

    The code is built with the exported Makefile's flags, for a core that has the optional
    double-precision floating-point unit.

    Args:
        clock_mhz: The processor's clock.
        sample_time_s: By default the problem's step.
        horizons: Horizons to sweep, as in `time_solvers`.
        deputies: Counts to sweep, likewise.
        deputy: Whose code, as in `export_c`.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("scenario", scenario, "give a Scenario, such as load_scenario returns")
    check_choice("target", target, [cortex_m7.NAME])
    clock_mhz = check_number("clock_mhz", clock_mhz, 1e-6, 1e6)
    slow_down = check_number("slow_down", slow_down, positive=True)
    if sample_time_s is not None:
        check_number("sample_time_s", sample_time_s, positive=True)
    sizes = checked_sizes(scenario, horizons, deputies)
    runs = list[TimingRun]()
    cortex_m7.check_tools()
    for size in sizes:
        report_progress("timing", len(runs), len(sizes))
        sized = resized(scenario, *size)
        run = _counted(sized, deputy, clock_mhz)
        allowed_s = sample_time_s or sized.problem.duration_s / sized.problem.step_count
        runs.append(with_verdict(run, allowed_s, slow_down, run.verdict == "failed"))
    return Timing(
        method=scenario.method,
        status=overall_status([[run] for run in runs]),
        slow_down=slow_down,
        processor=target,
        clock_mhz=clock_mhz,
        fpu=cortex_m7.FPU,
        compiler_flags=" ".join(cortex_m7.compiler_flags()),
        runs=tuple(runs),
        model=believed_model(scenario),
        epoch=utc_text(scenario.problem.environment.epoch),
    )


def _counted(scenario: Scenario, deputy: int | str | None, clock_mhz: float) -> TimingRun:
    project = c_project(scenario, deputy)
    replay = cortex_m7.run_replay(project.files, project.function, project.data_bytes)
    call_s = replay.instructions / (1e6 * clock_mhz)
    steps = np.unique(project.times_s, return_inverse=True)[1]
    column = project.iterations_column
    # A call may fail, if a later one of its step makes up for that.
    has_failed = {step: line[0] != 0 for step, line in zip(steps, replay.printed, strict=True)}
    failures = sum(has_failed.values())
    part = "" if project.is_whole else ", at the start of the flight"
    notes = [f"the {project.subject} of {one_line(project.deputy)}{part}", replay.comparison]
    return TimingRun(
        solver=project.solver,
        deputies=scenario.problem.deputy_count,
        horizon_steps=project.horizon_steps,
        verdict="fits" if replay.agrees and not failures else "failed",
        message=": ".join(notes) + (f"; {failures} steps were not solved" if failures else ""),
        solver_s=Samples.of(call_s),
        step_s=Samples.of(np.bincount(steps, call_s).astype(float)),
        iterations=Samples.of(
            np.array([line[column] for line in replay.printed] if column else [])
        ),
        variables=project.variables,
        constraints=project.constraints,
        failed_solves=failures,
        instructions=Samples.of(replay.instructions),
        code_bytes=replay.code_bytes,
        ram_bytes=replay.ram_bytes,
        stack_bytes=replay.stack_bytes,
    )
