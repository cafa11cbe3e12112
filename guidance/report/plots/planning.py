"""How a plan came about: its assignment, fuel, convergence and optimality, and the trades."""

from typing import TYPE_CHECKING

import numpy as np

from guidance.planners.impulsive.search import AnomalySearch
from guidance.planners.trade import Trade
from guidance.report import style
from guidance.report.plots.commands import name_rows
from guidance.report.plots.flown import NOT_FLOWN, check_flight, deputy_keys, problem_time_axis
from guidance.results import Flight, Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUND_MEASURES = {"step_m": "step", "defect_m": "defect", "intrusion_m": "intrusion"}
_ROUND_FLOOR_M = 1e-3
_MEASURE_COLOURS = (style.INK, style.CROWD, style.LIMIT)
_SURFACE_SPAN = 10


def plot_assignment(result: Flight | Plan, ax: "Axes | None" = None) -> "Axes":
    """Plot the slot that each deputy takes. Those with none are in a column at the left."""
    _check_result(result)
    ax = style.prepare(ax, "Slot (index)", "")
    places = len(result.problem.slots or ())
    if all(slot is None for slot in result.slots):
        return style.nothing(ax, "No deputy has a slot")
    aside = -max(1.0, places / 12)
    slots = np.array([aside if slot is None else slot for slot in result.slots])
    points = np.column_stack([slots, np.arange(len(slots))])
    keys = (
        deputy_keys(result) if isinstance(result, Flight) else style.keys_for(result.problem.names)
    )
    style.draw_points(ax, points, keys, "s", "")
    ticks: dict[float, str] = {tick: str(tick) for tick in range(0, places, _round_step(places))}
    ticks = {aside: "none", **ticks} if None in result.slots else ticks
    ax.set_xticks(list(ticks), list(ticks.values()))
    pad = max(0.5, places / 50)
    ax.set_xlim(min(ticks) - pad, places - 1 + pad)
    name_rows(ax, result.problem.names)
    return ax


def _round_step(count: int) -> int:
    steps = (digit * 10**power for power in range(6) for digit in (1, 2, 5))
    return int(next(step for step in steps if count <= 10 * step))


