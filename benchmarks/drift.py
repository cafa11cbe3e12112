"""Along-track drift of Apa's four configurations over 80 orbits, for each choice of velocities."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks.models import TRUTHS, coast_rtn, figure
from dynamics import (
    Environment,
    Formation,
    Orbit,
    Spacecraft,
    cartwheel,
    cartwheel_pendulum,
    helix,
    pendulum,
)
from dynamics.formations.velocities import CONDITIONS

# Apa, Tables 5.1 to 5.5.
CHIEF = Orbit(a_m=6_947_610, e=0.01, i_deg=97, raan_deg=270, argp_deg=70)
CONFIGURATIONS: dict[str, Callable[..., Formation]] = {
    "cartwheel": partial(cartwheel, 10, 100, 9),
    "pendulum": partial(pendulum, 10, 250, 200, 9),
    "cartwheel-pendulum": partial(cartwheel_pendulum, 650, 450, 350, 90),
    "helix": partial(helix, 6, 650, 450, 9),
}
ORBITS = 80
_CRAFT = Spacecraft(mass_kg=20, drag_area_m2=0.1, srp_area_m2=0.1)
_SAMPLES_PER_ORBIT = 12
_LEAST_GAIN = {"cartwheel": 10, "helix": 10}


def drift_m_per_orbit(
    formation: Formation, environment: Environment, chief: Orbit = CHIEF, orbits: int = ORBITS
) -> float:
    """Return the worst deputy's drift: the slope of a line through its along-track position."""
    turns = np.linspace(0, orbits, orbits * _SAMPLES_PER_ORBIT + 1)
    paths = coast_rtn(chief, formation.rtn(chief.eci), turns * chief.period_s, environment, _CRAFT)
    # A window that fades out at both ends keeps the swing of each orbit out of the slope.
    slopes = np.polyfit(turns, paths[..., 1].T, 1, w=np.hanning(len(turns)))[0]
    return float(np.abs(slopes).max())


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks drift", description=__doc__)
    parser.parse_args(arguments)
    print("Worst along-track drift in metres per orbit.\n")
    names = " | ".join(f"`{name}`" for name in CONDITIONS)
    print(f"| Truth | Configuration | {names} | `hcw` over `j2-energy` |")
    print("| --- | --- |" + " ---: |" * (len(CONDITIONS) + 1))
    short = False
    for truth, environment in zip(("J2", "all forces"), TRUTHS, strict=True):
        for name, shape in CONFIGURATIONS.items():
            drifts = {
                each: drift_m_per_orbit(shape(velocities=each), environment) for each in CONDITIONS
            }
            gain = drifts["hcw"] / drifts["j2-energy"]
            short |= gain < _LEAST_GAIN.get(name, 0)
            cells = " | ".join(map(figure, [*drifts.values(), gain]))
            print(f"| {truth} | {name} | {cells} |", flush=True)
    if short:
        print("\nJ2 energy matching did not cut the cartwheel's and the helix's drift tenfold.")
    return int(short)
