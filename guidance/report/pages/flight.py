"""The page of a flight: the verdict and totals, then whichever plots it has data for."""

from collections.abc import Iterator

import numpy as np

from dynamics.arrays import Array
from guidance.problem import Reconfiguration
from guidance.report import style
from guidance.report.pages import page
from guidance.report.pages.page import figure, number, section
from guidance.report.plots import arrival, commands, distances, limits, planning
from guidance.report.plots.close_up import plot_closest_approach
from guidance.report.plots.flown import deputy_keys, featured
from guidance.report.plots.navigation import plot_navigation
from guidance.report.plots.trajectories import PLANES, plot_trajectories
from guidance.report.viewer.embedding import viewer_parts
from guidance.results import Flight, Track, flight_rows, margin_rows

_AXES = {"R": "Radial", "T": "Along-track", "N": "Cross-track"}
_ELEMENTS = {
    "a": "Semi-major axis",
    "lambda": "Mean longitude",
    "ex": "Eccentricity vector, x",
    "ey": "Eccentricity vector, y",
    "ix": "Inclination vector, x",
    "iy": "Inclination vector, y",
}
_IN_TILES = ("status", "delta-v", "lower bound", "least possible", "bounds hold", "propellant")
_MOST_BURN_ROWS = 5_000


def flight_parts(flight: Flight) -> Iterator[str]:
    track = flight.track
    arrived = "" if flight.miss_m is None else ", and every deputy with a slot arrived"
    held = f"Every limit held in the truth{arrived}." if flight.status == "ok" else ""
    yield page.verdict(flight.status, flight.message or held)
    if track:
        yield page.tiles(_totals(flight, track))
    tiled = {*_IN_TILES, *dict(margin_rows(flight))}
    rows = {label: text for label, text in flight_rows(flight) if label not in tiled}
    yield page.facts((page.record_rows(flight) | rows).items())
    if track:
        yield from _flown(flight, track)
    # The rounds of an infeasible problem converge on a plan that does not arrive.
    if flight.history and flight.status != "infeasible":
        rounds = figure("How far each round moved and erred", planning.plot_convergence, flight)
        fuel = figure("Delta-v by round", planning.plot_convergence, flight, delta_v=True)
        yield section("Convergence", [rounds, fuel])
    yield problem_section(flight.problem)


def _flown(flight: Flight, track: Track) -> Iterator[str]:
    key = deputy_key(flight)
    yield from viewer_parts(flight, key)
    views = [figure("In three dimensions", plot_trajectories, flight, solid=True)]
    views += [figure(f"{'-'.join(v)} plane", plot_trajectories, flight, view=v) for v in PLANES]
    yield section("Trajectories", views, key=key)
    regions = [figure(caption, plot, flight) for caption, plot in limits.close_ups(flight)]
    if regions:
        yield section("Constraints", regions, key=key)
    yield section("Thrust", list(_thrust(flight, track)), key=key, after=_burn_table(flight, track))
    yield section("Distances", list(_distances(flight, track)), key=key)
    if flight.navigation:
        yield navigation_section(flight, "Navigation")
    if arrival.roe_kind(flight.problem):
        yield section("Relative orbital elements", list(_roe(flight)), key=key)
    shares = []
    if flight.problem.assign and flight.problem.slots is not None:
        shares.append(figure("Slot of each deputy", planning.plot_assignment, flight))
    if flight.problem.deputy_count > 1 and track.delta_v_m_s.any():
        shares.append(figure("Delta-v by deputy", planning.plot_delta_v, flight))
    heading = "Deputies" if flight.problem.slots is None else "Assignment"
    yield section(heading, shares, after=_deputy_table(flight, track))


def navigation_section(flight: Flight, heading: str) -> str:
    plots = [figure(f"{name} error", plot_navigation, flight, axis=a) for a, name in _AXES.items()]
    return section(heading, plots, key=deputy_key(flight))


def deputy_key(flight: Flight) -> str:
    """Return the colours of the deputies; in a swarm, with why each was singled out."""
    keys = deputy_keys(flight)
    reasons = featured(flight)
    if not (others := flight.problem.deputy_count - len(keys)):
        return page.colour_key(keys.values())
    told = [key._replace(label=f"{key.label} ({', '.join(reasons[r])})") for r, key in keys.items()]
    return page.colour_key([*told, style.Key(f"{others:,} others", style.CROWD)])


def _totals(flight: Flight, track: Track) -> Iterator[tuple[str, str, str]]:
    problem = flight.problem
    rows = dict(flight_rows(flight))
    labels = "lower bound", "least possible", "bounds hold"
    bound = "; ".join(f"{label} {rows[label]}" for label in labels if label in rows)
    if (edges := len(track.places_of(problem.times_s))) <= problem.step_count:
        part = f"{edges - 1:,} of {problem.step_count:,} steps; all figures stop there"
        yield "Flown until", f"{track.times_s[-1]:,.0f} s", part
    yield "Delta-v", rows["delta-v"], bound
    yield "Propellant", rows["propellant"], _fullest_use(problem, track)
    for label, text in margin_rows(flight):
        figure, _, remark = text.partition(", ")
        yield label.capitalize(), figure, remark


