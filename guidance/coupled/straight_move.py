"""The stop-and-stare manoeuvre in open loop: thrust, coast, brake (Azkarate, section 3.6).

It minimizes the time plus `fuel_weight_s2_m` times the total delta-v. For two spacecraft that is
equation 3.42, with its weight on the relative acceleration.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from dynamics.arrays import Array, Mask
from dynamics.compiled import stopwatch
from dynamics.errors import InputError, check_number
from dynamics.models import rocket
from dynamics.spacecraft import Fleet
from guidance.control.propulsion import Propulsion
from guidance.coupled.references import RelativeStates, check_problem, followed_rtn
from guidance.planners.impulsive.lambert import breach_of
from guidance.problem import Reconfiguration
from guidance.problem.compiler import compile_problem
from guidance.problem.methods import check_can_manoeuvre, make_model, slots_in_order
from guidance.records.figures import Status
from guidance.records.text import name_list
from guidance.results import Plan
from guidance.scp.settings import ScpSettings

_USE_PLAN = "use plan(problem)"


def switch_times_s(
    distance_m: float, acceleration_m_s2: float, fuel_weight_s2_m: float
) -> tuple[float, float, float]:
    """Return when the optimal rest-to-rest move stops thrusting, starts braking, and arrives.

    Azkarate, equation 3.56, whose final time is printed with a misplaced fraction bar.
    """
    distance = check_number("distance_m", distance_m, 0)
    most = check_number("acceleration_m_s2", acceleration_m_s2, positive=True)
    weight = check_fuel_weight(fuel_weight_s2_m)
    first = math.sqrt(distance / (most * (1 + 2 * weight * most)))
    final = 2 * first * (1 + weight * most)
    return first, final - first, final


def check_fuel_weight(fuel_weight_s2_m: float) -> float:
    return check_number("fuel_weight_s2_m", fuel_weight_s2_m, 0, 1e15)


@dataclass(frozen=True, eq=False)
class Line:
    """Straight moves that start and end together, as one double integrator.

    Its distance, speed and acceleration are sums over the deputies: for two, the relative ones.
    """

    distance_m: float
    acceleration_m_s2: float
    direction: Array
    """Each deputy's share of the distance, (deputies, 3)."""
    left_m: Array
    """What each deputy has no thrust to cover, (deputies, 3)."""

    @classmethod
    def of(cls, fleet: Fleet, working: Mask, moves_m: Array, free_centroid: bool) -> "Line":
        full = fleet.max_thrust_n / fleet.mass_kg * working
        able = fleet.axes & (full > 0)[:, None]
        if free_centroid:
            # Two spacecraft arrive soonest if each moves in proportion to its acceleration. Any
            # that cannot move along an axis stay, and the others come to them.
            weights = np.where(able.all(axis=0), 1 / np.where(full > 0, full, 1)[:, None], ~able)
            moves_m = moves_m - (weights * moves_m).sum(axis=0) / weights.sum(axis=0)
        flown = moves_m * able
        distance = float(fleet.effort(flown).sum())
        if not distance:
            return cls(0.0, 1.0, flown, moves_m)
        peaks = fleet.peak(flown) / distance
        most = float((full[peaks > 0] / peaks[peaks > 0]).min())
        return cls(distance, most, flown / distance, moves_m - flown)


def stop_and_stare(problem: Reconfiguration, *, fuel_weight_s2_m: float = 0.0) -> Plan:
    """Plan the move from rest to rest, which then stares until `duration_s`. Fly it with `verify`.

    `fuel_weight_s2_m` is the seconds that 1 m/s of total delta-v is worth: 0 is the fastest move.

    The deputies move on straight lines and switch together, and a step that holds a switch gets
    part thrust. The centroid is free if the target is `RelativeStates`. A move that breaks the
    keep-out, a coast window or the propellant budget is not "ok".
    """
    check_problem(problem)
    check_can_manoeuvre(problem)
    with stopwatch() as elapsed:
        plan = _plan(problem, check_fuel_weight(fuel_weight_s2_m))
    return replace(plan, plan_s=elapsed.seconds)


