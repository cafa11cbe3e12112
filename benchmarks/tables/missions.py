"""Variants of the bundled missions, as flown in the truth."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from benchmarks.tables.rows import Computed
from guidance import Flight, Noise, Reconfiguration, load_scenario, make_controller, plan, simulate

_VLEO: dict[str, dict[str, Any]] = {
    "Air half as dense as believed": {"air": 0.5},
    "Air twice as dense": {"air": 2.0},
    "Sensor noise of 1 m and 1 mm/s": {"noise": Noise(position_noise_m=1, velocity_noise_m_s=1e-3)},
    "Thrust noise and bias of 10 µN": {"noise": Noise(thrust_noise_n=1e-5, thrust_bias_n=1e-5)},
    "The `hcw` model": {"model": "hcw"},
}
_SLEWS_DEG_S = (None, 0.1, 0.08, 0.07)


def results() -> Iterator[Computed]:
    yield from _station_keeping()
    yield from _slews()


def _station_keeping() -> Iterator[Computed]:
    for case, changes in _VLEO.items():
        flight = _vleo_fuel(**changes)
        if flight.status == "ok":
            error_m = flight.problem.tolerance_m - margin(flight, "station-keeping")
            yield Computed("", f"{case}: Delta-v, m/s", flight.delta_v_m_s, {"Error, m": error_m})


def _vleo_fuel(air: float = 1.0, noise: Noise | None = None, **options: Any) -> Flight:
    scenario = load_scenario("vleo-fuel")
    controller = make_controller(scenario.problem, "mpc", **{**scenario.options, **options})
    return simulate(in_denser_air(scenario.problem, air), controller, noise=noise)


def in_denser_air(problem: Reconfiguration, factor: float) -> Reconfiguration:
    world = problem.environment
    assert world.density_kg_m3 is not None
    return replace(problem, environment=replace(world, density_kg_m3=factor * world.density_kg_m3))


def _slews() -> Iterator[Computed]:
    problem = load_scenario("elliptic-resize").problem
    for rate in _SLEWS_DEG_S:
        craft = replace(problem.deputies[0], max_slew_deg_s=rate)
        planned = plan(replace(problem, spacecraft=craft))
        if planned.status == "ok":
            yield Computed("", f"Delta-v, m/s: {rate or 'No limit'}", planned.delta_v_m_s)


def margin(flight: Flight, kind: str) -> float:
    return next(each.margin for each in flight.constraints if each.type == kind)
