"""Judges a flown track against its problem's limits."""

from collections.abc import Callable

import numpy as np

from dynamics.arrays import Array
from guidance.problem import Reconfiguration
from guidance.results import Approach, PassiveSafety, Track
from guidance.summary import name_list


def judge(
    problem: Reconfiguration,
    track: Track,
    failure: PassiveSafety | None,
    held_miss_m: Callable[[Track], Array] | None = None,
    advice: str = "",
    closed_loop: bool = False,
) -> tuple[str, str]:
    """Return the status and its message.

    `held_miss_m` gives, for station-keeping, each deputy's miss at each edge: zero where none is
    asked. `advice` is the controller's own remedy for a miss.
    """
    if breach := _breach(problem, track, failure):
        remedy = "close the loop"
        if closed_loop:
            remedy = "use more steps (pd and the tracking MPC avoid nothing)"
        return "unsafe", f"{breach}; raise keep_out_margin_m, use a closer model, or {remedy}"
    tolerance = f"tolerance_m = {problem.tolerance_m:g}"
    held = held_miss_m(track) if held_miss_m else np.zeros((1, 1))
    if held.max() > problem.tolerance_m:
        row, edge = np.unravel_index(held.argmax(), held.shape)
        last_s = track.times_s[np.flatnonzero(held.max(axis=0) > problem.tolerance_m)[-1]]
        fault = (
            f"{problem.names[row]} is {held.max():.4g} m from its slot at "
            f"{track.times_s[edge]:.0f} s, over {tolerance}, which is last broken at {last_s:.0f} s"
        )
        return "missed", f"{fault}; {advice or 'raise arrive_s, max_thrust_n or tolerance_m'}"
    late = np.flatnonzero(track.miss_m > problem.tolerance_m)
    if len(late):
        who = name_list([problem.names[row] for row in late])
        remedy = "allow more time or thrust" if closed_loop else "use a closer model or closed-loop"
        miss = f"up to {track.miss_m[late].max():.4g} m, over {tolerance}"
        return "missed", f"{who} missed by {miss}; {advice or remedy}"
    return "ok", ""


def _breach(problem: Reconfiguration, track: Track, failure: PassiveSafety | None) -> str:
    limits = [(track.closest, "keep_out_m", problem.keep_out_m)]
    for approach, obstacle in zip(track.obstacle_approaches, problem.obstacles, strict=True):
        limits.append((approach, "radius_m", obstacle.radius_m))
    for near, key, radius in limits:
        if near and not near.distance_m >= radius - _round_off_m(near):
            return f"{_told(near)}, inside {key} = {radius:g}"
    far, greatest = track.farthest, problem.max_distance_m or np.inf
    if far and far.distance_m > greatest + _round_off_m(far):
        return f"{_told(far)}, beyond max_distance_m = {problem.max_distance_m:g}"
    if failure and (near := failure.closest) and near.distance_m < problem.keep_out_m:
        case = f"if {near.first} fails at {failure.failure_time_s:.6g} s"
        return f"{case}, {_told(near)}, inside keep_out_m = {problem.keep_out_m:g}"
    if failure and (depth := -(failure.obstacle_clearance_m or 0)) > 0:
        return f"a failed deputy drifts {depth:.4g} m into an obstacle"
    return ""


def _round_off_m(approach: Approach) -> float:
    """A start may lie exactly on a limit, and its way through ECI costs it the last digits."""
    return 1e-7 if approach.time_s < 0.1 else 0.0


def _told(approach: Approach) -> str:
    apart = f"are {approach.distance_m:.6g} m apart at {approach.time_s:.0f} s"
    return f"{approach.first} and {approach.second} {apart}"
