"""Flies attitude and translation together, through the one loop."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dynamics import quaternions
from dynamics.arrays import Array
from dynamics.errors import InputError, check_made
from dynamics.truth.attitude import FASTEST_RAD_S, RigidBodies, states_along
from dynamics.truth.propagator import Arc
from guidance.attitude.body import Attitudes
from guidance.attitude.control import (
    AttitudeController,
    AttitudeMeasurement,
    ClosedLoopSlew,
    PdPointing,
)
from guidance.attitude.noise import AttitudeNoise
from guidance.attitude.results import SlewFlight, SlewPlan
from guidance.attitude.slew import Slew, check_translation, errors_deg
from guidance.control.protocol import Controller
from guidance.control.stepping import shaped
from guidance.records.text import name_list
from guidance.results import Flight, Plan
from guidance.simulation.loop import (
    checked_command,
    count_cuts,
    has_command,
    simulate_in,
    verify_in,
)
from guidance.simulation.noise import Noise
from guidance.simulation.replay import launch

_Pilot = Callable[[int, AttitudeMeasurement], Array]
_METHODS = {PdPointing: "pd", ClosedLoopSlew: "closed-loop"}


def fly_slew(
    slew: Slew,
    attitude: SlewPlan | AttitudeController | None,
    translation: Plan | Controller | None = None,
    *,
    noise: Noise | None = None,
    attitude_noise: AttitudeNoise | None = None,
) -> SlewFlight:
    """Fly a plan or controller of the attitude, and one of the translation, through the truth.

    None leaves the wheels, or the thrusters, idle. `slew` is what really happens, and may differ
    from what either was told. A plan that is not "ok" is not flown, and keeps its status.

    The gravity gradient and the "earth" frame are taken at each deputy's flown position. Torques
    past the limit are cut, and counted as `cut_commands`. `noise` is the translation's; the
    attitude controller sees true positions.
    """
    attitude_noise = AttitudeNoise() if attitude_noise is None else attitude_noise
    check_made("slew", slew, Slew)
    check_made("noise", Noise() if noise is None else noise, Noise)
    check_made("attitude_noise", attitude_noise, AttitudeNoise)
    method = "coast"
    plan = attitude.plan if isinstance(attitude, ClosedLoopSlew) else attitude
    if attitude is not None:
        method = _METHODS.get(type(attitude), type(attitude).__name__)
        method = attitude.method if isinstance(attitude, SlewPlan) else method
    if isinstance(plan, SlewPlan) and plan.status != "ok":
        return SlewFlight(slew=slew, method=method, status=plan.status, message=plan.message)
    truth = _Turning(slew, _pilot(slew, attitude), attitude_noise)
    moved = _translate(slew, truth, translation, noise)
    counts = attitude.counts if isinstance(attitude, SlewPlan | PdPointing | ClosedLoopSlew) else {}
    flight = truth.flight(method, moved)
    flight = replace(flight, counts={**counts, "cut_commands": truth.cuts})
    status, message = _judge(flight, moved, truth.fault, attitude)
    return replace(flight, status=status, message=message)


def _pilot(slew: Slew, attitude: SlewPlan | AttitudeController | None) -> _Pilot:
    count = len(slew.body)
    times = slew.times_s.tolist()
    if attitude is None:
        return lambda *_: np.zeros((count, 3))
    if isinstance(attitude, SlewPlan | PdPointing | ClosedLoopSlew):
        told = attitude.slew
        if (len(told.body), told.step_count, told.duration_s) != (count, len(times) - 1, times[-1]):
            made = f"{len(told.body)} deputies and {told.step_count} steps in {told.duration_s:g} s"
            raise InputError("attitude", None, f"it was made for {made}; make one for this slew")
    if isinstance(attitude, SlewPlan):
        torques = shaped("torque_n_m", attitude.torque_n_m, (count, len(times) - 1, 3), "torques")
        return lambda step, _: checked_command(torques[:, step], count, times[step])
    if not has_command(attitude):
        remedy = "give a SlewPlan, or an object with a method command(time_s, measured)"
        raise InputError("attitude", attitude, remedy)
    ask = attitude.command
    return lambda step, measured: checked_command(ask(times[step], measured), count, times[step])


def _translate(
    slew: Slew, truth: "_Turning", translation: Plan | Controller | None, noise: Noise | None
) -> Flight:
    formation = slew.formation
    if translation is None:
        slots = (None,) * formation.deputy_count
        translation = Plan(problem=formation, method="coast", status="ok", slots=slots)
    if isinstance(translation, Plan):
        check_translation(slew, translation)
        return verify_in(truth, formation, translation, noise)
    if not has_command(translation):
        raise InputError("translation", translation, "give what plan or make_controller returns")
    return simulate_in(truth, formation, translation, noise)


class _Turning:
    """The formation's truth, with rigid bodies that turn along each arc that it flies.

    Attitude has its own steps, which need not line up with those of the translation.
    """

    def __init__(self, slew: Slew, pilot: _Pilot, noise: AttitudeNoise) -> None:
        count = len(slew.body)
        steps = slew.step_count
        self._slew = slew
        self._pilot = pilot
        self._orbits = launch(slew.formation)
        self._deputies = slice(1, 1 + count)
        self._times = slew.times_s.tolist()
        self._pushes = noise.torque_errors_n_m(count, steps)
        self._sensors = noise.sensor_errors(count, steps)
        self._places = [self.states_eci[self._deputies]]
        self._torques = list[Array]()
        self._states = [Attitudes(slew.initial).states(self._places[0])]
        inertia = np.array([body.inertia for body in slew.body])
        self._bodies = RigidBodies(self._states[0], inertia, slew.mu)
        self.time_s, self.cuts, self.fault = 0.0, 0, ""

    @property
    def states_eci(self) -> Array:
        return self._orbits.states_eci

    @property
    def mass_kg(self) -> Array:
        return self._orbits.mass_kg

    @property
    def delta_v_m_s(self) -> Array:
        return self._orbits.delta_v_m_s

    def kick(self, delta_v_rtn_m_s: Array) -> None:
        self._orbits.kick(delta_v_rtn_m_s)

    def advance(self, until_s: float, thrust_rtn_n: Array, disturbance_rtn_n: Array) -> Arc:
        arc = self._orbits.advance(until_s, thrust_rtn_n, disturbance_rtn_n)
        own = Arc(np.array(arc.times_s), np.array(arc.states_eci[:, self._deputies], order="C"))
        while not self.fault and self._bodies.time_s < min(until_s, self._times[-1]):
            self._turn(own, until_s)
        self.time_s = until_s
        return arc

    def flight(self, method: str, moved: Flight) -> SlewFlight:
        """Return the whole steps that were flown, not yet judged."""
        slew = self._slew
        edges = len(self._states)
        flight = SlewFlight(slew=slew, method=method, status="", translation=moved)
        if edges == 1:
            return flight
        times = slew.times_s[:edges]
        states = np.array(self._states)
        goals = Attitudes(slew.target).states(np.array(self._places), times - slew.duration_s)
        angles, rates = errors_deg(states, goals)
        return replace(
            flight,
            times_s=times,
            torque_n_m=np.stack(self._torques[: edges - 1], axis=1),
            quaternions=states[..., :4].swapaxes(0, 1),
            rates_rad_s=states[..., 4:].swapaxes(0, 1),
            error_deg=angles.T,
            rate_error_deg_s=rates.T,
        )

    def _turn(self, arc: Arc, until_s: float) -> None:
        """Fly to the end of this attitude step or of the arc, whichever comes first."""
        step = len(self._states) - 1
        if len(self._torques) == step:
            self._torques.append(self._command(step))
        edge_s = self._times[step + 1]
        torque = self._torques[step] + self._pushes[step]
        if (row := self._bodies.advance(min(edge_s, until_s), torque, arc)) is not None:
            limit = f"the limit of {math.degrees(FASTEST_RAD_S):g} deg/s"
            self.fault = f"{self._slew.formation.names[row]} spins past {limit} by {edge_s:.6g} s"
        elif edge_s <= until_s:
            self._states.append(self._bodies.states.copy())
            self._places.append(states_along(arc, edge_s))

    def _command(self, step: int) -> Array:
        states = self._states[-1]
        errors = self._sensors[step]
        seen = quaternions.product(states[:, :4], quaternions.from_turn(errors[:, :3]))
        measured = AttitudeMeasurement(seen, states[:, 4:] + errors[:, 3:], self._places[-1].copy())
        wanted = self._pilot(step, measured)
        torque = self._slew.saturate(wanted)
        self.cuts += count_cuts(wanted, torque)
        return torque


def _judge(flight: SlewFlight, moved: Flight, fault: str, attitude: object) -> tuple[str, str]:
    slew, angles, rates = flight.slew, flight.error_deg, flight.rate_error_deg_s
    if fault:
        fault += "; check the signs and sizes of the torques"
    elif angles is not None and rates is not None and angles.shape[1] > slew.step_count:
        held = (angles[:, -1] <= slew.tolerance_deg) & (rates[:, -1] <= slew.tolerance_deg_s)
        if not held.all():
            who = name_list([slew.formation.names[row] for row in np.flatnonzero(~held)])
            miss = f"up to {flight.miss_deg:.4g} deg and {flight.miss_deg_s:.4g} deg/s"
            limits = f"tolerances {slew.tolerance_deg:g} deg and {slew.tolerance_deg_s:g} deg/s"
            remedy = "allow more time, torque or steps, or use another controller"
            remedy = "use ClosedLoopSlew" if isinstance(attitude, SlewPlan | None) else remedy
            fault = f"{who} missed the attitude by {miss} ({limits}); {remedy}"
    if moved.status != "ok":
        return moved.status, ". ".join(filter(None, [f"translation: {moved.message}", fault]))
    return ("missed", fault) if fault else ("ok", "")
