"""Plots of a timing study. Times are multiplied by its slow-down, as its verdicts are."""

from typing import TYPE_CHECKING

import numpy as np

from dynamics.errors import check_choice
from guidance.report import style
from guidance.simulation.timing.result import Timing, TimingRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SWEEPS = {"horizon_steps": "Horizon (steps)", "deputies": "Deputies (count)"}

_NOT_TIMED = "Nothing was timed"


def plot_step_times(timing: Timing, ax: "Axes | None" = None) -> "Axes":
    """Plot the time of each step or plan, by solver, at the largest size that was timed."""
    ax, runs = _prepare(timing, ax, "Step or plan (index)")
    if not runs:
        return style.nothing(ax, _NOT_TIMED)
    for run in largest_runs(timing):
        times = timing.slow_down * run.step_s.values
        dots = {"marker": "o", "markersize": 3} if len(times) <= 50 else {}
        key = {0: _key(timing, run)}
        style.draw_series(
            ax, np.arange(len(times), dtype=float), times[None], key, gid=None, **dots
        )
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _finish(ax, largest_runs(timing))


def plot_time_budget(timing: Timing, ax: "Axes | None" = None) -> "Axes":
    """Plot each solver's mean, mean + 3 sigma and worst step, at the largest size timed."""
    ax, runs = _prepare(timing, ax, "Solver")
    if not runs:
        return style.nothing(ax, _NOT_TIMED)
    runs = largest_runs(timing)
    shown = {"mean": ("o", "mean"), "mean_plus_3_sigma": ("_", "mean + 3 sigma")}
    for name, (marker, label) in {**shown, "worst": ("^", "worst")}.items():
        for place, run in enumerate(runs):
            time_s = timing.slow_down * getattr(run.step_s, name)
            size = 16 if marker == "_" else 6
            ax.plot(place, time_s, marker, color=_key(timing, run).colour, markersize=size)
        ax.plot([], [], marker, color=style.INK, label=label)
    ax.set_xticks(range(len(runs)), [style.plain(_key(timing, run).label) for run in runs])
    ax.set_xlim(-0.5, len(runs) - 0.5)
    return _finish(ax, runs)


def plot_timing_sweep(
    timing: Timing, ax: "Axes | None" = None, *, over: str = "horizon_steps"
) -> "Axes":
    """Plot the worst and the mean step against "horizon_steps" or "deputies".

    If both were swept, the other is at its largest.
    """
    ax, runs = _prepare(timing, ax, SWEEPS[check_choice("over", over, SWEEPS)])
    runs = [run for run in runs if getattr(run, over) is not None]
    if not runs:
        return style.nothing(ax, _NOT_TIMED)
    (other,) = set(SWEEPS) - {over}
    held = max(getattr(run, other) or 0 for run in runs)
    runs = [run for run in runs if (getattr(run, other) or 0) == held]
    for key in dict.fromkeys(_key(timing, run) for run in runs):
        own = [run for run in runs if _key(timing, run) == key]
        rows = sorted((getattr(run, over), run.step_s.worst, run.step_s.mean) for run in own)
        sizes, worst, mean = np.transpose(rows)
        label = style.plain(key.label)
        scale = timing.slow_down
        ax.plot(sizes, scale * worst, "^-", color=key.colour, markersize=5, label=f"{label}, worst")
        ax.plot(sizes, scale * mean, "o:", color=key.colour, markersize=4)
    ax.plot([], [], "o:", color=style.INK, markersize=4, label="mean")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    return _finish(ax, runs)


def largest_runs(timing: Timing) -> list[TimingRun]:
    """Return the runs with samples that have the most deputies, and then the longest horizon."""
    sizes = {run: (run.deputies, run.horizon_steps or 0) for run in _timed(timing)}
    return [run for run, size in sizes.items() if size == max(sizes.values())]


def _timed(timing: Timing) -> list[TimingRun]:
    return [run for run in timing.runs if len(run.step_s.values)]


def _prepare(timing: Timing, ax: "Axes | None", xlabel: str) -> tuple["Axes", list[TimingRun]]:
    style.check_kind("timing", timing, Timing, "time_solvers")
    slower = "" if timing.slow_down == 1 else f", slowed {timing.slow_down:g} times"
    return style.prepare(ax, xlabel, f"Time{slower} (s)"), _timed(timing)


def _key(timing: Timing, run: TimingRun) -> style.Key:
    place = list(dict.fromkeys(each.solver for each in timing.runs)).index(run.solver)
    return style.Key(run.solver or timing.method, style.COLOURS[place % len(style.COLOURS)])


def _finish(ax: "Axes", runs: list[TimingRun]) -> "Axes":
    ax.set_yscale("log")
    allowed = sorted({run.sample_time_s for run in runs if run.sample_time_s})
    if allowed:
        label = "sample time" if len(allowed) == 1 else "shortest sample time"
        style.draw_limit(ax, allowed[0], f"{label} {allowed[0]:.4g} s")
    ax.yaxis.set_major_formatter("{x:g}")
    return style.legend(ax)
