"""Plots of flown slews."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dynamics.errors import check_choice
from guidance.attitude.results import SlewFlight
from guidance.report import style
from guidance.report.plots.flown import NOT_FLOWN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Flights = SlewFlight | Mapping[str, SlewFlight]
_FLOOR = 1e-3  # of the tolerance: smaller errors would only stretch the scale
_REACH = 3  # a limit this many times the largest torque would flatten the plot


def plot_pointing_error(flights: _Flights, ax: "Axes | None" = None) -> "Axes":
    """Plot each deputy's angle from its target, or the worst deputy's of flights by name."""
    return _plot_errors(flights, ax, "Pointing error (deg)", "error_deg", "tolerance_deg")


def plot_rate_error(flights: _Flights, ax: "Axes | None" = None) -> "Axes":
    """Plot each deputy's rate error, or the worst deputy's of flights by name."""
    return _plot_errors(flights, ax, "Rate error (deg/s)", "rate_error_deg_s", "tolerance_deg_s")


def plot_torque(flight: SlewFlight, ax: "Axes | None" = None, *, axis: str | None = None) -> "Axes":
    """Plot the share of its limit that each torque takes, or with `axis` its "x", "y" or "z"."""
    style.check_kind("flight", flight, SlewFlight, "fly_slew")
    if axis is not None:
        check_choice("axis", axis, ("x", "y", "z"))
    ax = style.prepare(ax, "", f"Torque about {axis} (N m)" if axis else "Torque (% of limit)")
    if flight.times_s is None or flight.torque_n_m is None:
        return style.nothing(ax, NOT_FLOWN)
    bodies = flight.slew.body
    if axis is None:
        values = np.array([b.load(own) for b, own in zip(bodies, flight.torque_n_m, strict=True)])
        values = 100 * values
        limits = {100.0}
    else:
        part = "xyz".index(axis)
        values = flight.torque_n_m[..., part]
        limits = {sign * body.limits[part] for body in bodies for sign in (-1, 1)}
    times = flight.times_s / style.time_axis(ax, flight.times_s[-1])
    keys = style.keys_for(flight.slew.formation.names, [int(np.abs(values).max(axis=1).argmax())])
    style.draw_series(ax, times, values, keys)
    for limit in sorted(limits, key=abs)[: len(style.COLOURS)]:
        if abs(limit) <= _REACH * np.abs(values).max():
            style.draw_limit(ax, limit, "limit")
    return style.legend(ax)


def _plot_errors(
    flights: _Flights, ax: "Axes | None", label: str, field: str, tolerance: str
) -> "Axes":
    named = dict(flights) if isinstance(flights, Mapping) else {"": flights}
    for flight in named.values():
        style.check_kind("flights", flight, SlewFlight, "fly_slew")
    ax = style.prepare(ax, "", label)
    flown = [(name, f, f.times_s) for name, f in named.items() if f.times_s is not None]
    if not flown:
        return style.nothing(ax, NOT_FLOWN)
    unit_s = style.time_axis(ax, max(times[-1] for *_, times in flown))
    limits = {getattr(flight.slew, tolerance) for _, flight, _ in flown}
    for row, (name, flight, times) in enumerate(flown):
        errors = np.maximum(getattr(flight, field), _FLOOR * min(limits))
        keys = style.keys_for(flight.slew.formation.names, [int(errors[:, -1].argmax())])
        if isinstance(flights, Mapping):
            errors = errors.max(axis=0, keepdims=True)
            keys = {0: style.Key(str(name), style.COLOURS[row % len(style.COLOURS)])}
        style.draw_series(ax, times / unit_s, errors, keys)
    for limit in limits:
        style.draw_limit(ax, limit, "tolerance")
    ax.set_yscale("log")
    return style.legend(ax)
