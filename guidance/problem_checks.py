"""Refuses a bad or oversized problem before any work is done."""

import warnings
from collections.abc import Iterable, Sized

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.environment import Environment
from dynamics.errors import (
    InputError,
    InputWarning,
    check_choice,
    check_count,
    check_flag,
    check_made,
    check_number,
    check_rows,
)
from dynamics.formations.base import EciStates, RoeStates
from dynamics.formations.shapes import has_loose_phase
from dynamics.formations.velocities import DriftFree
from dynamics.frames import state_rtn_to_eci
from dynamics.local_roe import local_roe_m
from dynamics.models import NonlinearJ2
from dynamics.orbits import Orbit
from dynamics.spacecraft import Spacecraft
from guidance.obstacles import Obstacle
from guidance.scp.constraint import Constraint
from guidance.statement import Statement
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise

OBJECTIVES = ("fuel", "energy", "balanced")
# The most that a neighbouring orbit differs in size, in eccentricity, and in its plane (rad).
_NEIGHBOURING = 0.25
MAX_STEPS = 200_000
MAX_DEPUTY_STEPS = 5_000_000
MAX_ORBITS = 10_000
MAX_DEEP_SPACE_S = 1e9
MAX_DEEP_SPACE_M = 1e11
MAX_DEEP_SPACE_M_S = 1e5
MIN_RISK, MAX_RISK = 1e-6, 0.5
MAX_OBSTACLES = MAX_CONSTRAINTS = 1_000


def check_settings(problem: Statement) -> None:
    _check_types(problem)
    _check_surroundings(problem)
    longest, hint = MAX_ORBITS * problem.chief.period_s, f"the limit is {MAX_ORBITS:,} orbits"
    if problem.in_deep_space:
        longest, hint = MAX_DEEP_SPACE_S, "that is the limit in deep space"
    check_number("duration_s", problem.duration_s, positive=True)
    check_number("duration_s", problem.duration_s, 1e-3, longest, hint=hint)
    if problem.steps is not None:
        check_count("steps", problem.steps, 1, MAX_STEPS)
    if problem.max_burns_per_day is not None:
        check_count("max_burns_per_day", problem.max_burns_per_day, 1, MAX_STEPS)
    check_number("keep_out_m", problem.keep_out_m, 0)
    check_number("tolerance_m", problem.tolerance_m, positive=True)
    check_choice("objective", problem.objective, OBJECTIVES)
    check_flag("assign", problem.assign)
    check_flag("virtual_chief", problem.virtual_chief)
    for name in ("keep_out_margin_m", "max_distance_m", "velocity_tolerance_m_s"):
        if getattr(problem, name) is not None:
            check_number(name, getattr(problem, name), positive=True)
    if problem.passive_safety_s is not None:
        check_number("passive_safety_s", problem.passive_safety_s, 0, longest, positive=True)
    if problem.risk is not None:
        hint = "it is a probability, so 0.01 is 1%"
        check_number("risk", problem.risk, MIN_RISK, MAX_RISK, hint=hint)
    _check_windows(problem)
    _check_counts(problem)
    _check_hardware(problem)
    _check_constraints(problem)


def _check_types(problem: Statement) -> None:
    crafts, obstacles = problem.spacecraft, problem.obstacles
    expected: list[tuple[str, Iterable[object], type]] = [
        ("chief", [problem.chief], Orbit),
        ("environment", [problem.environment], Environment),
        ("spacecraft", crafts if isinstance(crafts, tuple) else [crafts], Spacecraft),
        ("obstacles", obstacles if isinstance(obstacles, tuple) else [obstacles], Obstacle),
        ("dispersion", [] if problem.dispersion is None else [problem.dispersion], Dispersion),
        ("noise", [] if problem.noise is None else [problem.noise], Noise),
        ("chief_spacecraft", filter(None, [problem.chief_spacecraft]), Spacecraft),
    ]
    for name, values, kind in expected:
        for value in values:
            check_made(name, value, kind)
    if not isinstance(obstacles, tuple) or len(obstacles) > MAX_OBSTACLES:
        raise InputError("obstacles", None, f"give a list of at most {MAX_OBSTACLES:,}")


def _check_constraints(problem: Statement) -> None:
    given = problem.constraints
    if not isinstance(given, tuple) or len(given) > MAX_CONSTRAINTS:
        raise InputError("constraints", None, f"give a list of at most {MAX_CONSTRAINTS:,}")
    for row, each in enumerate(given):
        if not isinstance(each, Constraint):
            remedy = "give an instance of a subclass of guidance.Constraint or PathConstraint"
            raise InputError(f"constraints[{row}]", each, remedy)
    rows = {id(part): row for row, each in enumerate(given) for part in each.parts()}
    for each in problem.path_constraints:
        try:
            each.check(problem.scene, problem.step_count)
        except InputError as error:
            owner = f"constraints[{rows[id(each)]}]." if id(each) in rows else ""
            raise InputError(owner + error.field, error.value, error.remedy) from None


def _check_surroundings(problem: Statement) -> None:
    gravity = problem.environment.gravity
    if not problem.in_deep_space:
        if gravity == "none":
            remedy = "an orbit needs gravity; choose one, or put the chief in deep space"
            raise InputError("environment.gravity", gravity, remedy)
        return
    if gravity != "none":
        remedy = 'the chief is in deep space; give "none", or leave it out'
        raise InputError("environment.gravity", gravity, remedy)
    for name in ("initial", "target"):
        if isinstance(getattr(problem, name), DriftFree | EciStates | RoeStates):
            remedy = "shapes, ROE and GCRF states need a chief in orbit; in deep space give rtn"
            raise InputError(name, None, remedy)


