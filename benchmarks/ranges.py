"""Plans problems that are known to have a plan, from 10 m to half an orbit and minutes to a week.

Each is made by flying random commands through the truth, so their delta-v is an upper bound.
"""

import argparse
import math
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np

from dynamics import Environment, Orbit, Spacecraft, state_eci_to_rtn
from guidance import Flight, Plan, Reconfiguration, Scenario, verify

_ORBITS = [(6.9e6, 0.0), (7.1e6, 0.002), (7.5e6, 0.05), (1.2e7, 0.3), (2.6e7, 0.7), (42_164e3, 0.0)]
_WEEK_S = 7 * 86_400


def known_transfer(seed: int) -> tuple[Reconfiguration, float]:
    """Return a problem, and the delta-v of some commands that solve it."""
    rng = np.random.default_rng(seed)

    def spread(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    a_m, e = _ORBITS[rng.integers(len(_ORBITS))]
    chief = Orbit(a_m, e, rng.choice([0.0, 28.5, 63.4, 98.0, 180.0]), *rng.uniform(0, 360, 3))
    duration_s, apart_m = spread(180, _WEEK_S), spread(10, math.pi * a_m)
    ahead_s = rng.choice([-1, 1]) * apart_m / chief.circular_speed_m_s
    offset = (
        rng.normal(size=6) * min(apart_m, 5e3) * np.repeat([0.3, 0.3 * chief.mean_motion_rad_s], 3)
    )
    start = state_eci_to_rtn(chief.eci, chief.eci_at(ahead_s)) + offset
    steps = min(max(math.ceil(12 * duration_s / chief.period_s), 20), 600)
    # Enough to change the separation by its own size, within what a formation's tank holds.
    delta_v = min(spread(0.1, 1) * apart_m / duration_s, 30.0)
    axes = rng.choice(["RTN", "RTN", "TN", "RT"])
    commands = rng.normal(size=(1, steps, 3)) * [axis in axes for axis in "RTN"]
    commands *= (rng.permutation(steps) < rng.integers(3, steps))[:, None]
    commands *= delta_v * 50 * steps / duration_s / np.linalg.norm(commands, axis=2).sum()
    craft = Spacecraft(
        50,
        max_thrust_n=np.linalg.norm(commands, axis=2).max() * spread(1.05, 10),
        isp_s=200,
        axes=str(axes),
        thrusters=str(rng.choice(["single", "per-axis"])),
        thrust_frame=str(rng.choice(["chief", "own"])),
    )
    problem = Reconfiguration(
        chief,
        craft,
        initial=start,
        duration_s=duration_s,
        steps=steps,
        environment=Environment(gravity=str(rng.choice(["j2", "j2", "point-mass"]))),
    )
    flown = verify(
        Plan(problem=problem, method="given", status="ok", slots=(None,), thrust_rtn_n=commands)
    )
    return replace(problem, target=flown.track.states_rtn[:, -1]), flown.delta_v_m_s


def judge(seed: int, method: str = "centralized") -> tuple[str, Flight]:
    """Return "ok", or what is wrong with the plan of this seed's problem."""
    problem, known_m_s = known_transfer(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        flight = Scenario(problem, method).run()
    if flight.status != "ok":
        return str(flight.status), flight
    # The planner settles its fuel to about 0.02%, and arrives to a millimetre.
    allowed = known_m_s * (1 + 1e-3) + 1e-6
    if (flight.delta_v_continuous_bound_m_s or 0) > allowed:
        return "bound above the known plan", flight
    return "ok" if flight.delta_v_m_s <= allowed else "dearer than the known plan", flight


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks ranges", description=__doc__)
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--method", default="centralized")
    given, counts = parser.parse_args(arguments), Counter()
    for seed in range(given.first_seed, given.first_seed + given.problems):
        verdict, flight = judge(seed, given.method)
        counts[verdict] += 1
        if verdict != "ok":
            print(f"seed {seed}: {verdict}: {flight.message}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(set(counts) != {"ok"})
