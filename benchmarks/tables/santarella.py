"""Santarella's 96-hour validation (section 4.1), and his transfer in very low orbit (4.2)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.models import coast_rtn, model_error_m
from benchmarks.tables.rows import Computed
from dynamics import Environment, Orbit, RoeStates, Spacecraft, drift_free, state_rtn_to_roe
from dynamics.arrays import Array
from guidance import Flight, Reconfiguration, Scenario, load_scenario, make_controller, simulate
from guidance.control.supervised import Supervised

_ARRIVED_ORBITS = 3.5
_SETTLED_M = 5.0  # about 2% of the change
_DAY_S = 86_400
_CONDITIONS = {"(i)": "elliptic", "(ii)": "energy", "(iii)": "quasi-periodic"}
_COAST_S, _COAST_STEP_S = 4 * _DAY_S, 120


def results() -> Iterator[Computed]:
    yield from _validation()
    tracking = load_scenario("vleo-tracking")
    fuel = _transfer(load_scenario("vleo-fuel"))
    for key, value in _transfer(tracking).items():
        yield Computed(*key, value, {"Fuel-optimal MPC": fuel.get(key)})
    yield from _after_a_day(tracking)


def _validation() -> Iterator[Computed]:
    """Coast from equations 4.1 and 4.2 under J2, in the truth and by the relative equations."""
    chief, j2, craft = Orbit(8e6, 0.1, 63.4349, 0, 45), Environment(), Spacecraft(20)
    times_s = np.arange(0.0, _COAST_S + 1, _COAST_STEP_S)
    first, last = times_s <= chief.period_s, times_s >= _COAST_S - chief.period_s
    for case, velocities in _CONDITIONS.items():
        start = drift_free([500, 0, 1000, 0, 0, 0], velocities).rtn(chief.eci)
        flown = coast_rtn(chief, start, times_s, j2, craft)
        before, after = (np.abs(flown[0, orbit, :3]).max(axis=0) for orbit in (first, last))
        beside = {f"{axis} reach, m": after[k] for k, axis in enumerate("RTN")}
        beside |= {"T growth, m": after[1] - before[1], "N growth, m": after[2] - before[2]}
        error_m = model_error_m("j2", chief, flown, times_s, j2, craft)
        yield Computed("4.1", f"{case} `{velocities}`: `j2` model's error, m", error_m, beside)


def _transfer(scenario: Scenario) -> dict[tuple[str, str], float]:
    flight, controller = _flown(scenario, scenario.problem)
    if flight.status != "ok" or flight.track is None:
        return {}
    errors = np.abs(_roe_errors_m(flight))
    orbits = flight.track.times_s / flight.problem.chief.period_s
    held = errors[orbits >= _ARRIVED_ORBITS].max(axis=0)
    solves_ms = 1e3 * np.array([timing.step_s for timing in controller.timings])
    mean, sigma = solves_ms.mean(), solves_ms.std(ddof=1)
    return {
        ("4.2.2", "arrival, orbits"): orbits[errors[:, 5] > _SETTLED_M].max(),
        ("4.2.2", "worst ix error after 3.5 orbits, m"): held[4],
        ("4.2.2", "worst iy error after 3.5 orbits, m"): held[5],
        ("", "delta-v, m/s"): float(flight.track.delta_v_m_s.sum()),
        ("4.4", "mean solve, ms"): mean,
        ("4.4", "standard deviation, ms"): sigma,
        ("4.4", "mean + 3 sigma, ms"): mean + 3 * sigma,
        ("4.4", "worst solve, ms"): solves_ms.max(),
    }


def _after_a_day(scenario: Scenario) -> Iterator[Computed]:
    problem = scenario.problem
    steps = round(problem.steps * _DAY_S / problem.duration_s)
    flight, _ = _flown(scenario, replace(problem, duration_s=_DAY_S, steps=steps))
    # The drift takes the deputy past its tolerance, as it does in the thesis.
    if flight.status in ("ok", "missed") and flight.track is not None:
        last_orbit = flight.track.times_s >= _DAY_S - problem.chief.period_s
        errors = np.abs(_roe_errors_m(flight)[last_orbit].mean(axis=0))
        yield Computed("4.2.2", "ex error after a day, m", errors[2])
        yield Computed("4.2.2", "ey error after a day, m", errors[3])


def _flown(scenario: Scenario, problem: Reconfiguration) -> tuple[Flight, Supervised]:
    controller = make_controller(problem, scenario.method, **scenario.options)
    assert isinstance(controller, Supervised)
    return simulate(problem, controller, noise=scenario.noise), controller


def _roe_errors_m(flight: Flight) -> Array:
    track, target = flight.track, flight.problem.slots
    assert track is not None
    assert isinstance(target, RoeStates)
    roe = state_rtn_to_roe(track.chief_eci, track.states_rtn[0], elements=target.elements)
    return roe * flight.problem.chief.a_m - target.rows[0]
