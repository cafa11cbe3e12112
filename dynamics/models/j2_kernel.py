"""Nonlinear relative motion with J2 and drag, integrated in the chief's rotating frame.

The truth integrates absolute states in inertial axes; this shares none of its equations.
The chief is (radius, radial speed, angular momentum) followed by its R, T and N axes. A deputy is
its RTN position and its inertial velocity relative to the chief, in RTN components.
"""

import math
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN, MU

Vector = tuple[float, float, float]
_CHIEF = 12
_PROBE_M = 30.0  # balances round-off against curvature in the gravity gradient


class Physics(NamedTuple):
    j2: float
    density: float
    reference_radius: float
    scale_height: float
    chief_drag: float
    """Drag area over mass."""
    max_step: float


@kernel
def _gravity(x: float, y: float, z: float, pole: Vector, j2: float) -> Vector:
    """Return the gradient of the J2 potential, in axes where the Earth's axis is `pole`."""
    inverse = 1 / (x * x + y * y + z * z)
    height = x * pole[0] + y * pole[1] + z * pole[2]
    central = MU * inverse * math.sqrt(inverse)
    bulge = 1.5 * j2 * EARTH_RADIUS**2 * inverse * central
    inward = central + bulge * (1 - 5 * height * height * inverse)
    south = 2 * bulge * height
    return (
        -inward * x - south * pole[0],
        -inward * y - south * pole[1],
        -inward * z - south * pole[2],
    )


@kernel
def _natural(at: Vector, speed: Vector, pole: Vector, drag: float, physics: Physics) -> Vector:
    """Return gravity plus drag, for a position and velocity from the Earth's centre."""
    x, y, z = at
    ax, ay, az = _gravity(x, y, z, pole, physics.j2)
    if drag * physics.density == 0:
        return ax, ay, az
    u = speed[0] - EARTH_SPIN * (pole[1] * z - pole[2] * y)
    v = speed[1] - EARTH_SPIN * (pole[2] * x - pole[0] * z)
    w = speed[2] - EARTH_SPIN * (pole[0] * y - pole[1] * x)
    depth = (physics.reference_radius - math.sqrt(x * x + y * y + z * z)) / physics.scale_height
    brake = 0.5 * drag * physics.density * math.exp(depth) * math.sqrt(u * u + v * v + w * w)
    return ax - brake * u, ay - brake * v, az - brake * w


@kernel
def _rates(
    state: Array, elapsed: float, craft: Array, physics: Physics, linear: bool, out: Array
) -> None:
    """Fill `out`. A row of `craft` is force (3), mass, mass flow and drag area."""
    r, climb, h = state[0], state[1], state[2]
    pole = (state[5], state[8], state[11])
    own = _natural((r, 0.0, 0.0), (climb, h / r, 0.0), pole, physics.chief_drag, physics)
    yaw, roll = h / r**2, r * own[2] / h
    out[0], out[1], out[2] = climb, own[0] + h * h / r**3, r * own[1]
    for axis in range(3):
        out[3 + axis] = yaw * state[6 + axis]
        out[6 + axis] = roll * state[9 + axis] - yaw * state[3 + axis]
        out[9 + axis] = -roll * state[6 + axis]
    for row in range(len(craft)):
        at = _CHIEF + 6 * row
        x, y, z = state[at], state[at + 1], state[at + 2]
        u, v, w = state[at + 3], state[at + 4], state[at + 5]
        if linear:
            shrink = _PROBE_M / (math.sqrt(x * x + y * y + z * z) + 1e-30)
            far = _gravity(r + shrink * x, shrink * y, shrink * z, pole, physics.j2)
            near = _gravity(r - shrink * x, -shrink * y, -shrink * z, pole, physics.j2)
            half = 0.5 / shrink
            ax, ay, az = (
                (far[0] - near[0]) * half,
                (far[1] - near[1]) * half,
                (far[2] - near[2]) * half,
            )
        else:
            light = 1 / (craft[row, 3] - craft[row, 4] * elapsed)
            speed = (climb + u, h / r + v, w)
            felt = _natural((r + x, y, z), speed, pole, craft[row, 5] * light, physics)
            ax = felt[0] - own[0] + craft[row, 0] * light
            ay = felt[1] - own[1] + craft[row, 1] * light
            az = felt[2] - own[2] + craft[row, 2] * light
        out[at], out[at + 3] = u + yaw * y, ax + yaw * v
        out[at + 1], out[at + 4] = v - yaw * x + roll * z, ay - yaw * u + roll * w
        out[at + 2], out[at + 5] = w - roll * y, az - roll * v


@kernel
def _runge_kutta(
    state: Array, start: float, end: float, craft: Array, physics: Physics, linear: bool
) -> None:
    count = math.ceil((end - start) / physics.max_step)
    step = (end - start) / count
    trial, slope, total = np.empty_like(state), np.empty_like(state), np.empty_like(state)
    for done in range(count):
        for k in range(len(state)):
            total[k] = slope[k] = 0.0
        for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for k in range(len(state)):
                trial[k] = state[k] + share * step * slope[k]
            _rates(trial, start + (done + share) * step, craft, physics, linear, slope)
            for k in range(len(state)):
                total[k] += weight * slope[k]
        for k in range(len(state)):
            state[k] += step / 6 * total[k]


@kernel
def integrate(
    start: Array,
    nodes: Array,
    edge_nodes: Indices,
    commands: Array,
    physics: Physics,
    linear: bool,
) -> tuple[Array, Array]:
    """Return the chief at the nodes, and the deputies' RTN states (deputies, nodes, 6).

    `commands[k]` holds step k's rows for `_rates`; in a step of no length the first three columns
    are a velocity change. With `linear`, deputies feel only the gravity gradient.
    """
    state, count = start.copy(), commands.shape[1]
    chief, paths = np.empty((len(nodes), _CHIEF)), np.empty((count, len(nodes), 6))
    step = 0
    for node in range(len(nodes)):
        if node > 0:
            step += node > edge_nodes[step + 1]
            began, craft = nodes[edge_nodes[step]], commands[step]
            if nodes[node] > nodes[node - 1]:
                _runge_kutta(
                    state, nodes[node - 1] - began, nodes[node] - began, craft, physics, linear
                )
            elif nodes[edge_nodes[step + 1]] == began:
                for row in range(count):
                    for axis in range(3):
                        state[_CHIEF + 6 * row + 3 + axis] += craft[row, axis]
        yaw = state[2] / state[0] ** 2
        for k in range(_CHIEF):
            chief[node, k] = state[k]
        for row in range(count):
            for k in range(6):
                paths[row, node, k] = state[_CHIEF + 6 * row + k]
            paths[row, node, 3] += yaw * paths[row, node, 1]
            paths[row, node, 4] -= yaw * paths[row, node, 0]
    return chief, paths
