"""The slew planner's rigid body.

The truth integrates Euler's equations in body axes. This model integrates the angular momentum in
inertial axes, so that one mistake cannot hide in both. A state is a quaternion, then the body rate.
"""

import math
from dataclasses import dataclass

import numpy as np

from dynamics import quaternions
from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel

_STEP_RAD = 0.05
_MOST_SUBSTEPS = 20_000
_NUDGE = 1e-5  # of central differences: truncation and rounding are then both near 1e-10


@kernel
def _axes(state: Array, out: Array) -> None:
    """Put the body's axes into the columns of `out`."""
    x, y, z, w = state[0], state[1], state[2], state[3]
    two = 2 / (x * x + y * y + z * z + w * w)
    out[0, 0], out[0, 1] = 1 - two * (y * y + z * z), two * (x * y - z * w)
    out[1, 1], out[1, 2] = 1 - two * (z * z + x * x), two * (y * z - x * w)
    out[2, 2], out[2, 0] = 1 - two * (x * x + y * y), two * (z * x - y * w)
    out[1, 0], out[2, 1] = two * (x * y + z * w), two * (y * z + x * w)
    out[0, 2] = two * (z * x + y * w)


@kernel
def _apply(matrix: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z,
        matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z,
        matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z,
    )


@kernel
def _slope(
    state: Array, torque: Array, tensors: Array, tide: Array, place: float, axes: Array, out: Array
) -> None:
    """Differentiate a quaternion and an inertial momentum. `place` counts rows of `tide`."""
    _axes(state, axes)
    row = min(int(place), len(tide) - 2)
    late, early = place - row, 1 - place + row
    pull = (
        early * tide[row, 0] + late * tide[row + 1, 0],
        early * tide[row, 1] + late * tide[row + 1, 1],
        early * tide[row, 2] + late * tide[row + 1, 2],
    )
    lever = _apply(axes, *_apply(tensors[0], *_apply(axes.T, *pull)))
    rate = _apply(axes, *_apply(tensors[1], *_apply(axes.T, state[4], state[5], state[6])))
    wheels = _apply(axes, torque[0], torque[1], torque[2])
    out[3] = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        out[i] = (state[3] * rate[i] + rate[j] * state[k] - rate[k] * state[j]) / 2
        out[3] -= rate[i] * state[i] / 2
        out[4 + i] = wheels[i] + pull[j] * lever[k] - pull[k] * lever[j]


@kernel
def _propagate(
    starts: Array, torques: Array, spans: Array, tensors: Array, tide: Array, tide_s: float
) -> Array:
    """Fly each row by RK4 over its span: a start, a length and a number of substeps.

    A row whose start is NaN goes on from the row before it.
    """
    ends, axes = np.empty((len(torques), 7)), np.empty((3, 3))
    slopes = np.zeros((5, 7))
    trial = np.empty(7)
    for row in range(len(torques)):
        state = ends[row]
        step = spans[row, 1] / spans[row, 2]
        for k in range(7):
            state[k] = ends[row - 1, k] if row and math.isnan(starts[row, 0]) else starts[row, k]
        _axes(state, axes)
        momentum = _apply(axes, *_apply(tensors[0], state[4], state[5], state[6]))
        state[4], state[5], state[6] = momentum
        for substep in range(int(spans[row, 2])):
            for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
                for k in range(7):
                    trial[k] = state[k] + share * step * slopes[stage, k]
                place = (spans[row, 0] + (substep + share) * step) / tide_s
                _slope(trial, torques[row], tensors, tide, place, axes, slopes[stage + 1])
            for k in range(7):
                middle = slopes[2, k] + slopes[3, k]
                state[k] += step * (slopes[1, k] + 2 * middle + slopes[4, k]) / 6
        _axes(state, axes)
        rate = _apply(tensors[1], *_apply(axes.T, state[4], state[5], state[6]))
        state[4], state[5], state[6] = rate
        size = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2 + state[3] ** 2)
        for k in range(4):
            state[k] /= size
    return ends


