"""Plots of a tethered array."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_choice
from guidance.report import style
from guidance.tethers.aero import AerodynamicShare
from guidance.tethers.dispersion import TetherCampaign
from guidance.tethers.modes import Mode
from guidance.tethers.result import TetherFlight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AXES = tuple("RTN")


def plot_tether_motion(
    flight: TetherFlight, ax: "Axes | None" = None, *, axis: str = "T"
) -> "Axes":
    """Plot each node's position from the centre of mass, along "R", "T" or "N"."""
    style.check_kind("flight", flight, TetherFlight, "fly_tether")
    positions = flight.states_rtn[..., _AXES.index(check_choice("axis", axis, _AXES))]
    ax = style.prepare(ax, "", f"{axis} from the centre of mass (m)")
    return _over_time(ax, flight.times_s, positions, _chain_keys(len(positions), "end"))


def plot_tether_tension(flight: TetherFlight, ax: "Axes | None" = None) -> "Axes":
    """Plot each segment's tension at the samples, and the peak over all integrator steps."""
    style.check_kind("flight", flight, TetherFlight, "fly_tether")
    ax = style.prepare(ax, "", "Tension (N)")
    peak = flight.tension_range_n[1]
    style.draw_limit(ax, peak, f"peak {peak:.3g} N", color=style.INK)
    keys = _chain_keys(len(flight.tension_n), "segment")
    return _over_time(ax, flight.times_s, flight.tension_n, keys)


def plot_tether_forces(
    flight: TetherFlight, ax: "Axes | None" = None, *, part: str = "differential"
) -> "Axes":
    """Plot the "differential" or the "mean" part of the thrust on each end."""
    style.check_kind("flight", flight, TetherFlight, "hold_cross_track")
    parts = {"differential": flight.differential_force_rtn_n, "mean": flight.mean_force_rtn_n}
    force = parts[check_choice("part", part, parts)]
    ax = style.prepare(ax, "", f"{part.capitalize()} force (mN)")
    if flight.control is None:
        return style.nothing(ax, "The array flew free")
    return _over_time(ax, flight.times_s, 1e3 * force.T, style.keys_for(_AXES))


def plot_aerodynamic_share(share: AerodynamicShare, ax: "Axes | None" = None) -> "Axes":
    """Plot the cross-track force that one end needs, and what lift and thrust give of it."""
    style.check_kind("share", share, AerodynamicShare, "aerodynamic_share")
    ax = style.prepare(ax, "", "Cross-track force (mN)")
    forces = 1e3 * np.array([share.needed_n, share.lift_n, share.needed_n - share.lift_n])
    keys = style.keys_for(["needed", f"lift, {share.share:.0%}", "thrust"])
    return _over_time(ax, share.times_s, forces, keys)


def plot_tether_spread(
    campaign: TetherCampaign, ax: "Axes | None" = None, *, axis: str | None = None
) -> "Axes":
    """Plot the standard deviations of the two angles, or of each node along "R", "T" or "N"."""
    style.check_kind("campaign", campaign, TetherCampaign, "disperse_tether")
    column = None if axis is None else _AXES.index(check_choice("axis", axis, _AXES))
    ax = style.prepare(ax, "", f"1-sigma {axis} spread (m)" if axis else "1-sigma angle (deg)")
    times, angles = campaign.nominal.times_s, campaign.angle_sigma_deg
    positions = campaign.position_sigma_m
    if angles is None or positions is None:
        return style.nothing(ax, "Fewer than two samples were flown to the end")
    if column is None:
        return _over_time(ax, times, angles, style.keys_for(["in plane", "out of plane"]))
    return _over_time(ax, times, positions[..., column], _chain_keys(len(positions), "end"))


def plot_tether_modes(modes: Sequence[Mode], ax: "Axes | None" = None) -> "Axes":
    """Plot each mode's measured frequency on that of its formula."""
    if not isinstance(modes, Sequence) or not all(isinstance(each, Mode) for each in modes):
        raise InputError("modes", None, "give the list that natural_frequencies returns")
    ax = style.prepare(ax, "Frequency (Hz)", "Mode")
    rows = range(len(modes))
    formulas = [each.formula_hz for each in modes]
    measured = np.array([each.measured_hz for each in modes], dtype=float)
    ax.semilogx(formulas, rows, "o", color=style.INK, markerfacecolor="none", label="formula")
    ax.semilogx(measured, rows, "+", color=style.COLOURS[0], markersize=11, label="measured")
    ax.set_yticks(rows, [each.name for each in modes])
    return style.legend(ax)


def _chain_keys(count: int, kind: str) -> dict[int, style.Key]:
    names = {count // 2: "middle", count - 1: f"last {kind}", 0: f"first {kind}"}
    return {row: style.Key(names[row], style.COLOURS[k]) for k, row in enumerate(sorted(names))}


def _over_time(ax: "Axes", times_s: Array, values: Array, keys: dict[int, style.Key]) -> "Axes":
    if len(times_s) < 2:
        return style.nothing(ax, "The flight ended in its first step")
    style.draw_series(ax, times_s / style.time_axis(ax, times_s[-1]), values, keys)
    return style.legend(ax)
