"""The likeliest cause of a miss, and its remedy."""

import warnings
from collections.abc import Mapping

import numpy as np

from dynamics.arrays import Indices, Mask
from dynamics.errors import InputWarning
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.stations import ABSORBED_STRAY, OrbitStations
from guidance.control.mpc.limits import ThrustLimits
from guidance.control.reference import by_deputy
from guidance.problem import Reconfiguration
from guidance.records.text import name_list

_FEW_STEPS = 10


def advice(
    problem: Reconfiguration,
    schedule: Schedule,
    limits: ThrustLimits,
    falls_short: Mask,
    counts: Mapping[str, int],
) -> str:
    """`falls_short` is of the plan that was made before the flight."""
    if falls_short.any():
        rows = np.flatnonzero(falls_short)
        who = name_list([problem.names[row] for row in rows])
        remedy = _remedy(problem, schedule, limits, rows)
        return f"no plan within the limits was found for {who}, so this is a best effort; {remedy}"
    if counts["late_solves"]:
        return f"{counts['late_solves']} solves were late; raise deadline_s"
    if counts["failed_solves"]:
        return f"{counts['failed_solves']} solves failed; try another solver"
    room = "tolerance_m" if problem.slots else "the room"
    burns = "max_burns_per_day, " if problem.max_burns_per_day else ""
    return f"noise or the model's errors were too large; raise {room}, {burns}max_thrust_n or steps"


def _remedy(
    problem: Reconfiguration, schedule: Schedule, limits: ThrustLimits, rows: Indices
) -> str:
    """Name only the limits that this problem has."""
    fleet = problem.fleet.take(rows)
    limits_on_path = problem.path_constraints
    keys = {
        "arrive_s" if schedule.holds else "duration_s": problem.slots is not None,
        "max_burns_per_day": problem.max_burns_per_day,
        "max_thrust_n": np.isfinite(fleet.max_thrust_n).any(),
        "max_thrust_step_n": np.isfinite(limits.step_n),
        "propellant_kg": np.isfinite(fleet.propellant_kg).any(),
    }
    raised = ", ".join(key for key in keys if keys[key])
    others = {
        f"raise {raised} or tolerance_m": problem.slots is not None,
        f"raise {raised}": problem.slots is None and raised,
        "lower min_burn_s": any(problem.deputies[row].min_burn_s for row in rows),
        "use more steps": (schedule.arrival if problem.slots else schedule.final) < _FEW_STEPS,
        "add thrust axes": not fleet.axes.all(),
        "shorten coast_windows_s": problem.coast_windows_s,
        f"relax {', '.join(each.key for each in limits_on_path)}": limits_on_path,
        "check that the slots stay clear all round the orbit": problem.slots
        and schedule.holds
        and limits_on_path,
    }
    return ", or ".join(remedy for remedy in others if others[remedy])


def warn_of_moving_points(
    problem: Reconfiguration, stations: OrbitStations, slots: tuple[int | None, ...], arrival: int
) -> None:
    """Say so if what will be held is not the point or the velocity that the user gave."""
    strays_m, slips_m_s = (
        by_deputy(each, slots) for each in stations.departures(problem.times_s[arrival])
    )
    moves = strays_m > ABSORBED_STRAY * problem.tolerance_m
    slips = slips_m_s > problem.tolerance_m / stations.to_metres[3]
    if not (moves | slips).any():
        return
    faults = [f"goes up to {strays_m[moves].max():.3g} m from the slot"] if moves.any() else []
    faults += (
        [f"ends up to {slips_m_s[slips].max():.2g} m/s from the slot's velocity"]
        if slips.any()
        else []
    )
    who = name_list([problem.names[row] for row in np.flatnonzero(moves | slips)])
    message = (
        f"target: {who} will hold the closed relative orbit through the slot, which "
        f"{' and '.join(faults)}; give the target in ROE, or remove arrive_s"
    )
    warnings.warn(message, InputWarning, stacklevel=5)
