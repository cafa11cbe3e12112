"""How the deputies near their slots: errors, ROE, and the e and i vectors.

Errors and ROE are sampled evenly, at up to 30,000 times and 300,000 states.
"""

from typing import TYPE_CHECKING

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.errors import check_choice
from dynamics.formations.base import RoeStates
from dynamics.roe import ei_separation_m
from guidance.control.reference import Reference, by_deputy
from guidance.problem import Reconfiguration
from guidance.report import style
from guidance.report.plots.distances import draw_keep_out
from guidance.report.plots.flown import NOT_FLOWN, check_flight, deputy_keys, fine_track, over_time
from guidance.results import Flight, Track

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROE_LABELS = {
    "a": "$a\\,\\delta a$",
    "lambda": "$a\\,\\delta\\lambda$",
    "ex": "$a\\,\\delta e_x$",
    "ey": "$a\\,\\delta e_y$",
    "ix": "$a\\,\\delta i_x$",
    "iy": "$a\\,\\delta i_y$",
}

_MOST_TIMES, _MOST_STATES = 30_000, 300_000
_MOST_PAIRED, _MOST_PAIR_TIMES = 100, 100_000


def plot_errors(flight: Flight, ax: "Axes | None" = None) -> "Axes":
    """Plot each deputy's miss over time, in the measure that `tolerance_m` bounds.

    That is the largest ROE error for a target in ROE, and else the distance from the slot. Before
    the final time, a slot moves on the closed relative orbit that brings it to its place.
    """
    ax, unit_s = over_time(flight, ax, "Distance from slot (m)")
    problem = flight.problem
    if flight.track is None:
        return style.nothing(ax, NOT_FLOWN)
    if problem.slots is None or not has_errors(flight):
        return style.nothing(ax, "No deputy has a slot, or the flight ended before the slots hold")
    track = fine_track(flight)
    edges = _edges(track, _MOST_STATES // max(len(problem.slots), problem.deputy_count))
    if isinstance(problem.slots, RoeStates):
        ax.set_ylabel("Largest ROE error (m)")
        goals = by_deputy(problem.slots.rows, flight.slots)[:, None]
        errors = np.abs(_roe_m(problem, track, edges) - goals).max(axis=2)
    else:
        places = Reference(problem).along(track.times_s[edges], track.chief_eci[edges])
        gaps = track.states_rtn[:, edges] - by_deputy(places, flight.slots)
        errors = np.linalg.norm(gaps[..., :3], axis=2)
    if flight.miss_m is not None:
        errors[:, -1] = flight.track.miss_m
    style.draw_series(ax, track.times_s[edges] / unit_s, errors, deputy_keys(flight))
    style.draw_limit(ax, problem.tolerance_m, f"tolerance {problem.tolerance_m:g} m")
    # Linear up to the tolerance and logarithmic above, so that both ends of the flight show.
    if (most := np.nanmax(errors)) > 10 * problem.tolerance_m > 0:
        ax.set_yscale(
            "symlog", linscale=0.6, linthresh=10 ** np.ceil(np.log10(problem.tolerance_m))
        )
        ax.set_ylim(0, 1.5 * most)
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        style.from_zero(ax)
    return style.legend(ax)


def plot_roe(flight: Flight, ax: "Axes | None" = None, *, element: str = "lambda") -> "Axes":
    """Plot one ROE of each deputy in metres: "a", "lambda", "ex", "ey", "ix" or "iy".

    The ROE are of the target's kind, or else the initial formation's, or else mean.
    """
    column = list(ROE_LABELS).index(check_choice("element", element, ROE_LABELS))
    ax, unit_s = over_time(flight, ax, "")
    ax.set_ylabel(_roe_label(flight.problem, element))
    if flight.track is None:
        return style.nothing(ax, NOT_FLOWN)
    track = fine_track(flight)
    keys = deputy_keys(flight)
    edges = _edges(track, _MOST_STATES // flight.problem.deputy_count)
    times = track.times_s[edges] / unit_s
    values = _roe_m(flight.problem, track, edges)[..., column]
    style.draw_series(ax, times, values, keys)
    if (goals := _goals_m(flight)) is not None:
        ends = np.column_stack([np.full(len(goals), times[-1]), goals[:, column]])
        style.draw_points(ax, ends, keys, "D", "target")
    return style.legend(ax)


def plot_ei_vectors(flight: Flight, ax: "Axes | None" = None, *, vector: str = "e") -> "Axes":
    """Plot the path of each deputy's relative eccentricity ("e") or inclination ("i") vector."""
    check_flight(flight)
    first = 2 if check_choice("vector", vector, ("e", "i")) == "e" else 4
    ax = style.prepare(ax, *(_roe_label(flight.problem, vector + part) for part in "xy"))
    if flight.track is None:
        return style.nothing(ax, NOT_FLOWN)
    track = fine_track(flight)
    keys = deputy_keys(flight)
    edges = _edges(track, _MOST_STATES // flight.problem.deputy_count)
    paths = _roe_m(flight.problem, track, edges)[..., first : first + 2]
    style.draw_paths(ax, paths, keys)
    style.draw_points(ax, paths[:, 0], keys, "o", "start")
    if (goals := _goals_m(flight)) is not None:
        style.draw_points(ax, goals[:, first : first + 2], keys, "D", "target")
    ax.plot(0, 0, "*", color=style.INK, markersize=10, label="chief")
    ax.set_aspect("equal", adjustable="datalim")
    return style.legend(ax)


def plot_ei_separation(flight: Flight, ax: "Axes | None" = None) -> "Axes":
    """Plot the least `ei_separation_m` of any pair over time, against the keep-out.

    With more than 100 deputies, or with one and a virtual chief, the pairs are with the chief.
    """
    ax, unit_s = over_time(flight, ax, "e/i separation (m)")
    if flight.track is None:
        return style.nothing(ax, NOT_FLOWN)
    problem = flight.problem
    track = fine_track(flight)
    count = flight.problem.deputy_count
    first = np.zeros(count, dtype=int)
    second = np.arange(1, count + 1)
    if 1 < count <= _MOST_PAIRED:
        skipped = int(problem.virtual_chief)
        first, second = np.add(np.triu_indices(count + 1 - skipped, 1), skipped)
    else:
        ax.set_ylabel("e/i separation from chief (m)")
    edges = _edges(track, _MOST_PAIR_TIMES // len(first))
    roe = np.pad(_roe_m(problem, track, edges), ((1, 0), (0, 0), (0, 0)))
    times = track.times_s[edges] / unit_s
    least = ei_separation_m(roe[second] - roe[first]).min(0)
    style.draw_series(ax, times, least[None], {0: style.Key("", style.INK)})
    style.mark(ax, (times[least.argmin()], least.min()), f"least {least.min():.1f} m")
    return draw_keep_out(ax, problem.keep_out_m)


def has_errors(flight: Flight) -> bool:
    """ROE slots hold at any time. Others are placed by the final time, which must be reached."""
    is_placed = any(slot is not None for slot in flight.slots)
    return flight.miss_m is not None or (is_placed and isinstance(flight.problem.slots, RoeStates))


def roe_kind(problem: Reconfiguration) -> str | None:
    """Return "mean" or "osculating" if the problem is stated in ROE."""
    given = (each for each in (problem.slots, problem.initial) if isinstance(each, RoeStates))
    return next((each.elements for each in given), None)


def _roe_label(problem: Reconfiguration, element: str) -> str:
    return f"{(roe_kind(problem) or 'mean').capitalize()} {ROE_LABELS[element]} (m)"


def _roe_m(problem: Reconfiguration, track: Track, edges: Indices) -> Array:
    given = (each for each in (problem.slots, problem.initial) if isinstance(each, RoeStates))
    chart = next(given, RoeStates(np.zeros(6), elements="mean"))
    return chart.roe_m(track.chief_eci[edges], track.states_rtn[:, edges])


def _goals_m(flight: Flight) -> Array | None:
    slots = flight.problem.slots
    return by_deputy(slots.rows, flight.slots) if isinstance(slots, RoeStates) else None


def _edges(track: Track, most: int) -> Indices:
    """Return evenly spread edges of the track, with the first and the last."""
    count = len(track.times_s)
    return np.linspace(0, count - 1, max(min(count, most, _MOST_TIMES), 2)).round().astype(np.intp)
