"""Passive safety: flies every case of one deputy's thrust failing at one step."""

import math
from dataclasses import replace

import numpy as np

from dynamics.errors import InputError, check_number
from dynamics.truth.separation import pair_extremes
from guidance.constraints.passive_safety import check_failure_cases
from guidance.problem import Reconfiguration
from guidance.problem_checks import MAX_DEEP_SPACE_S, MAX_ORBITS
from guidance.progress import report_progress
from guidance.results import Approach, Flight, PassiveSafety, Track
from guidance.simulation.recorder import body_names
from guidance.simulation.replay import replay

_LONGEST_ARC_RAD = 1.0


def passive_safety(flight: Flight, drift_s: float) -> PassiveSafety:
    """Return the closest approaches if any one deputy stops thrusting at the start of any step.

    That deputy drifts for `drift_s`. The others fly their recorded commands, without noise, and
    coast after the final time.
    """
    problem, track = flight.problem, flight.track
    if track is None or track.times_s[-1] < problem.duration_s:
        raise InputError("flight", flight.status, "give a flight that was flown to its end")
    longest_s = min(MAX_ORBITS * problem.chief.period_s, MAX_DEEP_SPACE_S)
    check_number("drift_s", drift_s, 0, longest_s, positive=True)
    return fly_failures(problem, track, drift_s)


def fly_failures(problem: Reconfiguration, track: Track, drift_s: float) -> PassiveSafety:
    """Fly the formation, and beside it a copy of a deputy for each case."""
    count, steps, edges = problem.deputy_count, len(track.times_s) - 1, track.times_s
    check_failure_cases(count, len(problem.obstacles), steps)
    owners, fails_s = np.repeat(np.arange(count), steps), np.tile(edges[:-1], count)
    # The bodies are the chief, the deputies, the cases, and the obstacles.
    obstacles = 1 + count + len(owners) + np.arange(len(problem.obstacles))
    others = np.append(np.arange(int(problem.virtual_chief), 1 + count), obstacles)
    case, other = np.nonzero(others != 1 + owners[:, None])
    pairs = np.column_stack([1 + count + case, others[other]])
    end_s = edges[-2] + drift_s
    arcs = math.ceil(end_s * problem.chief.perigee_rate_rad_s / _LONGEST_ARC_RAD)
    stops = np.append(edges[:-1] + drift_s, np.linspace(0, end_s, arcs + 1))
    bodies = np.append(np.arange(count), owners), np.append(np.full(count, np.inf), fails_s)
    least = np.tile([np.inf, 0.0], (len(pairs), 1))
    for arc in replay(problem, replace(track, disturbance_rtn_n=None), stops, *bodies):
        middle = arc.times_s.mean()
        drifts = np.flatnonzero((fails_s[case] < middle) & (middle < fails_s[case] + drift_s))
        found = pair_extremes(*arc, pairs[drifts])
        closer = found[:, 0] < least[drifts, 0]
        least[drifts[closer]] = found[closer]
        report_progress("flying failures", int(arc.times_s[-1]), int(end_s))

    names, is_obstacle = body_names(problem)[int(problem.virtual_chief) :], pairs[:, 1] > count

    def approach(row: int) -> Approach:
        distance_m, time_s = least[row].tolist()
        return Approach(distance_m, time_s, problem.names[owners[case[row]]], names[other[row]])

    radii = np.zeros(len(others))
    radii[len(others) - len(obstacles) :] = [each.radius_m for each in problem.obstacles]
    clearances = np.where(is_obstacle, least[:, 0] - radii[other], np.inf)
    distances, separation = np.where(is_obstacle, np.inf, least[:, 0]), np.full(len(owners), np.inf)
    np.minimum.at(separation, case, distances)
    worst = int(distances.argmin()) if np.isfinite(distances).any() else None
    return PassiveSafety(
        drift_s=drift_s,
        separation_m=separation.reshape(count, steps),
        closest=None if worst is None else approach(worst),
        failure_time_s=None if worst is None else float(fails_s[case[worst]]),
        obstacle_clearance_m=float(clearances.min()) if len(obstacles) else None,
        obstacle_approach=approach(int(clearances.argmin())) if len(obstacles) else None,
    )
