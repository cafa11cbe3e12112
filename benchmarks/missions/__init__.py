"""Real missions as they are flown: closed loop, on-off thrusters, noise and all forces at once.

Orbits and masses are public or approximate. Thrusts, areas, noise and timelines are assumed.
Targets: each flight in under 20 s and 1 GB, half of them in under 5 s, and 95% of them "ok".
"""

import argparse
import multiprocessing
import resource
import statistics
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from guidance import load_scenario

_BUNDLED = ("adrasj-approach", "proba3-hold", "starshade-l2")
MISSIONS = {name: name for name in _BUNDLED} | {
    path.stem: str(path) for path in sorted(Path(__file__).parent.glob("*.toml"))
}
_MOST_S, _MEDIAN_S, _MOST_MB, _LEAST_OK = 20.0, 5.0, 1000.0, 0.95


class Flown(NamedTuple):
    status: str
    delta_v_m_s: float
    mean_nees: float
    seconds: float
    peak_mb: float


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks missions", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(MISSIONS))
    parser.add_argument("--seeds", type=int, default=1, help="how many, counted from 1")
    parser.add_argument("--limit", type=float, default=120, help="seconds before a flight is ended")
    chosen = parser.parse_args(arguments)
    if unknown := set(chosen.names) - set(MISSIONS):
        parser.error(f"there is no mission {', '.join(sorted(unknown))}")
    if chosen.seeds < 1:
        parser.error("give at least one seed")
    print(f"{'':22}{'seed':>5}{'status':>15}{'delta-v m/s':>13}{'NEES':>7}{'s':>7}{'MB':>7}")
    flights = []
    for name in chosen.names or MISSIONS:
        for seed in range(1, chosen.seeds + 1):
            flights.append(each := _in_its_own_process(name, seed, chosen.limit))
            figures = f"{each.delta_v_m_s:13.4g}{each.mean_nees:7.1f}"
            cost = f"{each.seconds:7.1f}{each.peak_mb:7.0f}"
            print(f"{name:22}{seed:5}{each.status:>15}{figures}{cost}", flush=True)
    good = sum(each.status == "ok" for each in flights)
    median_s = statistics.median(each.seconds for each in flights)
    print(f"{good} of {len(flights)} are ok; the median flight takes {median_s:.1f} s")
    is_light = all(each.seconds < _MOST_S and each.peak_mb < _MOST_MB for each in flights)
    return int(not (is_light and median_s < _MEDIAN_S and good >= _LEAST_OK * len(flights)))


def _in_its_own_process(name: str, seed: int, limit_s: float) -> Flown:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_fly, (name, seed)).get(limit_s)
        except multiprocessing.TimeoutError:
            return Flown("unfinished", float("nan"), float("nan"), limit_s, float("nan"))


def _fly(name: str, seed: int) -> Flown:
    began = time.perf_counter()
    scenario = load_scenario(MISSIONS[name])
    flight = replace(scenario, noise=replace(scenario.noise, seed=seed)).run()
    return Flown(
        flight.status,
        float("nan") if flight.delta_v_m_s is None else flight.delta_v_m_s,
        flight.navigation.mean_nees if flight.navigation else float("nan"),
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
