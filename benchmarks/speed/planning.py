"""Times planning in whichever `guidance` is on the path, so it also runs in an earlier version.

As a script it reads jobs as JSON on its standard input, and writes one line of figures for each.
"""

import json
import resource
import sys
import time
from pathlib import Path

import guidance

if __package__:
    from benchmarks.speed import problems
else:
    import problems


def problem_of(name: str, arguments: list) -> guidance.Reconfiguration:
    """Return what that function of `problems` makes, or with no arguments a bundled example."""
    return (
        getattr(problems, name)(*arguments) if arguments else guidance.load_scenario(name).problem
    )


def plan_and_fly(problem: guidance.Reconfiguration, method: str, repeats: int = 1) -> dict:
    for count in (80, 200):  # loads the kernels of both ways to assign
        guidance.verify(guidance.plan(problems.swarm(count, assign=True), method))
    before_mb = _peak_mb()
    plans = (guidance.plan(problem, method) for _ in range(repeats))
    planned = min(plans, key=lambda each: each.plan_s)
    growth_mb, began = _peak_mb() - before_mb, time.perf_counter()
    flight = guidance.verify(planned)
    return {
        "status": flight.status,
        "plan_s": planned.plan_s,
        "verify_s": time.perf_counter() - began,
        "growth_mb": growth_mb,
        "peak_mb": _peak_mb(),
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


if __name__ == "__main__":
    print(json.dumps(guidance.__file__), flush=True)
    for line in sys.stdin:
        name, arguments, method, repeats = json.loads(line)
        problem = problem_of(name, arguments)
        planned = min(
            (guidance.plan(problem, method) for _ in range(repeats)), key=lambda p: p.plan_s
        )
        print(json.dumps([planned.status, planned.plan_s, planned.delta_v_m_s]), flush=True)