def plot_delta_v(flight: Flight, ax: "Axes | None" = None) -> "Axes":
    """Plot each deputy's delta-v as a bar, or for a swarm as a histogram."""
    check_flight(flight)
    ax = style.prepare(ax, "Delta-v (m/s)", "")
    if flight.track is None:
        return style.nothing(ax, NOT_FLOWN)
    spent = flight.track.delta_v_m_s
    if len(spent) > len(style.COLOURS):
        ax.hist(
            spent,
            min(40, len(spent) // 2),
            range=(0, spent.max() or 1),
            color=style.CROWD,
            rwidth=0.9,
        )
        ax.set_ylabel("Deputies (count)")
        ax.locator_params(axis="y", integer=True)
    else:
        bars = ax.barh(range(len(spent)), spent, 0.6, color=style.COLOURS[: len(spent)])
        ax.bar_label(bars, fmt="{:.4g}", padding=3, fontsize="small")
        ax.set_xlim(0, 1.15 * (spent.max() or 1))
        ax.grid(False, axis="y")
        name_rows(ax, flight.problem.names)
    return ax


def plot_convergence(
    result: Flight | Plan, ax: "Axes | None" = None, *, delta_v: bool = False
) -> "Axes":
    """Plot the step, defect and intrusion of each SCP round, or its `delta_v` and lower bound."""
    _check_result(result)
    ax = style.prepare(ax, "SCP round", "Delta-v (m/s)" if delta_v else "Size (m)")
    if not result.history:
        return style.nothing(ax, "This method has no rounds")
    rounds = np.arange(1, len(result.history) + 1)
    ax.set_xlim(0.5, len(rounds) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    measures = {"delta_v_m_s": "planned"} if delta_v else _ROUND_MEASURES
    for (name, label), colour, marker in zip(
        measures.items(), _MEASURE_COLOURS, "os^", strict=False
    ):
        values = [getattr(each, name) for each in result.history]
        ax.plot(rounds, values, marker=marker, markersize=4, color=colour, label=label)
    if not delta_v:
        # A round with no intrusion is at zero, which a plain logarithm cannot show.
        ax.set_yscale("symlog", linthresh=_ROUND_FLOOR_M)
        ax.set_ylim(-0.2 * _ROUND_FLOOR_M, 3 * max(ax.dataLim.y1, _ROUND_FLOOR_M))
        ax.yaxis.set_major_formatter("{x:g}")
        return style.legend(ax)
    if bound := result.delta_v_lower_bound_m_s:
        ax.update_datalim([(1, bound)])
        style.draw_limit(ax, bound, "lower bound")
    # Rounds that differ only by rounding are shown as the flat line that they are.
    middle = ax.dataLim.intervaly.mean()
    span = max(ax.dataLim.height, 0.002 * middle) or 1.0
    ax.set_ylim(middle - 0.6 * span, middle + 0.6 * span)
    return style.legend(ax)


def plot_primer(plan: Plan, ax: "Axes | None" = None) -> "Axes":
    """Plot the size of an "impulsive" plan's primer vector. Optimal burns are where it is 1."""
    style.check_kind("plan", plan, Plan, "plan")
    ax = style.prepare(ax, "", "Primer vector size (dimensionless)")
    problem = plan.problem
    unit_s = problem_time_axis(ax, problem)
    if plan.primer_rtn is None:
        return style.nothing(ax, 'Only a plan by "impulsive" has a primer vector')
    # The norm that thrust is limited by is the dual of the one that fuel is paid for.
    times = problem.times_s / unit_s
    sizes = problem.fleet.peak(plan.primer_rtn)
    keys = style.keys_for(problem.names)
    style.draw_series(ax, times, sizes, keys)
    for row in keys if plan.impulses else ():
        burns = np.array([burn.time_s for burn in plan.impulses[row]]) / unit_s
        heights = np.interp(burns, times, sizes[row])
        ax.plot(burns, heights, "^", color=style.INK, markersize=5, label="impulse", zorder=4)
    style.draw_limit(ax, 1, "bound of an optimal plan")
    style.from_zero(ax)
    return style.legend(ax)


def plot_anomaly_search(search: AnomalySearch, ax: "Axes | None" = None) -> "Axes":
    """Plot the delta-v of two burns by departure and arrival anomaly, and mark the least."""
    style.check_kind("search", search, AnomalySearch, "search_anomalies")
    ax = style.prepare(ax, "Departure true anomaly (deg)", "Arrival true anomaly (deg)")
    least = search.delta_v_m_s
    if least is None or search.departure_deg is None or search.arrival_deg is None:
        return style.nothing(ax, "There is no transfer")
    # Singular transfers cost without limit, and would take up the whole scale.
    most = float(np.nanmax(search.surface_m_s))
    top = min(most, _SURFACE_SPAN * least) if least else most
    mesh = ax.pcolormesh(
        search.anomalies_deg, search.anomalies_deg, search.surface_m_s.T,
        shading="nearest", cmap="viridis_r",
        norm="log" if least else "linear", vmin=least, vmax=top, rasterized=True,
    )  # fmt: skip
    beyond = "max" if top < most else "neither"
    ticks = np.geomspace(least, top, 5) if least else None
    bar = ax.figure.colorbar(mesh, ax=ax, extend=beyond, ticks=ticks, format="{x:.3g}")
    bar.set_label("Delta-v (m/s)")
    bar.minorticks_off()
    style.mark(ax, (search.departure_deg, search.arrival_deg), f"least {least:.4g} m/s")
    return style.legend(ax)


def plot_trade(trade: Trade, ax: "Axes | None" = None) -> "Axes":
    """Plot delta-v and its lower bound against duration, from the shortest feasible time."""
    style.check_kind("trade", trade, Trade, "trade_duration")
    ax = style.prepare(ax, "", "Delta-v (m/s)")
    unit_s = style.time_axis(ax, trade.durations_s[-1], "Duration")
    if trade.shortest_s is None:
        return style.nothing(ax, "No duration has a plan")
    durations = np.divide(trade.durations_s, unit_s)
    works = [p.status == "ok" for p in trade.plans]
    costs = np.where(works, np.array(trade.delta_v_m_s, dtype=float), np.nan)
    bounds = np.array([each.delta_v_lower_bound_m_s for each in trade.plans], dtype=float)
    ax.plot(durations, costs, "o-", color=style.COLOURS[0], markersize=4, label="planned")
    if np.isfinite(bounds).any():
        ax.plot(durations, bounds, "--", color=style.INK, linewidth=1, label="lower bound")
    if len(failed := durations[np.isnan(costs)]):
        ax.plot(failed, np.zeros_like(failed), "x", color=style.LIMIT, label="no plan")
    shortest = f"no plan under {trade.shortest_s:.6g} s"
    ax.axvspan(0, durations[0], color=style.LIMIT, alpha=0.1, linewidth=0, label=shortest)
    style.from_zero(ax)
    return style.legend(ax)


def _check_result(result: Flight | Plan) -> None:
    if not isinstance(result, Plan):
        check_flight(result)
