"""Passive safety: flies every case of one deputy's thrust failing at one step."""

import math

import numpy as np

from dynamics.arrays import Mask
from dynamics.errors import InputError, check_number
from dynamics.truth.separation import pair_extremes
from guidance.constraints.passive_safety import check_failure_cases
from guidance.constraints.separation.bodies import distinct_coasts
from guidance.problem import Reconfiguration
from guidance.problem.reconfiguration import MAX_DEEP_SPACE_S, MAX_ORBITS
from guidance.progress import report_progress
from guidance.results import Approach, Flight, PassiveSafety, Track
from guidance.simulation.recorder import body_names
from guidance.simulation.replay import replay

_LONGEST_ARC_RAD = 1.0


def passive_safety(flight: Flight, drift_s: float) -> PassiveSafety:
    """Return the closest approaches if any one deputy stops thrusting at the start of any step.

    That deputy drifts for `drift_s`. Its thrust errors stop too. The others fly as they did, and
    coast after the final time.
    """
    problem, track = flight.problem, flight.track
    if track is None or track.times_s[-1] < problem.duration_s:
        raise InputError("flight", flight.status, "give a flight that was flown to its end")
    longest_s = min(MAX_ORBITS * problem.chief.period_s, MAX_DEEP_SPACE_S)
    check_number("drift_s", drift_s, 0, longest_s, positive=True)
    return fly_failures(problem, track, drift_s)


def fly_failures(problem: Reconfiguration, track: Track, drift_s: float) -> PassiveSafety:
    """Fly the formation, and beside it a copy of a deputy for each distinct coast."""
    count = problem.deputy_count
    steps = len(track.times_s) - 1
    edges = track.times_s
    check_failure_cases(count, len(problem.obstacles), steps)
    owners = np.repeat(np.arange(count), steps)
    fails = np.tile(np.arange(steps), count)
    fails_s = edges[fails]
    acts = _commanded(problem, track)
    copied, cutoffs, coasts = distinct_coasts(acts, owners, fails)
    # The bodies are the chief, the deputies, the copies, and the obstacles. A deputy that fails
    # after its last command needs no copy.
    is_copy = cutoffs < acts.shape[1]
    rows = np.where(is_copy, count + np.cumsum(is_copy), 1 + copied)
    bodies = np.append(np.arange(count), copied[is_copy])
    stop_s = np.append(np.full(count, np.inf), edges[cutoffs[is_copy]])
    obstacles = 1 + len(bodies) + np.arange(len(problem.obstacles))
    others = np.append(np.arange(int(problem.virtual_chief), 1 + count), obstacles)
    case, other = np.nonzero(others != 1 + owners[:, None])
    codes, shared = np.unique(coasts[case] * len(others) + other, return_inverse=True)
    pairs = np.column_stack([rows[codes // len(others)], others[codes % len(others)]])
    starts_s = fails_s[case]
    end_s = fails_s[-1] + drift_s
    arcs = math.ceil(end_s * problem.chief.perigee_rate_rad_s / _LONGEST_ARC_RAD)
    stops = np.append(fails_s[:steps] + drift_s, np.linspace(0, end_s, arcs + 1))
    least = np.tile([np.inf, 0.0], (len(case), 1))
    for arc in replay(problem, track, stops, bodies, stop_s):
        middle = arc.times_s.mean()
        drifts = np.flatnonzero((starts_s < middle) & (middle < starts_s + drift_s))
        needed, places = np.unique(shared[drifts], return_inverse=True)
        found = pair_extremes(*arc, pairs[needed])[places]
        closer = found[:, 0] < least[drifts, 0]
        least[drifts[closer]] = found[closer]
        report_progress("flying failures", int(arc.times_s[-1]), int(end_s))

    names = body_names(problem)[int(problem.virtual_chief) :]
    is_obstacle = others[other] > count

    def approach(row: int) -> Approach:
        distance_m, time_s = least[row].tolist()
        return Approach(distance_m, time_s, problem.names[owners[case[row]]], names[other[row]])

    radii = np.zeros(len(others))
    radii[len(others) - len(obstacles) :] = [each.radius_m for each in problem.obstacles]
    clearances = np.where(is_obstacle, least[:, 0] - radii[other], np.inf)
    distances = np.where(is_obstacle, np.inf, least[:, 0])
    separation = np.full(len(owners), np.inf)
    np.minimum.at(separation, case, distances)
    worst = int(distances.argmin()) if np.isfinite(distances).any() else None
    deepest = int(clearances.argmin()) if len(obstacles) else None
    return PassiveSafety(
        drift_s=drift_s,
        separation_m=separation.reshape(count, steps),
        closest=None if worst is None else approach(worst),
        failure_time_s=None if worst is None else float(fails_s[case[worst]]),
        obstacle_clearance_m=float(clearances.min()) if len(obstacles) else None,
        obstacle_approach=None if deepest is None else approach(deepest),
        obstacle_failure_time_s=None if deepest is None else float(starts_s[deepest]),
    )


def _commanded(problem: Reconfiguration, track: Track) -> Mask:
    """Return whether each deputy has thrust, its errors, an impulse or added drag in each step."""
    acts: Mask = np.asarray(track.thrust_rtn_n.any(axis=2))
    if track.disturbance_rtn_n is not None:
        acts |= track.disturbance_rtn_n.any(axis=2)
    if (areas_m2 := track.commands.drag_area_m2) is not None:
        acts |= areas_m2 > [[each.drag_area_m2] for each in problem.deputies]
    for row, burns in enumerate(track.impulses):
        times_s = [each.time_s for each in burns]
        acts[row, np.searchsorted(track.times_s[1:-1], times_s, "right")] = True
    return acts
