"""The drift after the worst thrust failure, for each limit that binds a failed deputy."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.frames import state_eci_to_rtn
from dynamics.truth.separation import pair_extremes
from guidance.constraints.path.frames import state_maps
from guidance.constraints.path.shapes import unit_sphere
from guidance.constraints.scope import is_in_span
from guidance.report import style
from guidance.report.samples import Snapshots, scope
from guidance.report.viewer.limits import instants, wires
from guidance.results import Flight
from guidance.simulation.recorder import body_names
from guidance.simulation.replay import replay

_MOST_DRIFTS = 4
_FEWEST_POINTS, _MOST_POINTS, _SMOOTH_RAD = 200, 2000, 0.1
_LONGEST_ARC_RAD = 1.0


def worst_drifts(flight: Flight, slider_s: Array, frames: list[str]) -> list[dict[str, Any]]:
    """Return each drift as the chief sees it, and as the `other` body that it comes nearest does.

    A drift can outlast the flight, so it has its own times. In each frame, `paths_m` holds the
    failed deputy's positions and then the other's. Bodies are numbered as in `Snapshots`.
    """
    problem = flight.problem
    drifts = list[dict[str, Any]]()
    for label, mesh_m, row, fails_s, others in _worst_cases(flight):
        if len(drifts) == _MOST_DRIFTS:
            break
        other, closest_s = _closest(flight, row, fails_s, others)
        even_s = _drift_times_s(flight, fails_s, _SMOOTH_RAD, _FEWEST_POINTS, _MOST_POINTS)
        stops_s = slider_s[(fails_s <= slider_s) & (slider_s <= even_s[-1])]
        stops_s = stops_s[:: len(stops_s) // _MOST_POINTS + 1]
        at = _flown(flight, row, fails_s, other, np.union1d(even_s, [closest_s, *stops_s]))
        turns = {name: state_maps(name, instants(problem, at, 0))[:, :3, :3] for name in frames}
        drifts.append(
            wires(label, mesh_m, body=1 + row, other=other, times_s=at.times_s)
            | {
                "other_name": style.visible(body_names(problem)[other]),
                "closest": np.searchsorted(at.times_s, closest_s),
                "paths_m": {
                    name: np.einsum("tab,ntb->nta", turn, at.states_rtn[1:, :, :3])
                    for name, turn in turns.items()
                },
            }
        )
    return drifts


def _worst_cases(flight: Flight) -> Iterator[tuple[str, Array | None, int, float, Indices]]:
    """Yield a label, the region to avoid, who fails and when, and the bodies that it may meet."""
    problem, cases, count = flight.problem, flight.passive_safety, flight.problem.deputy_count
    if cases is None or flight.track is None:
        return
    starts_s = flight.track.times_s[:-1]
    label = None
    for constraint in problem.path_constraints:
        outline = constraint.outline(1.0)
        if not (outline and outline.after_failure):
            continue
        from_s, to_s, rows = scope(constraint, problem)
        label = constraint.type
        steps = np.flatnonzero(is_in_span(starts_s, from_s, to_s))
        distances_m = cases.separation_m[rows][:, steps]
        if np.isfinite(distances_m).any() and np.any(outline.mesh_m):
            row, step = np.unravel_index(distances_m.argmin(), distances_m.shape)
            others = np.setdiff1d(np.arange(int(problem.virtual_chief), 1 + count), 1 + rows[row])
            yield label, outline.mesh_m, int(rows[row]), float(starts_s[steps[step]]), others
    if label and (near := cases.obstacle_approach) and cases.obstacle_failure_time_s is not None:
        number = problem.obstacle_names.index(near.second)
        mesh_m = problem.obstacles[number].radius_m * unit_sphere()
        failed = problem.names.index(near.first)
        others = np.array([1 + count + number])
        yield label, mesh_m, failed, cases.obstacle_failure_time_s, others


def _drift_times_s(flight: Flight, fails_s: float, rad: float, least: int, most: float) -> Array:
    assert flight.passive_safety is not None
    drift_s = flight.passive_safety.drift_s
    spans = math.ceil(drift_s * flight.problem.chief.perigee_rate_rad_s / rad)
    return np.linspace(fails_s, fails_s + drift_s, int(np.clip(spans, least, most)) + 1)


def _closest(flight: Flight, row: int, fails_s: float, others: Indices) -> tuple[int, float]:
    """Return which of the others the failed deputy comes nearest, and when."""
    assert flight.track is not None
    failures_s = np.where(np.arange(flight.problem.deputy_count) == row, fails_s, np.inf)
    stops_s = _drift_times_s(flight, fails_s, _LONGEST_ARC_RAD, 1, np.inf)
    pairs = np.column_stack([np.full(len(others), 1 + row), others])
    least = np.inf, 0, fails_s
    for arc in replay(flight.problem, flight.track, stops_s, None, failures_s):
        if arc.times_s.mean() > fails_s:
            distances_m, times_s = pair_extremes(*arc, pairs).T
            near = distances_m.argmin()
            least = min(least, (distances_m[near], int(others[near]), float(times_s[near])))
    return least[1:]


def _flown(flight: Flight, row: int, fails_s: float, other: int, times_s: Array) -> Snapshots:
    """Return the chief, the failed deputy and the other body."""
    assert flight.track is not None
    count = flight.problem.deputy_count
    is_deputy = 1 <= other <= count
    rows = np.array([row, other - 1] if is_deputy else [row])
    place = 2 if is_deputy else other and other - count + 1
    failures_s = np.where(rows == row, fails_s, np.inf)
    kept = dict[float, Array]()
    for arc in replay(flight.problem, flight.track, times_s, rows, failures_s):
        kept |= {arc.times_s[end]: arc.states_eci[end, [0, 1, place]] for end in (0, -1)}
    eci = np.array([kept[time_s] for time_s in times_s])
    return Snapshots(times_s, eci[:, 0], state_eci_to_rtn(eci[:, :1], eci).swapaxes(0, 1))