def moved(states: Array, change: Array) -> Array:
    """Return states changed by a rotation vector in body axes and by a rate."""
    turned = quaternions.product(states[..., :4], quaternions.from_turn(change[..., :3]))
    return np.concatenate([turned, states[..., 4:] + change[..., 3:]], axis=-1)


def change_between(start: Array, end: Array) -> Array:
    """Return what `moved` needs to take `start` to `end`."""
    turn = quaternions.turn_between(start[..., :4], end[..., :4])
    return np.concatenate([turn, end[..., 4:] - start[..., 4:]], axis=-1)


def tide_at(positions_m: Array, mu: float) -> Array:
    """Return the vectors g for which the gravity-gradient torque is g x J g."""
    if not mu:
        return np.zeros(positions_m.shape)
    radius = np.linalg.norm(positions_m, axis=-1, keepdims=True)
    return np.asarray(positions_m * np.sqrt(3 * mu / radius**5))


@dataclass(frozen=True, eq=False)
class RigidModel:
    """One body. `tide` has a row of `tide_at` for every `tide_step_s` from time zero."""

    inertia_kg_m2: Array
    tide: Array
    tide_step_s: float

    def fly(
        self,
        starts: Array,
        torques_n_m: Array,
        edges_s: Array,
        pace_rad_s: float,
        restarts: Indices | None = None,
    ) -> Array:
        """Return the state at each edge. `pace_rad_s` is about the fastest that the body turns.

        The flight takes up each of `starts` at its step in `restarts`, by default step 0.
        """
        each = np.full((len(torques_n_m), 7), np.nan)
        each[0 if restarts is None else restarts] = starts
        spans = self._spans(edges_s, pace_rad_s, torques_n_m)
        return np.vstack([starts[0], self._run(each, torques_n_m, spans)])

    def linearize(
        self, states: Array, torques_n_m: Array, edges_s: Array
    ) -> tuple[Array, Array, Array]:
        """Return A, B and c of Apa's Problem 4, for each step between the given states.

        They act on changes as `moved` takes them, and c is how far each step ends from the next.
        """
        rates = np.linalg.norm(states[:, 4:], axis=1)
        lengths = np.diff(edges_s)
        spans = self._spans(edges_s, np.maximum(rates[:-1], rates[1:]), torques_n_m)
        lightest = np.linalg.eigvalsh(self.inertia_kg_m2)[0]
        sizes = _NUDGE * np.column_stack([lengths**0, 1 / lengths, lightest / lengths**2])
        sizes = np.repeat(sizes, 3, axis=1)
        nudges = np.vstack([np.zeros(9), np.eye(9), -np.eye(9)])[:, None] * sizes
        starts = moved(states[:-1], nudges[..., :6])
        torques = torques_n_m + nudges[..., 6:]
        ends = self._run(starts.reshape(-1, 7), torques.reshape(-1, 3), np.tile(spans, (19, 1)))
        gaps = change_between(states[1:], ends.reshape(19, -1, 7))
        slopes = (gaps[1:10] - gaps[10:]).transpose(1, 2, 0) / (2 * sizes[:, None])
        return slopes[..., :6], slopes[..., 6:], gaps[0]

    def _spans(self, edges_s: Array, pace_rad_s: Array | float, torques_n_m: Array) -> Array:
        speeding = np.linalg.norm(np.linalg.solve(self.inertia_kg_m2, torques_n_m.T), axis=0)
        pace = pace_rad_s + np.sqrt(speeding) + 2 * np.abs(self.tide).max()
        # A slender body turns a small error of its attitude into a large one of its rate.
        lengths = np.diff(edges_s)
        slender = np.sqrt(np.linalg.cond(self.inertia_kg_m2))
        substeps = np.clip(np.ceil(slender * pace * lengths / _STEP_RAD), 1, _MOST_SUBSTEPS)
        return np.column_stack([edges_s[:-1], lengths, substeps])

    def _run(self, starts: Array, torques_n_m: Array, spans: Array) -> Array:
        tensors = np.stack([self.inertia_kg_m2, np.linalg.inv(self.inertia_kg_m2)])
        starts, torques, tide = (np.array(a, order="C") for a in (starts, torques_n_m, self.tide))
        return _propagate(starts, torques, spans, tensors, tide, self.tide_step_s)
