"""Flies a tethered array: free, under a user's controller, or held cross-track."""

import math
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_made, check_number
from dynamics.formations.base import RtnStates
from dynamics.frames import state_eci_to_rtn
from dynamics.truth import FlightEnded
from dynamics.truth.tether import TetherPropagator
from guidance.control.protocol import Controller
from guidance.problem import Reconfiguration
from guidance.problem.methods import check_can_manoeuvre
from guidance.problem.reconfiguration import MAX_STEPS
from guidance.progress import report_progress
from guidance.simulation.loop import simulate_in
from guidance.simulation.noise import Noise
from guidance.tethers.array import TetheredArray
from guidance.tethers.launch import Ends, TetherRecorder, launch
from guidance.tethers.lqr import CrossTrackLqr, default_tension_n, stations_rtn
from guidance.tethers.result import TetherFlight

MAX_ORBITS = 1_000
MAX_NODE_SAMPLES = 5_000_000
_STEP_RAD = 0.01  # by default, at perigee
_END_NAMES = ("first end", "last end")


def fly_tether(
    array: TetheredArray,
    duration_s: float,
    controller: Controller | None = None,
    *,
    step_s: float | None = None,
    noise: Noise | None = None,
    tension_n: float = 0.0,
    step_error_m: float | None = None,
) -> TetherFlight:
    """Fly an array, with a sample and a command to its two ends about every `step_s`.

    Args:
        controller: Its two deputies are the ends, with the usual thrust limits and `noise`. Its
            chief is a point that starts at the centre of mass and feels only gravity.
        step_s: By default 0.01 rad of the orbit at perigee.
        tension_n: No segment starts with less. Give it if the controller pulls the ends apart.
        step_error_m: The most estimated error in each of the integrator's own steps; by default a
            billionth of the length. Smaller ringing is damped out.
    """
    times = sample_times(array, duration_s, step_s)
    truth = launch(array, step_error_m, _checked_tension(array, tension_n))
    if controller is not None:
        return _steer(array, truth, _problem(array, truth, times), controller, noise)
    if noise is not None:
        raise InputError("noise", noise, "it acts on sensors and thrusters; give a controller")
    return coast(array, truth, times)


def hold_cross_track(
    array: TetheredArray,
    duration_s: float,
    *,
    step_s: float | None = None,
    noise: Noise | None = None,
    tension_n: float | None = None,
    bandwidth_rad_s: float | None = None,
    tolerance_m: float = 5.0,
    settle_s: float = 0.0,
    step_error_m: float | None = None,
) -> TetherFlight:
    """Hold an array along N, and on its orbit, by LQR with a Kalman filter on noisy positions.

    The filter estimates velocities and unknown accelerations from the ends' positions relative to
    the chief. LQR holds the span between the ends, and keeps their centre on the chief. A
    feedforward force, m n^2 z, balances gravity.

    Args:
        step_s: The time between commands: 1e-6 to 0.1 rad of the orbit, and by default 0.01 rad.
        noise: Errors of sensors and thrust. The filter is tuned to its white parts.
        tension_n: What the ends pull with, beyond balancing gravity. By default 5% of the holding
            force, or what keeps the lumps from bowing out.
        bandwidth_rad_s: Sets the LQR weights, for critical damping at this rate. By default 20
            orbital rates, and at most 0.25 / `step_s`.
        tolerance_m: The flight is "ok" if both ends are this near their stations at every step from
            `settle_s` on.
        step_error_m: As for `fly_tether`.
    """
    times = sample_times(array, duration_s, step_s)
    noise = Noise() if noise is None else noise
    check_made("noise", noise, Noise)
    tension_n = default_tension_n(array) if tension_n is None else tension_n
    truth = launch(array, step_error_m, _checked_tension(array, tension_n))
    controller = CrossTrackLqr(
        array,
        float(times[1]),
        tension_n,
        bandwidth_rad_s=bandwidth_rad_s,
        position_noise_m=noise.position_noise_m,
        thrust_noise_n=noise.thrust_noise_n,
        settle_s=check_number("settle_s", settle_s, 0, duration_s),
    )
    target = np.hstack([stations_rtn(array, tension_n), np.zeros((2, 3))])
    problem = replace(_problem(array, truth, times), target=target, tolerance_m=tolerance_m)
    check_can_manoeuvre(problem)
    return _steer(array, truth, problem, controller, noise)


def sample_times(
    array: TetheredArray, duration_s: float, step_s: float | None, most: int = MAX_NODE_SAMPLES
) -> Array:
    """Return even times from zero to the end, at most `step_s` apart."""
    check_made("array", array, TetheredArray)
    longest = MAX_ORBITS * array.orbit.period_s
    hint = f"the limit is {MAX_ORBITS:,} orbits"
    check_number("duration_s", duration_s, 1e-3, longest, hint=hint)
    step_s = _STEP_RAD / array.orbit.perigee_rate_rad_s if step_s is None else step_s
    most = min(MAX_STEPS, most // len(array.nodes))
    hint = f"the limit for this array is {most:,} steps"
    check_number("step_s", step_s, duration_s / most, hint=hint)
    return np.linspace(0.0, duration_s, math.ceil(duration_s / step_s * (1 - 1e-12)) + 1)


def coast(array: TetheredArray, truth: TetherPropagator, times_s: Array) -> TetherFlight:
    samples = TetherRecorder(array, truth)
    for step, until_s in enumerate(times_s[1:].tolist(), 1):
        try:
            truth.advance(until_s)
        except FlightEnded as ending:
            return samples.flight(ending.status, f"node {ending.body} {ending.reason}")
        truth.recentre()  # drag would carry the array away from the chief, and cost it precision
        samples.take()
        report_progress("flying", step, len(times_s) - 1)
    return samples.flight("ok", "")


def _checked_tension(array: TetheredArray, tension_n: float) -> float:
    hint = "more would stretch the tether by a tenth"
    return check_number("tension_n", tension_n, 0, array.tether.stiffness_n / 10, hint=hint)


def _problem(array: TetheredArray, truth: TetherPropagator, times_s: Array) -> Reconfiguration:
    masses = array.nodes.mass_kg[[0, -1]].tolist()
    start = state_eci_to_rtn(truth.chief_eci, truth.chief_eci + truth.offsets_eci[[0, -1]])
    return Reconfiguration(
        array.orbit,
        [replace(end, mass_kg=mass) for end, mass in zip(array.ends, masses, strict=True)],
        initial=RtnStates(start, names=_END_NAMES),
        duration_s=float(times_s[-1]),
        steps=len(times_s) - 1,
        environment=array.environment,
        virtual_chief=True,
    )


def _steer(
    array: TetheredArray,
    truth: TetherPropagator,
    problem: Reconfiguration,
    controller: Controller,
    noise: Noise | None,
) -> TetherFlight:
    samples = TetherRecorder(array, truth)
    control = simulate_in(Ends(truth, samples), problem, controller, noise)
    return samples.flight(control.status, control.message, control)
