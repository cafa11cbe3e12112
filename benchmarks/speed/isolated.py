"""Runs a measurement in a new process, so that its peak memory and first call are its own."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.speed import problems
from guidance import Reconfiguration, plan, verify


def in_new_process(function: Callable[..., dict], *arguments: object) -> dict:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def plan_and_fly(problem: Reconfiguration, method: str, repeats: int = 1) -> dict:
    plan(problems.swarm(80, assign=True), method)  # loads the kernels
    before_mb = _peak_mb()
    planned = min((plan(problem, method) for _ in range(repeats)), key=lambda each: each.plan_s)
    peak_mb, flight = _peak_mb(), verify(planned)
    return {
        "status": flight.status,
        "plan_s": planned.plan_s,
        "peak_mb": peak_mb,
        "growth_mb": peak_mb - before_mb,
        "delta_v_m_s": flight.delta_v_m_s,
        "bound_m_s": flight.delta_v_lower_bound_m_s,
        "closest_m": flight.min_separation_m,
        "counts": dict(planned.counts),
    }


def _peak_mb() -> float:
    # On Linux, getrusage would report the parent's peak if that is higher.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
