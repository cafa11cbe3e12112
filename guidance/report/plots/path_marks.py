"""What helps to read a drawn path: burn arcs, time marks and short tick labels."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dynamics.arrays import Array
from guidance.records.figures import Track
from guidance.report import style
from guidance.report.samples import round_times_s, strongest_thrust_n

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_METRES = 20_000
_LABEL_GAP = 0.12  # of the plot's width: labels that are nearer would collide


def draw_burn_arcs(
    ax: "Axes", track: Track, times_s: Array, paths: Array, keys: Mapping[int, style.Key]
) -> None:
    """Widen the coloured `paths`, shaped (deputies, times, 2 or 3), where the track has a burn."""
    burns = np.asarray(strongest_thrust_n(track, times_s).any(axis=2))
    wide: dict[str, Any] = {"linewidth": 5.5, "alpha": 0.4, "solid_capstyle": "round"}
    for row, key in keys.items():
        ends = np.flatnonzero(np.diff(burns[row], prepend=False, append=False)).reshape(-1, 2)
        gap = np.full(paths.shape[2], np.nan)
        arcs = [part for first, last in ends for part in (paths[row, first : last + 1], gap)]
        if arcs:
            ax.plot(*np.vstack(arcs).T, color=key.colour, zorder=1.95, **wide)
    if burns[list(keys)].any():
        ax.plot(*paths[0, :0].T, color=style.CROWD, label="burn", **wide)


def draw_time_marks(
    ax: "Axes", times_s: Array, paths: Array, keys: Mapping[int, style.Key], sign: str = ""
) -> None:
    """Dot the coloured paths at round times, and write the times along the longest."""
    unit_s, unit = style.time_unit(times_s[-1] - times_s[0])
    marks_s = round_times_s(times_s[0], times_s[-1], unit_s)
    places = {
        row: np.column_stack([np.interp(marks_s, times_s, column) for column in paths[row].T])
        for row in keys
    }
    if not places:
        return
    dots: dict[str, Any] = {"marker": "o", "markersize": 3, "linestyle": "", "zorder": 2.5}
    for row, key in keys.items():
        ax.plot(*places[row].T, color=key.colour, **dots)
    every = f"every {(marks_s[1] - marks_s[0]) / unit_s:g} {unit}"
    ax.plot(*paths[0, :0].T, color=style.INK, label=every, **dots)
    longest = max(keys, key=lambda row: float(np.ptp(places[row], axis=0).max()))
    width = max(np.ptp(paths, axis=(0, 1)).max(), np.abs(paths).max())
    labels = [f" {time_s / unit_s:{sign}g} {unit}" for time_s in marks_s]
    _write_apart(ax, places[longest], labels, _LABEL_GAP * width)


def label_in_km(ax: "Axes", reach_m: float) -> None:
    """Label the axes of a long path in kilometres, or the ticks collide. Data stay in metres."""
    for axis in (getattr(ax, f"{name}axis", None) for name in "xyz"):
        if axis and reach_m > _MOST_METRES:
            axis.set_major_formatter(lambda metres, _: f"{metres / 1e3:zg}".replace("-", "\u2212"))
            axis.set_label_text(axis.get_label_text().replace("(m)", "(km)"))


def _write_apart(ax: Any, places: Array, labels: Sequence[str], gap: float) -> None:
    from matplotlib.patheffects import withStroke

    written: list[Array] = []
    for place, label in zip(places, labels, strict=True):
        if all(np.linalg.norm(place - other) > gap for other in written):
            written.append(place)
            text = ax.text(
                *place, label, fontsize="x-small", color=style.INK, va="bottom", zorder=6
            )
            text.set(path_effects=[withStroke(linewidth=2, foreground="white")], in_layout=False)