def _plan(problem: Reconfiguration, weight: float) -> Plan:
    slots = slots_in_order(problem)
    line = _line(problem)
    plan = Plan(problem=problem, method="stop-and-stare", status=Status.INFEASIBLE, slots=slots)
    stuck = np.flatnonzero(np.linalg.norm(line.left_m, axis=1) > problem.tolerance_m)
    if len(stuck):
        who = name_list([problem.names[row] for row in stuck])
        return replace(plan, message=f"{who} cannot thrust that way; check max_thrust_n and axes")
    changes, final_s = _on_steps(line, weight, problem.times_s)
    if changes is None:
        remedy = "raise duration_s or steps, or lower fuel_weight_s2_m"
        return replace(plan, message=f"the move takes {final_s:.6g} s; {remedy}")
    transfer = compile_problem(problem, make_model(problem, None), ScpSettings())
    delta_v = np.zeros((problem.deputy_count, len(transfer.open_steps), 3))
    steps, durations = problem.step_count, transfer.grid.durations_s
    delta_v[:, :steps] = line.direction[:, None] * changes[:, None]
    thrust = rocket.thrust_n(problem.fleet, delta_v, durations)[:, :steps]
    if fault := _undeliverable(problem, delta_v[:, :steps], thrust):
        return replace(plan, message=fault)
    if fault := breach_of(transfer, delta_v):
        return replace(plan, status=Status.UNSAFE, message=f"{fault}; to dodge, {_USE_PLAN}")
    paths = transfer.fly(np.arange(problem.deputy_count), delta_v)
    return replace(
        plan,
        status=Status.OK,
        thrust_rtn_n=problem.fleet.saturate(thrust),
        states_rtn=paths[:, : steps + 1],
        delta_v_m_s=float(problem.fleet.effort(delta_v).sum()),
    )


def _line(problem: Reconfiguration) -> Line:
    gaps = followed_rtn(problem, None, np.zeros(1))[:, 0] - problem.initial_rtn
    is_free = isinstance(problem.slots, RelativeStates)
    speeds = np.linalg.norm(gaps[:, 3:] - gaps[:, 3:].mean(axis=0) * is_free, axis=1)
    if speeds.max() * problem.duration_s > 0.01 * problem.tolerance_m:
        name = problem.names[speeds.argmax()]
        remedy = f"{name} is not at rest beside its slot; fly PhasePlane, or {_USE_PLAN}"
        raise InputError("initial", problem.initial_rtn[speeds.argmax()], remedy)
    return Line.of(problem.fleet, np.ones(len(gaps), dtype=bool), gaps[:, :3], is_free)


def _speeds(line: Line, weight: float, distance_m: float, times_s: Array) -> Array:
    """Return the speed on the optimal move over some distance (equation 3.58)."""
    first, _, final = switch_times_s(distance_m, line.acceleration_m_s2, weight)
    burnt_s = np.clip(np.minimum(times_s, final - times_s), 0, first)
    return np.asarray(line.acceleration_m_s2 * burnt_s)


def _on_steps(line: Line, weight: float, times_s: Array) -> tuple[Array | None, float]:
    """Return each step's change of speed, or None if time is too short, and the final time.

    A step that holds a switch gets the mean thrust, which covers a little more or less ground.
    The move is made for a slightly different distance, so that it still ends in place.
    """

    def excess_m(distance_m: float) -> float:
        covered = np.trapezoid(_speeds(line, weight, distance_m, times_s), times_s)
        return float(covered) - line.distance_m

    if not line.distance_m:
        return np.zeros(len(times_s) - 1), 0.0
    final_s = switch_times_s(line.distance_m, line.acceleration_m_s2, weight)[2]
    # The final time grows as the root of the distance.
    longest_m = line.distance_m * (times_s[-1] / final_s) ** 2
    if excess_m(longest_m) < -1e-12 * line.distance_m:
        return None, final_s
    distance = longest_m
    if excess_m(longest_m) > 0:
        distance = brentq(excess_m, 0, longest_m, xtol=1e-14 * line.distance_m, maxiter=500)
    return np.diff(_speeds(line, weight, distance, times_s)), final_s


def _undeliverable(problem: Reconfiguration, delta_v: Array, thrust_n: Array) -> str:
    """Return which limit of the thrusters the move breaks, if any."""
    fleet = problem.fleet
    burnt_kg = fleet.mass_kg - rocket.masses_kg(fleet, delta_v)[:, -1]
    for row in np.flatnonzero(burnt_kg > fleet.propellant_kg)[:1]:
        need = f"{problem.names[row]} needs propellant_kg = {burnt_kg[row]:.4g}"
        return f"{need}; raise that, or fuel_weight_s2_m"
    thrusters = Propulsion(problem)
    for step in np.flatnonzero(thrust_n.any(axis=(0, 2))).tolist():
        given = thrusters.deliver(step, thrust_n[:, step], fleet.mass_kg)
        if np.abs(given - thrust_n[:, step]).max() > 1e-9 * fleet.max_thrust_n.max():
            burn = f"the burn at {problem.times_s[step]:g} s"
            return f"{burn} is in coast_windows_s or under min_thrust_n; {_USE_PLAN}"
    return ""
