"""Planning speed against the textbook formulation, and how it scales. All in one run."""

import argparse
import importlib.util
import time
from functools import cache

from benchmarks.speed import problems, versus_openscvx
from benchmarks.speed.isolated import in_new_process, plan_and_fly
from guidance import Reconfiguration, disperse, load_scenario


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args(arguments).parts or list(PARTS)
    if not set(parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    missed = []
    for part in parts:
        print(f"\n{PARTS[part].__doc__}", flush=True)
        if not PARTS[part]():
            missed.append(part)
    print(f"\nTargets missed: {', '.join(missed)}" if missed else "\nEvery target holds.")
    return int(bool(missed))


def _say(*cells: object) -> None:
    shown = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells[1:])
    print(f"{cells[0]:<34}" + "".join(f"{cell:>14}" for cell in shown), flush=True)


@cache
def _scenario(name: str) -> Reconfiguration:
    return load_scenario(name).problem


@cache
def _textbook(problem: Reconfiguration):
    from benchmarks.speed.textbook import solve_textbook

    return solve_textbook(problem)


def _compare(name: str, problem: Reconfiguration, least_ratio: float) -> bool:
    book, holds = _textbook(problem), True
    _say(f"{name}, textbook", book.status, book.seconds, "", book.delta_v_m_s, book.closest_m)
    for method in ("centralized", "decentralized"):
        ours = in_new_process(plan_and_fly, problem, method, 3)
        ratio = book.seconds / ours["plan_s"]
        figures = ours["plan_s"], f"{ratio:.0f}", ours["delta_v_m_s"], ours["closest_m"]
        _say(f"{name}, {method}", ours["status"], *figures)
        holds &= ours["status"] == "ok" and ratio >= least_ratio
    return holds


_COMPARED = ("", "status", "seconds", "times faster", "delta-v m/s", "closest m")


def textbook() -> bool:
    """shuffle-24, with a keep-out of 30 m. Target: 100 times faster."""
    _say(*_COMPARED)
    return _compare("shuffle-24", _scenario("shuffle-24"), 100)


def crowded() -> bool:
    """Random shuffles of 16 deputies. Keep-out 30 m, or 40 m in the cloud. Target: 50 times."""
    _say(*_COMPARED)
    kinds = {
        "helix": problems.shuffle,
        "flat": problems.flat_shuffle,
        "cloud": problems.cloud_shuffle,
    }
    verdicts = [_compare(f"{name}-16", make(16, seed=0), 50) for name, make in kinds.items()]
    return all(verdicts)


def swarm() -> bool:
    """swarm-1000, assigned and planned. Target: a third of the textbook's shuffle-24, and 1 GB."""
    ours = in_new_process(plan_and_fly, _scenario("swarm-1000"), "decentralized")
    share = ours["plan_s"] / _textbook(_scenario("shuffle-24")).seconds
    _say("", "status", "seconds", "of textbook", "peak MB", "delta-v m/s", "bound m/s", "closest m")
    figures = (ours[key] for key in ("peak_mb", "delta_v_m_s", "bound_m_s", "closest_m"))
    _say("swarm-1000", ours["status"], ours["plan_s"], share, *figures)
    return ours["status"] == "ok" and share < 1 / 3 and ours["peak_mb"] < 1000


def scaling() -> bool:
    """Decentralized planning of a cloud of constant density. "Each step" is of each deputy."""
    _say("", "status", "seconds", "us each step", "solves", "peak MB", "growth MB")
    sizes = [(count, 20, False) for count in (10, 100, 1000, 3000)]
    sizes += [(10, steps, False) for steps in (200, 2000)]
    sizes += [(count, 20, True) for count in (1000, 3000)]
    holds = True
    for count, steps, assign in sizes:
        problem = problems.swarm(count, steps, assign)
        ours = in_new_process(plan_and_fly, problem, "decentralized", 1 if assign else 3)
        label = f"{count} deputies, {steps} steps" + ", assigned" * assign
        each_us = 1e6 * ours["plan_s"] / count / steps
        figures = ours["counts"]["solves"], ours["peak_mb"], ours["growth_mb"]
        _say(label, ours["status"], ours["plan_s"], each_us, *figures)
        holds &= ours["status"] == "ok"
    return holds


def openscvx() -> bool:
    """One deputy around a keep-out sphere of 100 m."""
    _say("", "first s", "repeated s", "delta-v m/s", "closest m", "miss m", "converged")
    _say("formation-guidance", *in_new_process(versus_openscvx.time_ours).values())
    if importlib.util.find_spec("openscvx") is None:
        print('OpenSCvx is not installed. To compare with it: pip install ".[benchmark]"')
        return True
    for name, weights in versus_openscvx.SETTINGS.items():
        _say(f"OpenSCvx, {name}", *in_new_process(versus_openscvx.time_openscvx, weights).values())
    return True


def dispersion() -> bool:
    """1,000 open-loop samples of drift-correction, workers' start-up included. Target: 30 s."""
    began = time.perf_counter()
    disperse(load_scenario("drift-correction", method="centralized"), samples=1000)
    seconds = time.perf_counter() - began
    _say("seconds", seconds)
    return seconds < 30


PARTS = {part.__name__: part for part in (textbook, crowded, swarm, scaling, openscvx, dispersion)}
