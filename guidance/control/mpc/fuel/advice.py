"""The likeliest cause of a miss, and its remedy."""

from collections.abc import Mapping

import numpy as np

from dynamics.arrays import Indices
from guidance.control.mpc.fuel.itinerary import Itinerary
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.limits import ThrustLimits
from guidance.problem import Reconfiguration
from guidance.summary import name_list

_FEW_STEPS = 10


def advice(
    problem: Reconfiguration,
    schedule: Schedule,
    limits: ThrustLimits,
    first: Itinerary | None,
    counts: Mapping[str, int],
) -> str:
    """`first` is the plan that was made before the flight."""
    if first and first.short.any():
        rows = np.flatnonzero(first.short)
        who = name_list([problem.names[row] for row in rows])
        remedy = _remedy(problem, schedule, limits, rows)
        return f"no plan within the limits was found for {who}, so this is a best effort; {remedy}"
    if counts["late_solves"]:
        return f"{counts['late_solves']} solves were late; raise deadline_s"
    if counts["failed_solves"]:
        return f"{counts['failed_solves']} solves failed; try another solver"
    return "noise or the model's errors were too large; raise tolerance_m, max_thrust_n or steps"


def _remedy(
    problem: Reconfiguration, schedule: Schedule, limits: ThrustLimits, rows: Indices
) -> str:
    """Name only the limits that this problem has."""
    fleet = problem.fleet.take(rows)
    keys = {
        "arrive_s" if schedule.holds else "duration_s": True,
        "max_thrust_n": np.isfinite(fleet.max_thrust_n).any(),
        "max_thrust_step_n": np.isfinite(limits.step_n),
        "propellant_kg": np.isfinite(fleet.propellant_kg).any(),
        "max_distance_m": problem.max_distance_m,
    }
    others = {
        f"raise {', '.join(key for key in keys if keys[key])} or tolerance_m": True,
        "use more steps": schedule.arrival < _FEW_STEPS,
        "add thrust axes": not fleet.axes.all(),
        "shorten coast_windows_s": problem.coast_windows_s,
        "check that the slots stay clear all round the orbit": schedule.holds
        and (problem.keep_out_m or problem.obstacles),
    }
    return ", or ".join(remedy for remedy in others if others[remedy])
