"""Each model's error against the truth, by eccentricity, separation and duration."""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from dynamics import (
    Environment,
    Orbit,
    Spacecraft,
    periodic,
    state_eci_to_rtn,
    state_rtn_to_eci,
)
from dynamics.arrays import Array
from dynamics.constants import EARTH_RADIUS
from dynamics.models import MODELS
from dynamics.spacecraft import Fleet
from dynamics.truth import Propagator

ECCENTRICITIES = (0.001, 0.01, 0.1, 0.5)
SEPARATIONS_M = (100, 1000, 10_000)
ORBITS = (1, 15)
NAMES = ("hcw", "yamanaka-ankersen", "roe", "j2")
TRUTHS = (
    Environment(),
    Environment(gravity="jgm3", atmosphere="harris-priester", solar_pressure=True, sun_moon=True),
)
_CRAFT = Spacecraft(mass_kg=20, drag_area_m2=0.1, srp_area_m2=0.1)
_SAMPLES_PER_ORBIT = 24


def errors_m(e: float, separation_m: float, orbits: int, environment: Environment) -> list[float]:
    """Return each model's largest position error while four deputies coast."""
    chief = Orbit((EARTH_RADIUS + 600e3) / (1 - e), e, i_deg=97, raan_deg=270, argp_deg=70)
    start = periodic(4, separation_m, 1.0, velocities="j2-energy").rtn(chief.eci)
    times = np.linspace(0, orbits * chief.period_s, orbits * _SAMPLES_PER_ORBIT + 1)
    flown = coast_rtn(chief, start, times, environment, _CRAFT)
    return [model_error_m(name, chief, flown, times, environment, _CRAFT) for name in NAMES]


def model_error_m(
    name: str,
    chief: Orbit,
    flown: Array,
    times_s: Array,
    environment: Environment,
    craft: Spacecraft,
) -> float:
    """Return a model's largest position error along coasts that `coast_rtn` has flown."""
    fleet, idle = Fleet.of([craft] * len(flown)), np.zeros((len(flown), len(times_s) - 1, 3))
    model = MODELS[name](chief, environment, craft)
    response = model.discretize(times_s)
    believed = model.fly(response, fleet, flown[:, 0].copy(), idle)[:, response.grid.edge_nodes]
    return float(np.linalg.norm((believed - flown)[..., :3], axis=-1).max())


def coast_rtn(
    chief: Orbit, start_rtn: Array, times_s: Array, environment: Environment, craft: Spacecraft
) -> Array:
    """Return the deputies' RTN states in the truth, (deputies, times, 6), from time zero."""
    states = [np.vstack([chief.eci, state_rtn_to_eci(chief.eci, start_rtn)])]
    truth = Propagator(states[0], [craft] * len(states[0]), environment)
    states += [truth.advance(time).states_eci[-1] for time in times_s[1:]]
    bodies = np.stack(states, axis=1)
    return state_eci_to_rtn(bodies[0], bodies[1:])


def figure(value: float) -> str:
    """Return two significant digits, down to a thousandth."""
    return "<0.001" if value < 1e-3 else f"{float(f'{value:.2g}'):,.10g}"


def table() -> Iterator[str]:
    yield "| e | Separation, m | Orbits | " + " | ".join(f"`{name}`" for name in NAMES) + " |"
    yield "|" + " ---: |" * (3 + len(NAMES))
    for e, separation, orbits in product(ECCENTRICITIES, SEPARATIONS_M, ORBITS):
        errors = zip(*(errors_m(e, separation, orbits, truth) for truth in TRUTHS), strict=True)
        cells = " | ".join(f"{figure(full)} ({figure(j2)})" for j2, full in errors)
        yield f"| {e:g} | {separation:,} | {orbits} | {cells} |"


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks models", description=__doc__)
    parser.parse_args(arguments)
    print("Largest position error in metres under all forces (and under J2 alone).\n")
    for line in table():
        print(line, flush=True)
    return 0
