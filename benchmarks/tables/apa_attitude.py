"""Apa's turn to the Earth during the drift correction (section 7.2), and analytic slews."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import DeepSpace
from guidance import load_scenario, plan
from guidance.attitude import (
    Attitude,
    AttitudeNoise,
    ClosedLoopSlew,
    PdPointing,
    RigidBody,
    Slew,
    fly_slew,
    plan_slew,
)

_INERTIA_KG_M2 = 7.2
_CUBE = RigidBody(_INERTIA_KG_M2, max_torque_n_m=1)
_NOISE = AttitudeNoise(torque_noise_n_m=1e-4)


def results() -> Iterator[Computed]:
    yield from _half_turns()
    yield from _earth_pointing()


def _half_turns(duration_s: float = 288.16) -> Iterator[Computed]:
    target, rate = Attitude([0, 0, 1, 0]), math.pi / duration_s
    slew = Slew(DeepSpace(), _CUBE, initial=Attitude(), target=target, duration_s=duration_s)
    # With a limit of 1 N m: full torque, a coast, and full torque back.
    least = duration_s - math.sqrt(duration_s**2 - 4 * _INERTIA_KG_M2 * math.pi)
    effort = fly_slew(slew, plan_slew(slew)).effort_n_m_s
    yield Computed("", "180 deg, effort over the optimum", effort and effort / least)
    slew = replace(slew, objective="energy")
    least = 12 * (_INERTIA_KG_M2 * rate) ** 2 / duration_s
    energy = fly_slew(slew, plan_slew(slew)).energy_n2_m2_s
    yield Computed("", "180 deg, energy over the optimum", energy and energy / least)


def _earth_pointing() -> Iterator[Computed]:
    translation = plan(load_scenario("drift-correction").problem)
    draws = np.random.default_rng(0).normal(size=(translation.problem.deputy_count, 4))
    starts = [Attitude(each / np.linalg.norm(each)) for each in draws]
    earth = Attitude(frame="earth")
    slew = Slew(translation.problem, _CUBE, initial=starts, target=earth, steps=400)
    methods = {
        "PD, Table 7.5's gains": PdPointing(slew, quaternion_gain_n_m=0.1, rate_gain_n_m_s=0.1),
        "PD, default gains": PdPointing(slew),
        "SCP, open loop": plan_slew(slew, translation),
        "SCP, closed loop": ClosedLoopSlew(slew, translation),
        "SCP, open loop, least energy": plan_slew(replace(slew, objective="energy"), translation),
    }
    for name, method in methods.items():
        flight = fly_slew(slew, method, translation, attitude_noise=_NOISE)
        if flight.rates_rad_s is not None and flight.torque_n_m is not None:
            beside = {
                "Worst miss, deg": flight.miss_deg,
                "Peak rate, deg/s": math.degrees(np.abs(flight.rates_rad_s).max()),
                "Peak torque, N m": float(np.abs(flight.torque_n_m).max()),
            }
            yield Computed("", f"{name}: Effort, N m s", flight.effort_n_m_s, beside)
