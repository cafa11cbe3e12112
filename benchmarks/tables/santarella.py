"""Santarella's out-of-plane transfer in very low orbit (section 4.2), by both kinds of MPC."""

from collections.abc import Iterator

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import RoeStates, state_rtn_to_roe
from guidance import load_scenario, make_controller, simulate
from guidance.control.supervised import Supervised

_ARRIVED_ORBITS = 3.5
_SETTLED_M = 5.0  # about 2% of the change
_DAY_S = 86_400


def results() -> Iterator[Computed]:
    fuel = _measured("vleo-fuel")
    # It holds its errors within a box, so they have no rate of growth.
    rates = ("ex error a day, m", "ey error a day, m")
    fuel = {key: value for key, value in fuel.items() if key[1] not in rates}
    for (table, name), value in _measured("vleo-tracking").items():
        yield Computed(table, name, value, {"Fuel-optimal MPC": fuel.get((table, name))})


def _measured(example: str) -> dict[tuple[str, str], float]:
    scenario = load_scenario(example)
    problem = scenario.problem
    controller = make_controller(problem, scenario.method, **scenario.options)
    flight = simulate(problem, controller, noise=scenario.noise)
    track, target = flight.track, problem.slots
    if flight.status != "ok" or track is None:
        return {}
    assert isinstance(target, RoeStates)
    assert isinstance(controller, Supervised)
    roe = state_rtn_to_roe(track.chief_eci, track.states_rtn[0], elements=target.elements)
    errors = np.abs(roe * problem.chief.a_m - target.rows[0])
    orbits = track.times_s / problem.chief.period_s
    held = errors[orbits >= _ARRIVED_ORBITS].max(axis=0)
    per_day = errors[-1] * _DAY_S / problem.duration_s
    solves_ms = 1e3 * np.array([timing.step_s for timing in controller.timings])
    mean, sigma = solves_ms.mean(), solves_ms.std(ddof=1)
    return {
        ("text", "arrival, orbits"): orbits[errors[:, 5] > _SETTLED_M].max(),
        ("text", "worst ix error after 3.5 orbits, m"): held[4],
        ("text", "worst iy error after 3.5 orbits, m"): held[5],
        ("text", "ex error a day, m"): per_day[2],
        ("text", "ey error a day, m"): per_day[3],
        ("text", "worst error of any element after 3.5 orbits, m"): held.max(),
        ("text", "delta-v, m/s"): float(track.delta_v_m_s.sum()),
        ("4.4", "mean solve, ms"): mean,
        ("4.4", "standard deviation, ms"): sigma,
        ("4.4", "mean + 3 sigma, ms"): mean + 3 * sigma,
        ("4.4", "worst solve, ms"): solves_ms.max(),
    }