def _fullest_use(problem: Reconfiguration, track: Track) -> str:
    budgets = problem.fleet.propellant_kg
    shares = track.propellant_kg / np.where(budgets > 0, budgets, np.inf)
    row = shares.argmax()
    return f"{problem.names[row]} used {shares[row]:.1%} of its own" if shares[row] else ""


def _thrust(flight: Flight, track: Track) -> Iterator[str]:
    if any(track.impulses):
        yield figure("Impulses", commands.plot_impulses, flight)
    if track.drag_area_m2 is not None:
        yield figure("Drag area", commands.plot_drag_area, flight)
    if not track.thrust_rtn_n.any():
        return
    yield figure("Thrust against its limits", commands.plot_thrust, flight)
    if flight.problem.deputy_count > len(style.COLOURS):
        yield figure("Who thrusts when", commands.plot_schedule, flight)
        return
    for column, (axis, name) in enumerate(_AXES.items()):
        if flight.problem.fleet.axes[:, column].any():
            yield figure(f"{name} thrust", commands.plot_thrust, flight, axis=axis)


def _distances(flight: Flight, track: Track) -> Iterator[str]:
    if track.closest:
        yield figure("Closest approach of any pair", distances.plot_separation, flight)
        yield figure("Close-up of that approach", plot_closest_approach, flight)
    if arrival.has_errors(flight):
        yield figure("Error from the slot", arrival.plot_errors, flight)
    for caption, plot in distances.plots_of(flight):
        yield figure(caption, plot, flight)


def _roe(flight: Flight) -> Iterator[str]:
    for element, name in _ELEMENTS.items():
        yield figure(name, arrival.plot_roe, flight, element=element)
    yield figure("Path of the eccentricity vector", arrival.plot_ei_vectors, flight, vector="e")
    yield figure("Path of the inclination vector", arrival.plot_ei_vectors, flight, vector="i")
    yield figure("Radial-normal distance, estimated from ROE", arrival.plot_ei_separation, flight)


def _deputy_table(flight: Flight, track: Track) -> str:
    columns = {
        "Deputy": flight.problem.names,
        "Slot": ["none" if slot is None else str(slot) for slot in flight.slots],
        "Delta-v (m/s)": [f"{value:.4f}" for value in track.delta_v_m_s],
        "Propellant (kg)": [number(value) for value in track.propellant_kg],
        "Miss (m)": [number(value, ".3f") for value in track.miss_m],
        "Velocity error (m/s)": [number(value, ".5f") for value in track.velocity_error_m_s],
    }
    return page.table(list(columns), list(zip(*columns.values(), strict=True)))


def _burn_table(flight: Flight, track: Track) -> str:
    if (count := sum(map(len, track.impulses))) > _MOST_BURN_ROWS:
        return page.facts([("impulses", f"{count:,}, too many to list here; --burns writes them")])
    rows = [
        [name, f"{burn.time_s:.2f}", *(f"{part:z.5f}" for part in burn.delta_v_rtn_m_s)]
        for name, own in zip(flight.problem.names, track.impulses, strict=True)
        for burn in own
    ]
    return page.table(["Deputy", "Time (s)", "R (m/s)", "T (m/s)", "N (m/s)"], rows)


def problem_section(problem: Reconfiguration) -> str:
    """Return what was asked, so that the page can be read without its scenario."""
    chief, fleet, world = problem.chief, problem.fleet, problem.environment
    orbit = f"a {chief.a_m:,.0f} m, e {chief.e:.4g}, i {chief.i_deg:.5g} deg"
    orbits = f" ({problem.duration_s / chief.period_s:.3g} orbits)"
    truth = f"{world.gravity} gravity, {world.atmosphere or 'no'} atmosphere"
    if problem.in_deep_space:
        orbit, orbits, truth = "in deep space", "", "no forces"
    slots = f"{len(problem.slots or ()):,}, {'assigned' if problem.assign else 'taken in order'}"
    thrusts = fleet.max_thrust_n[np.isfinite(fleet.max_thrust_n)]
    rows = [
        ("chief", orbit + (", virtual" if problem.virtual_chief else "")),
        ("duration", f"{problem.duration_s:,.8g} s{orbits} in {problem.step_count:,} steps"),
        ("deputies", f"{problem.deputy_count:,} of {_span(fleet.mass_kg)} kg"),
        ("thrust limit", f"{_span(thrusts)} N" if len(thrusts) else "none"),
        ("slots", "none" if problem.slots is None else slots),
        ("keep-out", f"{problem.keep_out_m:g} m" if problem.keep_out_m else "none"),
        ("constraints", ", ".join(each.type for each in problem.constraints) or "none"),
        ("truth", truth),
    ]
    return section("Problem", after=page.facts(rows))


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys([f"{values.min():g}", f"{values.max():g}"]))
