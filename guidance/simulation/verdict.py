"""Judges a flown track against its problem's limits."""

import numpy as np

from guidance.problem import Reconfiguration
from guidance.results import Approach, PassiveSafety, Track
from guidance.summary import name_list

_MORE_MARGIN = "raise keep_out_margin_m, use a closer model, or close the loop"


def judge(problem: Reconfiguration, track: Track, failure: PassiveSafety | None) -> tuple[str, str]:
    """Return the status and its message."""
    limits = [(track.closest, "keep_out_m", problem.keep_out_m)]
    for approach, obstacle in zip(track.obstacle_approaches, problem.obstacles, strict=True):
        limits.append((approach, "radius_m", obstacle.radius_m))
    for near, key, radius in limits:
        if near and not near.distance_m >= radius:
            return "unsafe", f"{_told(near)}, inside {key} = {radius:g}; {_MORE_MARGIN}"
    if (far := track.farthest) and far.distance_m > (problem.max_distance_m or np.inf):
        limit = f"max_distance_m = {problem.max_distance_m:g}"
        return "unsafe", f"{_told(far)}, beyond {limit}; {_MORE_MARGIN}"
    if failure and (near := failure.closest) and near.distance_m < problem.keep_out_m:
        case = f"if {near.first} fails at {failure.failure_time_s:.6g} s"
        return "unsafe", f"{case}, {_told(near)}, inside the keep-out; {_MORE_MARGIN}"
    if failure and (depth := -(failure.obstacle_clearance_m or 0)) > 0:
        return "unsafe", f"a failed deputy drifts {depth:.4g} m into an obstacle; {_MORE_MARGIN}"
    late = np.flatnonzero(track.miss_m > problem.tolerance_m)
    if len(late):
        who = name_list([problem.names[row] for row in late])
        miss = f"up to {track.miss_m[late].max():.4g} m, over tolerance_m = {problem.tolerance_m:g}"
        return "missed", f"{who} missed by {miss}; use a closer model, more time, or close the loop"
    return "ok", ""


def _told(approach: Approach) -> str:
    apart = f"are {approach.distance_m:.6g} m apart at {approach.time_s:.0f} s"
    return f"{approach.first} and {approach.second} {apart}"
