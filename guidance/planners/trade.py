"""Fuel against duration, down to the shortest time in which a plan is found."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.errors import InputError, InputWarning, check_count, check_number, one_line
from guidance.planners import plan
from guidance.planners.outcome import unplaced_plan
from guidance.problem import Reconfiguration
from guidance.progress import report_progress, watching
from guidance.records.figures import Status
from guidance.results import BOUNDS_HOLD, Plan

_RESOLUTION = 0.005
# Without a thrust limit or a budget every time is feasible, so the search needs a floor.
_SHORTEST_SHARE = 2.0**-10
_DOUBLINGS = 8


@dataclass(frozen=True)
class Trade:
    """Plans by ascending duration. The first is the shortest that is "ok", if any is."""

    plans: tuple[Plan, ...]

    @property
    def durations_s(self) -> tuple[float, ...]:
        return tuple(each.problem.duration_s for each in self.plans)

    @property
    def delta_v_m_s(self) -> tuple[float | None, ...]:
        return tuple(each.delta_v_m_s for each in self.plans)

    @property
    def shortest_s(self) -> float | None:
        return self.durations_s[0] if self.plans[0].status == "ok" else None

    def __str__(self) -> str:
        lines = [f"{'duration s':>12}{'delta-v m/s':>14}{'lower bound':>14}  status"]
        for each in self.plans:
            figures = each.delta_v_m_s, each.delta_v_lower_bound_m_s
            shown = "".join(f"{'-':>14}" if f is None else f"{f:14.4f}" for f in figures)
            lines.append(f"{each.problem.duration_s:12.6g}{shown}  {each.status}")
        if any(each.delta_v_lower_bound_m_s for each in self.plans):
            lines.append(f"The bounds hold {BOUNDS_HOLD}.")
        if self.shortest_s is None:
            lines.append(one_line(self.plans[0].message))
        return "\n".join(lines)


def trade_duration(
    problem: Reconfiguration,
    method: str = "centralized",
    *,
    longest_s: float | None = None,
    points: int = 10,
    **options: Any,
) -> Trade:
    """Plan at `points` durations, in equal ratios from the shortest feasible one to `longest_s`.

    The default `longest_s` is the problem's duration, or twice the shortest if that is more. The
    shortest is found by bisection to 0.5%. `options` go to `plan`.
    """
    check_count("points", points, 2, 1_000)
    start = problem.duration_s if longest_s is None else longest_s
    check_number("longest_s", start, positive=True)
    if problem.slots is not None and problem.slots.inertial:
        raise InputError("target", None, "ECI slots hold at one time only; give them in RTN or ROE")
    tried: dict[float, Plan] = {}

    def works(duration_s: float) -> bool:
        if duration_s not in tried:
            with watching(None), warnings.catch_warnings():
                warnings.simplefilter("ignore", InputWarning)
                tried[duration_s] = _planned(problem, duration_s, method, options)
            report_progress("trading", len(tried))
        return tried[duration_s].status == "ok"

    candidates = (start * 2.0**k for k in range(_DOUBLINGS + 1 if longest_s is None else 1))
    high = next(filter(works, candidates), None)
    if high is None:
        return Trade((tried[start],))
    while high > max(start * _SHORTEST_SHARE, 0.01) and works(high / 2):
        high /= 2
    low = high / 2 if high / 2 in tried else high
    while high > low * (1 + _RESOLUTION):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    end = max(start, 2 * high) if longest_s is None else longest_s
    durations = sorted({high, *np.geomspace(high, end, points)[1:].tolist()})
    for duration_s in durations:
        works(duration_s)
    return Trade(tuple(tried[duration_s] for duration_s in durations))


def _planned(
    problem: Reconfiguration, duration_s: float, method: str, options: dict[str, Any]
) -> Plan:
    """Constraints keep their times, so a flight that ends before one of them has no plan."""
    try:
        changed = replace(problem, duration_s=duration_s)
    except InputError as error:
        if not error.field.startswith("constraints["):
            raise
        return unplaced_plan(problem, method, Status.INFEASIBLE, str(error))
    return plan(changed, method, **options)
