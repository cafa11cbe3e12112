"""Azkarate's coupled control: the exact claims of chapters 2 to 4, and the tests on the ISS."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import DeepSpace, Spacecraft
from guidance import Flight, Noise, Reconfiguration, simulate
from guidance.coupled import (
    Lqr,
    PhasePlane,
    RelativeStates,
    Trajectory,
    circle,
    relative_error_m,
    spiral,
)

_CRAFT = Spacecraft(4.3, max_thrust_n=0.02, isp_s=40)
_PUSH_N = 2e-3
_MOVE_M, _FUEL_WEIGHT_S2_M, _MOVE_STEP_S = 0.4, 100.0, 0.05


def results() -> Iterator[Computed]:
    yield from _exact_claims()
    yield from _switch_times()
    yield from _iss_tests()


def _iss_tests() -> Iterator[Computed]:
    noise = Noise(thrust_noise_n=_PUSH_N, position_noise_m=2e-3, velocity_noise_m_s=2e-4)
    widening = spiral(2, 0.3, 180, 0.2 / 180)  # section 3.5.1
    tests = {
        "circle, coupled": (circle(2, 0.4, 180), 0),
        "circle, independent": (circle(3, 0.4, 180), 1),
        "spiral, coupled": (widening, 0),
        "spiral, independent": (widening, 1),
    }
    for name, (path, weight) in tests.items():
        flight = _followed(path, noise, centroid_weight=weight)
        error_mm = 1e3 * relative_error_m(flight, path).mean()
        yield Computed("3.8.1", f"{name}: Mean error, mm", error_mm)
        yield Computed("3.8.1", f"{name}: Fuel, g", 1e3 * flight.track.propellant_kg.mean())


def _circle(count: int, noise: Noise | None = None, **options: Any) -> Flight:
    return _followed(circle(count, 0.4, 180), noise, **options)


def _followed(path: Trajectory, noise: Noise | None, **options: Any) -> Flight:
    problem = _problem(path.at(0), path.at(180), 180, 180)
    return simulate(problem, Lqr(problem, path, **options), noise=noise)


def _problem(initial: object, target: object, duration_s: float, steps: int) -> Reconfiguration:
    return Reconfiguration(
        DeepSpace(), _CRAFT, initial=initial, target=target, duration_s=duration_s, steps=steps,
        tolerance_m=0.02, virtual_chief=True,
    )  # fmt: skip


def _exact_claims() -> Iterator[Computed]:
    calm, common = _circle(2).delta_v_m_s, Noise(disturbance_rtn_n=[0, 0, _PUSH_N])
    coupled, independent = (
        100 * (_circle(2, common, centroid_weight=weight).delta_v_m_s / calm - 1)
        for weight in (0, 1)
    )
    name = "extra fuel under a common disturbance, %"
    yield Computed("2.2.2", name, coupled, {"Independent": independent})
    uneven = Noise(disturbance_rtn_n=_PUSH_N * np.eye(3))
    every, fewest = (
        _circle(3, uneven, pairs=pairs).track.thrust_rtn_n for pairs in (None, [(0, 1), (1, 2)])
    )
    change_n = np.abs(every - fewest).max()
    yield Computed("4.1", "largest change of a command with N - 1 pairs, N", change_n)
    saving = 100 * (1 - _circle(2, failures_s={1: 0}).delta_v_m_s / calm)
    yield Computed("4.2", "fuel saved when one of two fails, %", saving)


def _switch_times() -> Iterator[Computed]:
    """Measure the times in a phase-plane flight, which does not use the formulas for them."""
    ends = (RelativeStates(np.outer([0, gap], np.eye(6)[0])) for gap in (0.4, 0.4 + _MOVE_M))
    problem = _problem(*ends, 20, round(20 / _MOVE_STEP_S))
    controller = PhasePlane(problem, fuel_weight_s2_m=_FUEL_WEIGHT_S2_M)
    track = simulate(problem, controller).track
    moving = track.times_s[:-1] < controller.arrival_s
    duty = track.thrust_rtn_n[1, moving, 0] / _CRAFT.max_thrust_n
    yield Computed("3.56", "end of the first burn, s", duty[duty > 0].sum() * _MOVE_STEP_S)
    yield Computed("3.56", "final time, s", controller.arrival_s)
