"""A timing study as text."""

import math
from collections.abc import Sequence

from dynamics.errors import one_line
from guidance.simulation.timing.runs import TimingRun

_TIMES = {"update": "update_s", "solver": "solver_s", "whole step": "step_s"}
_STATISTICS = ("mean", "sigma", "mean_plus_3_sigma", "percentile_99", "worst")


def describe_runs(method: str, runs: Sequence[TimingRun]) -> str:
    timed = [run for run in runs if run.verdict != "skipped"]
    is_sweep = len({(run.deputies, run.horizon_steps) for run in runs}) > 1
    tables = [_sweep(timed)] if is_sweep else [_overview(timed), _times(timed)]
    if any(run.instructions for run in timed):
        tables = [_on_target(timed)]
    notes = (
        f"{run.solver or method}{_size(run) if is_sweep else ''}"
        f"{' was skipped' if run.verdict == 'skipped' else ''}: {run.message}"
        for run in runs
        if run.message
    )
    return "\n\n".join(filter(None, [*tables, "\n".join(map(one_line, notes))]))


def _overview(runs: Sequence[TimingRun]) -> str:
    return _by_column([_column(run) for run in runs])


def _by_column(columns: list[dict[str, str]]) -> str:
    return _grid([[label, *(column[label] for column in columns)] for label in columns[0]])


def _column(run: TimingRun) -> dict[str, str]:
    other = run.compared_with or "-"
    return {
        "solver": run.solver or "none",
        "verdict": run.verdict,
        "sample time, s": _number(run.sample_time_s),
        "largest slow-down": _number(run.largest_slow_down),
        "status": run.status or "-",
        "set-up, ms": _number(run.set_up_s, 1e3),
        "samples": str(len(run.step_s.values)),
        "failed, late": f"{run.failed_solves}, {run.late_solves}",
        "mean iterations": _number(run.iterations.mean),
        "most iterations": _number(run.iterations.worst),
        "variables": str(run.variables),
        "constraints": str(run.constraints),
        "nonzeros": str(run.nonzeros),
        "peak memory, kB": _number(run.peak_memory_bytes, 1e-3),
        "delta-v, m/s": _number(run.delta_v_m_s, digits=6),
        "compared with": other,
        "delta-v difference, m/s": _number(run.delta_v_difference_m_s, digits=2),
        "thrust difference, N": _number(run.thrust_difference_n, digits=2),
    }


def _on_target(runs: Sequence[TimingRun]) -> str:
    def column(run: TimingRun) -> dict[str, str]:
        assert run.instructions
        return {
            "solver": run.solver or "none",
            "verdict": run.verdict,
            "deputies, horizon": f"{run.deputies}, {run.horizon_steps}",
            "calls": str(len(run.instructions.values)),
            "mean instructions": _number(run.instructions.mean),
            "worst instructions": _number(run.instructions.worst),
            "mean step, ms": _number(run.step_s.mean, 1e3),
            "worst step, ms": _number(run.step_s.worst, 1e3),
            "sample time, s": _number(run.sample_time_s),
            "largest slow-down": _number(run.largest_slow_down),
            "code, bytes": _number(run.code_bytes),
            "RAM, bytes": _number(run.ram_bytes),
            "stack, bytes": _number(run.stack_bytes),
        }

    return _by_column([column(run) for run in runs])


def _times(runs: Sequence[TimingRun]) -> str:
    rows = [["time, ms", "mean", "sigma", "mean + 3 sigma", "99%", "worst"]]
    for run in runs:
        for label, name in _TIMES.items():
            figures = (_number(getattr(getattr(run, name), each), 1e3) for each in _STATISTICS)
            rows.append([f"{run.solver}: {label}" if run.solver else label, *figures])
    return _grid(rows)


def _sweep(runs: Sequence[TimingRun]) -> str:
    header = ["solver", "deputies", "horizon", "variables", "mean ms", "worst ms", "memory kB"]
    rows = [
        [
            run.solver or "none",
            *map(_number, (run.deputies, run.horizon_steps, run.variables)),
            _number(run.step_s.mean, 1e3),
            _number(run.step_s.worst, 1e3),
            _number(run.peak_memory_bytes, 1e-3),
            _number(run.delta_v_m_s, digits=5),
            run.status or "-",
            run.verdict,
        ]
        for run in runs
    ]
    return _grid([[*header, "delta-v m/s", "status", "verdict"], *rows])


def _size(run: TimingRun) -> str:
    return f" (deputies {run.deputies}, horizon {_number(run.horizon_steps)})"


def _number(value: float | None, factor: float = 1.0, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    value *= factor
    return f"{value:,.0f}" if value >= 10**digits - 1 else f"{value:.{digits}g}"


def _grid(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    layout = "  ".join([f"{{:<{first}}}", *(f"{{:>{width}}}" for width in widths)])
    return "\n".join(layout.format(*row) for row in rows)
