"""The truth's accuracy on several orbits, and its speed beside brahe."""

import argparse
import os
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from dynamics import Environment, Orbit, Spacecraft, helix, state_rtn_to_eci
from dynamics.arrays import Array
from dynamics.errors import InputError, import_extra
from dynamics.spacecraft import Fleet
from dynamics.truth import Propagator
from dynamics.truth.field import ForceField
from dynamics.truth.forces import add_natural

DAY_S = 86400.0
GRAVITY = Environment(gravity="jgm3", degree=21, epoch=datetime(2023, 1, 15, tzinfo=UTC))
NO_DRAG = replace(GRAVITY, sun_moon=True, solar_pressure=True)
FULL = replace(NO_DRAG, atmosphere="harris-priester", bulge_exponent=6)
CRAFTS = [
    Spacecraft(100, drag_area_m2=1.0, srp_area_m2=1.0),
    Spacecraft(80, drag_area_m2=0.96, srp_area_m2=0.96),
]
ORBITS = {
    "570 km, sun-synchronous": Orbit(6_947_610, 0.01, 97, 270, 70),
    "350 km": Orbit(6_728_137, 0.001, 51.6, 20),
    "e = 0.3": Orbit(9_700_000, 0.3, 30, 110, 40),
    "circular, equatorial": Orbit(6_878_137),
    "e = 0.74": Orbit(26_560_000, 0.74, 63.4, 110, 270),
    "GEO": Orbit(42_164_170),
}
CHIEF_M, RELATIVE_M = 1.0, 0.05
"""The integration error after a day that both sides must meet in the comparison of speed."""


def start_of(chief: Orbit) -> Array:
    return np.vstack([chief.eci, state_rtn_to_eci(chief.eci, helix(1, 500, 300).rtn(chief.eci))])


def errors_m(states: Array, reference: Array) -> tuple[float, float]:
    """Return the error of the chief's position, and of the deputy's relative to it."""
    chief, deputy = (states - reference)[:, :3]
    return float(np.linalg.norm(chief)), float(np.linalg.norm(deputy - chief))


def ours(start: Array, environment: Environment, span_s: float, **options: float) -> Array:
    truth = Propagator(start, CRAFTS, environment, **options)
    truth.advance(span_s)
    return truth.states_eci


def by_scipy(start: Array, environment: Environment, span_s: float) -> Array:
    """Integrate the same forces in adaptive steps, too short to need any care at their edges."""
    fleet = Fleet.of(CRAFTS)
    field, bodies = ForceField(environment, fleet), np.column_stack([start, fleet.mass_kg])
    sky = field.sky(0.0, span_s, bodies)

    def rates(time_s: float, flat: Array) -> Array:
        bodies[:, :6], out = flat.reshape(-1, 6), np.zeros((len(bodies), 6))
        out[:, :3] = bodies[:, 3:6]
        add_natural(float(time_s), bodies, field.forces, sky, out)
        return out.ravel()

    options = {"t_eval": [span_s], "max_step": 3.0, "rtol": 3e-14, "atol": 1e-12}
    return solve_ivp(rates, (0, span_s), start.ravel(), "DOP853", **options).y.reshape(-1, 6)


class Brahe:
    """brahe with the same field and spacecraft, zero Earth-orientation data, and no downloads."""

    def __init__(self) -> None:
        os.environ["BRAHE_NETWORK_MODE"] = "offline"
        self.lib = lib = import_extra("brahe", "benchmark", "benchmark", "truth")
        lib.set_global_eop_provider_from_static_provider(lib.StaticEOPProvider.from_zero())
        self.epoch = lib.Epoch.from_datetime(2023, 1, 15, 0, 0, 0.0, 0.0, lib.TimeSystem.UTC)

    def forces(self, degree: int, everything: bool) -> object:
        lib, slot = self.lib, self.lib.ParameterSource.parameter_index
        field = lib.GravityConfiguration.spherical_harmonic(
            degree, degree, lib.GravityModelType.JGM3
        )
        if not everything:
            return lib.ForceModelConfig(gravity=field)
        analytic, bodies = lib.EphemerisSource.LowPrecision, (lib.ThirdBody.SUN, lib.ThirdBody.MOON)
        return lib.ForceModelConfig(
            gravity=field,
            drag=lib.DragConfiguration(lib.AtmosphericModel.HARRIS_PRIESTER, slot(1), slot(2)),
            srp=lib.SolarRadiationPressureConfiguration(slot(3), slot(4), lib.EclipseModel.CONICAL),
            third_body=[lib.ThirdBodyConfiguration(body, analytic) for body in bodies],
            mass=slot(0),
        )

    def settings(self, method: str, tolerance: float, max_step_s: float) -> object:
        settings = self.lib.NumericalPropagationConfig.with_method(
            getattr(self.lib.IntegrationMethod, method)
        )
        settings = settings.with_rel_tol(tolerance).with_abs_tol(1e3 * tolerance)
        return settings.with_initial_step(max_step_s).with_max_step(max_step_s)

    def fly(self, start: Array, forces: object, settings: object, span_s: float) -> Array:
        ends = []
        for state, craft in zip(start, CRAFTS, strict=True):
            values = np.array([craft.mass_kg, craft.drag_area_m2, 2.2, craft.srp_area_m2, 1.3])
            flight = self.lib.NumericalOrbitPropagator(self.epoch, state, settings, forces, values)
            flight.propagate_to(self.epoch + span_s)
            ends.append(flight.current_state())
        return np.array(ends)


