"""Passive safety: flies every case of one deputy's thrust failing at one step."""

import math
from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError, check_number
from dynamics.truth.propagator import Arc
from dynamics.truth.separation import pair_extremes
from guidance.problem import Reconfiguration
from guidance.problem_checks import MAX_DEEP_SPACE_S, MAX_ORBITS
from guidance.results import Approach, Flight, PassiveSafety, Track
from guidance.simulation.recorder import burns_in_order, launch, pin_obstacles

MAX_PAIRS = 5_000_000
_LONGEST_ARC_RAD = 1.0


def passive_safety(flight: Flight, drift_s: float) -> PassiveSafety:
    """Return the closest approaches if any one deputy stops thrusting at the start of any step.

    That deputy drifts for `drift_s`. The others fly their recorded commands, without noise, and
    coast after the final time.
    """
    problem, track = flight.problem, flight.track
    if track is None or len(track.times_s) <= problem.step_count:
        raise InputError("flight", flight.status, "give a flight that was flown to its end")
    longest_s = min(MAX_ORBITS * problem.chief.period_s, MAX_DEEP_SPACE_S)
    check_number("drift_s", drift_s, 0, longest_s, positive=True)
    return fly_failures(problem, track, drift_s)


def check_failure_cases(problem: Reconfiguration) -> None:
    count = problem.deputy_count
    if count * problem.step_count * (count + len(problem.obstacles)) > MAX_PAIRS:
        remedy = f"deputies squared times steps is past the limit of {MAX_PAIRS:,}; use fewer"
        raise InputError("passive_safety_s", None, remedy)


def fly_failures(problem: Reconfiguration, track: Track, drift_s: float) -> PassiveSafety:
    check_failure_cases(problem)
    count, steps = problem.deputy_count, problem.step_count
    owners, fails_s = np.repeat(np.arange(count), steps), np.tile(track.times_s[:-1], count)
    first_case = 1 + count + len(problem.obstacles)
    others = np.arange(int(problem.virtual_chief), first_case)
    case, other = np.nonzero(others != 1 + owners[:, None])
    pairs = np.column_stack([first_case + case, others[other]])
    least = np.tile([np.inf, 0.0], (len(pairs), 1))
    for arc in _arcs(problem, track, owners, fails_s, drift_s):
        middle = arc.times_s.mean()
        drifts = np.flatnonzero((fails_s[case] < middle) & (middle < fails_s[case] + drift_s))
        found = pair_extremes(*arc, pairs[drifts])
        closer = found[:, 0] < least[drifts, 0]
        least[drifts[closer]] = found[closer]

    is_obstacle = pairs[:, 1] > count
    radii = np.array([each.radius_m for each in problem.obstacles])
    clearance = least[is_obstacle, 0] - radii[pairs[is_obstacle, 1] - count - 1]
    distances, separation = np.where(is_obstacle, np.inf, least[:, 0]), np.full(len(owners), np.inf)
    np.minimum.at(separation, case, distances)
    closest, failure_s = None, None
    if np.isfinite(distances).any():
        worst, names = distances.argmin(), ("the chief", *problem.names)
        who = names[1 + owners[case[worst]]], names[pairs[worst, 1]]
        distance, time_s = least[worst].tolist()
        closest, failure_s = Approach(distance, time_s, *who), float(fails_s[case[worst]])
    return PassiveSafety(
        drift_s=drift_s,
        separation_m=separation.reshape(count, steps),
        closest=closest,
        failure_time_s=failure_s,
        obstacle_clearance_m=float(clearance.min()) if len(clearance) else None,
    )


def _arcs(
    problem: Reconfiguration, track: Track, owners: Indices, fails_s: Array, drift_s: float
) -> Iterator[Arc]:
    """Fly the formation and a copy of a deputy for each case, stopping at every change."""
    truth, edges = launch(problem, owners.tolist()), track.times_s
    burns, count = burns_in_order(track.impulses)[::-1], problem.deputy_count
    end_s = edges[-2] + drift_s
    arcs = math.ceil(end_s * problem.chief.perigee_rate_rad_s / _LONGEST_ARC_RAD)
    regular = np.linspace(0, end_s, arcs + 1)
    stops = np.unique(np.concatenate([edges, edges + drift_s, [b[0] for b in burns], regular]))

    def by_body(by_deputy: Array) -> Array:
        copies = by_deputy[owners] * (truth.time_s < fails_s)[:, None]
        return np.vstack([np.zeros(3), by_deputy, np.zeros((len(problem.obstacles), 3)), copies])

    thrust = np.concatenate([track.thrust_rtn_n, np.zeros((count, 1, 3))], axis=1)
    for stop in stops[(stops > 0) & (stops <= end_s)]:
        while burns and burns[-1][0] <= truth.time_s:
            _, row, delta_v = burns.pop()
            truth.kick(by_body(np.outer(np.arange(count) == row, delta_v)))
        step = np.searchsorted(edges, truth.time_s, "right") - 1
        arc = truth.advance(float(stop), by_body(thrust[:, step]))
        pin_obstacles(problem, arc.states_eci)
        yield arc