def _check_hardware(problem: Statement) -> None:
    if problem.in_deep_space and not problem.fleet.thrust_in_eclipse.all():
        raise InputError("thrust_in_eclipse", False, "deep space has no shadow; remove this")
    areas = [
        each.max_drag_area_m2 for each in problem.deputies if each.max_drag_area_m2 is not None
    ]
    if areas and problem.environment.atmosphere is None:
        remedy = "there is no air to steer by; give an atmosphere, or remove this"
        raise InputError("max_drag_area_m2", areas[0], remedy)


def _check_windows(problem: Statement) -> None:
    windows = problem.coast_windows_s
    if isinstance(windows, Sized) and not len(windows):
        return
    rows = check_rows("coast_windows_s", windows, 2)
    if np.ndim(windows) != 2:
        raise InputError("coast_windows_s", windows, "give a list of [start, end] pairs")
    for row in np.flatnonzero((rows[:, 0] >= rows[:, 1]) | (rows[:, 0] < 0))[:1]:
        remedy = "give a start of at least 0 s and a later end"
        raise InputError(f"coast_windows_s[{row}]", rows[row], remedy)


def _check_counts(problem: Statement) -> None:
    count, slots = problem.deputy_count, len(problem.slots or ())
    if len(problem.deputies) != count:
        remedy = f"there are {len(problem.deputies)} for {count} deputies; give one, or one each"
        raise InputError("spacecraft", None, remedy)
    if count * problem.step_count > MAX_DEPUTY_STEPS:
        remedy = f"deputies times steps is past the limit of {MAX_DEPUTY_STEPS:,}; use fewer"
        raise InputError("steps", problem.step_count, remedy)
    if slots > count and not problem.assign:
        remedy = f"there are {slots} slots for {count} deputies; give one each, or set assign"
        raise InputError("target", None, remedy)
    if 0 < slots < count and not problem.assign:
        message = f"target has {slots} slots for {count} deputies: the last {count - slots} coast"
        warnings.warn(message, InputWarning, stacklevel=5)


def check_geometry(problem: Statement) -> None:
    depth_km = -problem.chief.perigee_altitude_m / 1e3
    if depth_km > 0:
        fault = f"the perigee is {depth_km:.0f} km below the surface"
        if problem.environment.atmosphere:
            raise InputError("chief", None, f"{fault}; raise a_m, lower e or use no atmosphere")
        warnings.warn(f"chief: {fault}", InputWarning, stacklevel=4)
    for name in ("initial", "target"):
        is_mean = getattr(getattr(problem, name), "elements", None) == "mean"
        if is_mean and problem.environment.gravity == "point-mass":
            message = f'{name}: mean elements assume J2; under point-mass gravity give "osculating"'
            warnings.warn(message, InputWarning, stacklevel=4)
    unperturbed = Environment(gravity="point-mass", epoch=problem.environment.epoch)
    if has_loose_phase(problem.slots, problem.chief) and problem.environment != unperturbed:
        message = (
            "target: a periodic shape counts its phase from perigee, which perturbations swing "
            "on so round an orbit; use cartwheel, helix or projected-circular"
        )
        warnings.warn(message, InputWarning, stacklevel=4)
    _check_places(problem, "initial", problem.initial_rtn, problem.names, 0.0)
    # Where inertial states lie in RTN depends on the chief's perturbations: planning judges.
    if problem.slots is not None:
        slots = problem.slots.rtn(problem.chief.eci_at(problem.duration_s))
        names = tuple(f"slot {row}" for row in range(len(slots)))
        if not problem.slots.inertial:
            _check_places(problem, "target", slots, names, problem.duration_s)


def _check_places(
    problem: Statement, field: str, states: Array, names: tuple[str, ...], time_s: float
) -> None:
    distance, speed = np.linalg.norm(states.reshape(-1, 2, 3), axis=2).T
    is_near = distance < min(0.25 * problem.chief.a_m, MAX_DEEP_SPACE_M)
    is_near &= speed < min(0.25 * problem.chief.circular_speed_m_s, MAX_DEEP_SPACE_M_S)
    if not (is_near.all() or problem.in_deep_space):
        is_near |= _on_neighbouring_orbits(problem.chief.eci_at(time_s), states)
        if time_s and not is_near.all():
            # What a far RTN state means depends on the chief's anomaly, which perturbations shift.
            model = NonlinearJ2(problem.chief, problem.environment, problem.chief_body)
            chief_eci = model.chief_eci(np.array([time_s]))[0]
            is_near |= np.isfinite(chief_eci).all() and _on_neighbouring_orbits(chief_eci, states)
    for row in np.flatnonzero(~is_near)[:1]:
        fault = f"{names[row]} is too far from the chief's orbit, or too fast"
        raise InputError(field, states[row], f"{fault}; check its units and frame")
    for constraint in problem.path_constraints:
        found = constraint.clearance(problem.scene, states, time_s, 0.0)
        if found and found.rooms_m.min(initial=0) < 0:
            # Of equal faults, one with something fixed is the plainest.
            worst = np.lexsort((found.pairs[:, 1], found.rooms_m))[0]
            raise InputError(field, None, found.fault(int(worst), names))


def _on_neighbouring_orbits(chief_eci: Array, states_rtn: Array) -> Mask:
    """Return who is on an orbit like the chief's, at any phase. Wrong units or frames are not."""
    with np.errstate(all="ignore"):
        roe_m = local_roe_m(chief_eci, state_rtn_to_eci(chief_eci, states_rtn), chief_eci[:3], 0.0)
    sizes_m = np.abs(np.delete(roe_m, 1, axis=1)).max(axis=1)
    return np.asarray(sizes_m < _NEIGHBOURING * Orbit.from_eci(chief_eci).a_m)
