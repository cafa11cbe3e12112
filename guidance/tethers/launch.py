"""Puts a tethered array into the truth, and keeps its samples as it flies."""

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import check_number
from dynamics.frames import rtn_axes, state_eci_to_rtn
from dynamics.truth import FlightEnded
from dynamics.truth.propagator import Arc
from dynamics.truth.tether import TetherPropagator
from dynamics.truth.tether_forces import TetherSegment
from guidance.results import Flight
from guidance.tethers.array import TetheredArray
from guidance.tethers.result import TetherFlight

_ERROR_SHARE = 1e-9  # of the length, by default
_ENDS = [0, -1]


def launch(
    array: TetheredArray, step_error_m: float | None = None, tension_n: float = 0.0
) -> TetherPropagator:
    """Return the truth of an array at its start, with no segment under less than `tension_n`."""
    tether, chief = array.tether, array.orbit.eci
    if step_error_m is None:
        step_error_m = _ERROR_SHARE * tether.length_m
    share = 1e-13 * tether.length_m, 1e-4 * tether.length_m
    step_error_m = check_number("step_error_m", step_error_m, *share)
    axes, rate = rtn_axes(chief)
    direction, turning = array.pointing_rtn.reshape(2, 3) @ axes
    turning += rate * np.cross(axes[2], direction)
    places = array.places_m * (1 - array.slack_m / tether.length_m)
    offsets = np.outer(places, np.append(direction, turning))
    segment = TetherSegment(*map(float, (tether.segment_m, tether.stiffness_n, tether.damping_n_s)))
    truth = TetherPropagator(chief, offsets, array.nodes, segment, array.environment, step_error_m)
    if not array.slack_m:
        truth.straighten(direction, turning, tension_n)
    return truth


class TetherRecorder:
    """The nodes and tensions of a flight, at the times when `take` was called."""

    def __init__(self, array: TetheredArray, truth: TetherPropagator) -> None:
        self._array, self._truth = array, truth
        self._taken: list[tuple[float, Array, Array, Array, Array]] = []
        self.take()

    def take(self) -> None:
        truth = self._truth
        sample = truth.time_s, truth.chief_eci, truth.offsets_eci, truth.mass_kg, truth.tension_n
        self._taken.append(sample)

    def flight(self, status: str, message: str, control: Flight | None = None) -> TetherFlight:
        times, chief, offsets, mass, tension = map(np.array, zip(*self._taken, strict=True))
        centre = chief + np.einsum("tn,tnk->tk", mass / mass.sum(axis=1, keepdims=True), offsets)
        states = state_eci_to_rtn(centre[:, None], chief[:, None] + offsets)
        least, most = self._truth.tension_range_n
        return TetherFlight(
            array=self._array,
            status=status,
            message=message,
            times_s=times,
            centre_eci=centre,
            states_rtn=states.swapaxes(0, 1),
            tension_n=tension.T,
            tension_range_n=(min(least, float(tension.min())), max(most, float(tension.max()))),
            integrator_steps=self._truth.steps,
            control=control,
        )


class Ends:
    """The array as the flight loop sees a formation: a chief, and the two ends as its deputies."""

    def __init__(self, truth: TetherPropagator, samples: TetherRecorder) -> None:
        self._truth, self._samples, self.time_s = truth, samples, truth.time_s
        self._forces = np.zeros((2, len(truth.mass_kg), 3))
        self.states_eci = self._states()

    @property
    def mass_kg(self) -> Array:
        return self._truth.mass_kg[[0, *_ENDS]]

    @property
    def delta_v_m_s(self) -> Array:
        return np.append(0.0, self._truth.delta_v_m_s[_ENDS])

    def advance(self, until_s: float, thrust_rtn_n: Array, disturbance_rtn_n: Array) -> Arc:
        self._forces[:, _ENDS] = thrust_rtn_n[1:], disturbance_rtn_n[1:]
        try:
            self._truth.advance(until_s, *self._forces)
        except FlightEnded as ending:
            # The loop knows no lumps, so the nearer end answers for one.
            body = 1 if 2 * ending.body < self._forces.shape[1] else 2
            raise FlightEnded(ending.status, body, ending.reason) from None
        self._samples.take()
        arc = Arc(np.array([self.time_s, until_s]), np.array([self.states_eci, self._states()]))
        self.time_s = until_s
        self.states_eci = arc.states_eci[1].copy()
        return arc

    def _states(self) -> Array:
        states = np.tile(self._truth.chief_eci, (3, 1))
        states[1:] += self._truth.offsets_eci[_ENDS]
        return states
