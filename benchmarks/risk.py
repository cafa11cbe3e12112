"""The stated risk beside the share of flights that break a limit, and what it costs in fuel."""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from dynamics import DeepSpace, Environment, Orbit, Spacecraft
from guidance import (
    Dispersion,
    KeepOut,
    Noise,
    Obstacle,
    Reconfiguration,
    Scenario,
    disperse,
    load_scenario,
)
from guidance.constraints.corridor import Corridor
from guidance.constraints.speed_limit import SpeedLimit

_LOW = Orbit(a_m=6_878_137, e=0.001, i_deg=51.6)
_CRAFT = Spacecraft(20, max_thrust_n=1, isp_s=70)
_START = Dispersion(initial_position_m=1, initial_velocity_m_s=0.005, thrust_percent=0.5)
_GNSS = Noise(position_noise_m=1, velocity_noise_m_s=0.01, thrust_noise_n=0.01)


def _at_rest(*places: Sequence[float]) -> list[list[float]]:
    return [[*place, 0, 0, 0] for place in places]


def _problem(chief: Orbit = _LOW, craft: Spacecraft = _CRAFT, **changes: Any) -> Reconfiguration:
    """By default, two deputies trade places head-on."""
    ends = _at_rest((0, 200, -150), (0, 200, 150))
    stated = {"initial": ends, "target": ends[::-1], "duration_s": 400, "steps": 8}
    limits = {"keep_out_m": 20, "tolerance_m": 100}
    return Reconfiguration(chief, craft, **stated | limits | changes)


def cases() -> Iterator[tuple[str, Scenario, float, int]]:
    """Yield a name, a scenario, its risk, and enough samples to expect a few breaches."""
    swap = replace(load_scenario("swap-6").problem, steps=10, tolerance_m=50)
    yield "Six swap", Scenario(swap, dispersion=_START), 0.1, 500
    yield "Six swap, decentralized", Scenario(swap, "decentralized", dispersion=_START), 0.03, 700
    burns = Noise(thrust_pointing_deg=0.5, thrust_noise_n=0.003)
    errors = Dispersion(thrust_percent=1, mass_percent=1)
    yield (
        "Head-on, thrust errors",
        Scenario(_problem(steps=5), noise=burns, dispersion=errors),
        0.001,
        4000,
    )
    eccentric = _problem(Orbit(24e6, e=0.7, i_deg=63), duration_s=900, steps=4)
    yield "Impulses at e = 0.7", Scenario(eccentric, "impulsive", dispersion=_START), 0.01, 1200
    one = {"initial": _at_rest((0, -200, 0)), "target": _at_rest((0, 200, 0)), "keep_out_m": 0}
    rocks = [Obstacle((3, -40, 0), 30), Obstacle((-20, 70, 10), 25)]
    deep = _problem(DeepSpace(), obstacles=rocks, virtual_chief=True, steps=6, **one)
    yield "Obstacles in deep space", Scenario(deep, noise=Noise(thrust_bias_n=2e-3)), 0.05, 600
    swing = {"initial": [[0, 100, 0, 0, 0, 0.2]], "target": [[0, 100, 0, 0, 0, -0.2]]}
    ranged = _problem(duration_s=2800, steps=6, max_distance_m=170, **swing)
    slight = Dispersion(initial_position_m=0.2, initial_velocity_m_s=5e-4, thrust_percent=0.5)
    yield "Range limit", Scenario(ranged, dispersion=slight), 0.05, 500
    approach = {"initial": _at_rest((0, -300, 0)), "target": _at_rest((0, -80, 0)), "steps": 6}
    limits = [Corridor([0, -1, 0], 6), SpeedLimit(0.45)]
    guided = _problem(duration_s=700, constraints=limits, **approach)
    errors = Dispersion(initial_position_m=0.5, initial_velocity_m_s=2e-3, thrust_percent=0.5)
    yield "Corridor and speed limit", Scenario(guided, dispersion=errors), 0.1, 300
    air = Environment(
        atmosphere="exponential", density_kg_m3=2e-11, reference_altitude_m=3e5, scale_height_m=5e4
    )
    shell = [KeepOut(semi_axes_m=(130, 150, 130))]
    low = Orbit(6_678_137), replace(_CRAFT, drag_area_m2=0.1)
    dragged = _problem(*low, duration_s=2700, steps=6, environment=air, constraints=shell, **one)
    errors = Dispersion(drag_coefficient_percent=10, area_percent=5)
    yield "Ellipsoid, equatorial drag", Scenario(dragged, dispersion=errors), 0.01, 1000
    drifting = replace(load_scenario("passive-approach").problem, steps=8, tolerance_m=100)
    yield (
        "Passive safety",
        Scenario(drifting, dispersion=replace(slight, initial_velocity_m_s=2e-4)),
        0.05,
        400,
    )
    ends = _at_rest((-18_200, 5e5, -150), (-18_200, 5e5, 150))
    far = _problem(craft=replace(_CRAFT, thrust_frame="own"), initial=ends, target=ends[::-1])
    yield "500 km from the chief", Scenario(far, dispersion=_START), 0.02, 800
    options = {"replan_steps": 3}
    looped = Scenario(_problem(steps=12), "closed-loop", options=options, dispersion=_START)
    yield "Closed loop, GNSS", replace(looped, noise=_GNSS), 0.1, 100
    radar = Noise(range_noise_m=0.1, bearing_noise_deg=0.5, thrust_noise_n=0.01)
    blind = replace(radar, range_bearing_outages_s=[(100, 200)])
    yield "Fuel MPC, GNSS", replace(looped, method="mpc", options={}, noise=_GNSS), 0.1, 40
    yield "Closed loop, bearings, outage", replace(looped, noise=blind), 0.1, 100


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks risk", description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the samples")
    parser.add_argument("--only", default="", help="a part of the problems' names")
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args(arguments)
    print(
        "| Problem | Stated | Predicted | Measured | 95% interval | Flights | Without | More fuel |"
    )
    print("| --- |" + " ---: |" * 7)
    is_over = False
    for name, plain, risk, samples in cases():
        if given.only not in name:
            continue
        careful = replace(plain, problem=replace(plain.problem, risk=risk))
        count = max(round(samples * given.scale), 2)
        flown = disperse(careful, samples=count, workers=given.workers)
        if not (flown.samples and flown.prediction):
            print(f"| {name} | {flown.message} |")
            is_over = True
            continue
        bold = disperse(plain, samples=min(count, 40), workers=given.workers)
        share, fuel = (
            flown.unsafe,
            [each.percentile("delta_v_m_s", 50) or 0 for each in (flown, bold)],
        )
        is_over |= share.low > risk
        cells = [
            f"{100 * each:.2g}%".replace("1e+02", "100")
            for each in (risk, flown.prediction.risk, share.share or 0)
        ]
        cells += [f"{100 * share.low:.2g} to {100 * share.high:.2g}%", f"{count:,}"]
        cells += [f"{bold.unsafe.share or 0:.0%}", f"{fuel[0] / fuel[1] - 1:.1%}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    return int(is_over)