def seconds(run: Callable[[], object], repeats: int) -> float:
    """Return the least CPU time of three trials, per call."""
    trials = []
    for _ in range(3):
        began = time.process_time()
        for _ in range(repeats):
            run()
        trials.append((time.process_time() - began) / repeats)
    return min(trials)


def show_accuracy() -> None:
    brahe = Brahe()
    tight = brahe.settings("RKF78", 1e-14, 20.0)
    msis = replace(NO_DRAG, atmosphere="msis", f107_sfu=150, ap=15)
    print("Difference after a day in mm: chief / relative position\n")
    print("| Orbit | brahe, degree 21 | brahe, degree 70 | SciPy, all forces | ", end="")
    print("Steps / 10, no drag | Steps / 10, all forces | Restarts each 15 s, MSIS |")
    print("| --- " * 7 + "|")
    for name, chief in ORBITS.items():
        start, fields = start_of(chief), (GRAVITY, replace(GRAVITY, degree=70))
        pairs = [(e, brahe.fly(start, brahe.forces(e.degree, False), tight, DAY_S)) for e in fields]
        pairs.append((FULL, by_scipy(start, FULL, DAY_S)))
        pairs += [(each, ours(start, each, DAY_S, step_rad=0.005)) for each in (NO_DRAG, FULL)]
        often = Propagator(start, CRAFTS, msis)
        for until_s in np.arange(15.0, DAY_S + 1, 15.0):
            often.advance(until_s)
        pairs.append((msis, often.states_eci))
        found = (errors_m(ours(start, each, DAY_S), reference) for each, reference in pairs)
        cells = " | ".join(f"{1e3 * chief:.2f} / {1e3 * relative:.2f}" for chief, relative in found)
        print(f"| {name} | {cells} |", flush=True)


def show_speed() -> bool:
    """Time both on all forces. brahe gets its fastest setting that is accurate enough."""
    brahe, start = Brahe(), start_of(ORBITS["570 km, sun-synchronous"])
    forces = brahe.forces(21, True)
    converged = brahe.fly(start, forces, brahe.settings("RKF78", 1e-14, 8.0), DAY_S)
    fit = []
    for method in ("RKF78", "RKN1210", "DP54"):
        for tolerance in (1e-10, 1e-11, 1e-12, 1e-13, 1e-14):
            settings, began = brahe.settings(method, tolerance, 120.0), time.process_time()
            errors = errors_m(brahe.fly(start, forces, settings, DAY_S), converged)
            if errors[0] <= CHIEF_M and errors[1] <= RELATIVE_M:
                fit.append((time.process_time() - began, (method, tolerance), settings, errors))
                break
    _, choice, settings, their_errors = min(fit, key=lambda each: each[0])
    our_errors = errors_m(ours(start, FULL, DAY_S), ours(start, FULL, DAY_S, step_rad=0.003))
    print("brahe: {}, tolerance {:g}".format(*choice))
    for name, (chief, relative) in (("brahe", their_errors), ("ours", our_errors)):
        print(f"Integration error, {name}: chief {chief:.1e} m, relative {relative:.1e} m")
    print("\n| Two spacecraft, all forces | Ours, ms | brahe, ms | Ratio |\n" + "| --- " * 4 + "|")
    ratios = []
    for name, span_s, repeats in (("A day", DAY_S, 1), ("A restart of 10 s", 10.0, 200)):
        mine = seconds(partial(ours, start, FULL, span_s), repeats)
        theirs = seconds(partial(brahe.fly, start, forces, settings, span_s), repeats)
        ratios.append(theirs / mine)
        print(f"| {name} | {1e3 * mine:.3g} | {1e3 * theirs:.3g} | {theirs / mine:.1f} |")
    return min(ratios) > 1


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks truth", description=__doc__)
    parser.add_argument("part", nargs="?", choices=("speed", "accuracy"), default="speed")
    part = parser.parse_args(arguments).part
    try:
        if part == "speed":
            return 0 if show_speed() else 1
        show_accuracy()
    except InputError as error:
        parser.error(str(error))
    return 0
