"""Rigid bodies under wheel torques and the gravity gradient, along a flown arc (Apa, 4.2).

A state is a quaternion from body to GCRF, then the body rate in rad/s.
"""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.truth.propagator import Arc
from dynamics.truth.tableau import MATRIX, NODES, WEIGHTS
from dynamics.truth.vectors import Vector, cross, dot, norm, plus, scaled, take

FASTEST_RAD_S = 20 * math.pi
_STEP_RAD = 0.2
_STAGES = len(WEIGHTS)
_MIXES = np.vstack([MATRIX, WEIGHTS])


@kernel
def _times(matrix: Array, vector: Vector) -> Vector:
    x, y, z = take(matrix, 0, 0), take(matrix, 1, 0), take(matrix, 2, 0)
    return dot(x, vector), dot(y, vector), dot(z, vector)


@kernel
def _place(times: Array, path: Array, body: int, time_s: float) -> tuple[Vector, Vector]:
    """Return a body's position and velocity, on the Hermite cubic through the arc's samples."""
    k = min(max(int(np.searchsorted(times, time_s)) - 1, 0), len(times) - 2)
    span = times[k + 1] - times[k]
    share = (time_s - times[k]) / span
    start, speed = take(path[k], body, 0), take(path[k], body, 3)
    chord = scaled(1 / span, plus(take(path[k + 1], body, 0), -1.0, start))
    early, late = plus(chord, -1.0, speed), plus(take(path[k + 1], body, 3), -1.0, chord)
    cubic = plus(late, -1.0, early)
    square = plus(early, -1.0, cubic)
    mean = plus(plus(speed, share, square), share**2, cubic)
    velocity = plus(plus(speed, 2 * share, square), 3 * share**2, cubic)
    return plus(start, share * span, mean), velocity


@kernel
def _places(times: Array, path: Array, time_s: float) -> Array:
    states = np.empty((path.shape[1], 6))
    for body in range(len(states)):
        at, velocity = _place(times, path, body, time_s)
        for axis in range(3):
            states[body, axis], states[body, 3 + axis] = at[axis], velocity[axis]
    return states


@kernel
def _rates(
    state: Array, torque: Vector, inertia: Array, inverse: Array, at: Vector, mu: float, out: Array
) -> None:
    """Equations 4.11 and 4.12, with no momentum stored in the wheels."""
    vector = (state[0], state[1], state[2])
    scalar = state[3]
    rate = (state[4], state[5], state[6])
    torque = plus(torque, -1.0, cross(rate, _times(inertia, rate)))
    if mu > 0:
        twice = scaled(2.0, cross(at, vector))
        radial = plus(plus(at, scalar, twice), 1.0, cross(twice, vector))
        torque = plus(torque, 3 * mu / norm(at) ** 5, cross(radial, _times(inertia, radial)))
    turning = plus(cross(vector, rate), scalar, rate)
    speeding = _times(inverse, torque)
    for axis in range(3):
        out[axis] = turning[axis] / 2
        out[4 + axis] = speeding[axis]
    out[3] = -dot(vector, rate) / 2


@kernel
def _integrate(
    states: Array,
    start_s: float,
    end_s: float,
    torques: Array,
    inertia: Array,
    inverse: Array,
    times: Array,
    path: Array,
    mu: float,
) -> int:
    """Advance `states` in place. Return the first body that spins too fast, or -1."""
    slopes, trial = np.empty((_STAGES, 7)), np.empty(7)
    for body in range(len(states)):
        state = states[body]
        torque = take(torques, body, 0)
        now = start_s
        while now < end_s:
            at = _place(times, path, body, now)[0]
            _rates(state, torque, inertia[body], inverse[body], at, mu, slopes[0])
            # No rigid body nutates faster than it spins.
            pace = norm(take(states, body, 4)) + math.sqrt(norm(take(slopes, 0, 4)))
            pace += 3 * math.sqrt(mu / norm(at) ** 3) if mu > 0 else 0.0
            step = (end_s - now) / max(np.ceil((end_s - now) * pace / _STEP_RAD), 1.0)
            for stage in range(1, _STAGES + 1):
                for k in range(7):
                    change = 0.0
                    for earlier in range(stage):
                        change += _MIXES[stage, earlier] * slopes[earlier, k]
                    trial[k] = state[k] + step * change
                if stage < _STAGES:
                    at = _place(times, path, body, now + NODES[stage] * step)[0]
                    _rates(trial, torque, inertia[body], inverse[body], at, mu, slopes[stage])
            size = math.sqrt(trial[0] ** 2 + trial[1] ** 2 + trial[2] ** 2 + trial[3] ** 2)
            for k in range(7):
                state[k] = trial[k] / size if k < 4 else trial[k]
            if not norm(take(states, body, 4)) < FASTEST_RAD_S:
                return body
            now = end_s if step == end_s - now else now + step
    return -1


class RigidBodies:
    """Turns bodies while they move along arcs. A `mu` of zero leaves out the gravity gradient."""

    def __init__(self, states: Array, inertia_kg_m2: Array, mu: float) -> None:
        self.time_s = 0.0
        self.states = np.array(states, dtype=float, order="C")
        self._inertia = np.array(inertia_kg_m2, dtype=float, order="C")
        self._inverse = np.linalg.inv(self._inertia)
        self._mu = float(mu)

    def advance(self, until_s: float, torque_n_m: Array, arc: Arc) -> int | None:
        """Hold body torques until a time within `arc`. Return any body that spins too fast."""
        torques = np.ascontiguousarray(torque_n_m, dtype=float)
        fault = _integrate(
            self.states, self.time_s, until_s, torques, self._inertia, self._inverse, *arc, self._mu
        )
        self.time_s = until_s
        return None if fault < 0 else fault


def states_along(arc: Arc, time_s: float) -> Array:
    """Return each body's GCRF position and velocity at a time within the arc."""
    return _places(*arc, time_s)
