"""Plots of coupled control in deep space."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from guidance.coupled import PhasePlane, Trajectory, relative_error_m
from guidance.report import style
from guidance.report.plots.flown import NOT_FLOWN, check_flight
from guidance.results import Flight

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_relative_error(
    flights: Flight | Mapping[str, Flight],
    ax: "Axes | None" = None,
    *,
    reference: Trajectory | None = None,
) -> "Axes":
    """Plot the error of the vectors between deputies, for one flight or several by name."""
    named = dict(flights) if isinstance(flights, Mapping) else {"": flights}
    for flight in named.values():
        check_flight(flight)
    ax = style.prepare(ax, "", "Relative position error (m)")
    flown = [(name, flight, flight.track) for name, flight in named.items() if flight.track]
    if not flown:
        return style.nothing(ax, NOT_FLOWN)
    unit_s = style.time_axis(ax, max(track.times_s[-1] for *_, track in flown))
    for row, (name, flight, track) in enumerate(flown):
        key = style.Key(str(name), style.COLOURS[row % len(style.COLOURS)])
        errors = relative_error_m(flight, reference)
        style.draw_series(ax, track.times_s / unit_s, errors[None], {0: key})
    style.from_zero(ax)
    return style.legend(ax)


def plot_phase_plane(controller: PhasePlane, ax: "Axes | None" = None) -> "Axes":
    """Plot the move that a flown controller measured, over its two switching curves."""
    style.check_kind("controller", controller, PhasePlane, "PhasePlane(...)")
    ax = style.prepare(ax, "Distance to go (m)", "Its rate (m/s)")
    if not controller.phases:
        return style.nothing(ax, "The controller has made no move")
    phases = np.array(controller.phases)
    style.draw_paths(ax, phases[None], {0: style.Key("measured", style.COLOURS[0])})
    for curve, label, colour in zip(
        controller.curves_s2_m, ("thrust stops", "braking starts"), style.COLOURS[1:], strict=False
    ):
        fastest = min(1.2 * np.abs(phases[:, 1]).max(), np.sqrt(phases[:, 0].max() / curve))
        speeds = np.linspace(0, fastest, 100)
        ax.plot(curve * speeds**2, -speeds, "--", color=colour, linewidth=1, label=label)
    return style.legend(ax)
