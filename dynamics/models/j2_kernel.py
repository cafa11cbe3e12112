"""Nonlinear relative motion with J2, drag and sunlight, integrated in the chief's rotating frame.

The truth integrates absolute states in inertial axes; this shares none of its equations.
The chief is (radius, radial speed, angular momentum) followed by its R, T and N axes. A deputy is
its RTN position and its inertial velocity relative to the chief, in RTN components.
"""

import math
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import inner, kernel
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN, MU
from dynamics.element_kernels import from_axes, polar

Vector = tuple[float, float, float]
_CHIEF = 12
_PROBE_M = 30.0  # balances round-off against curvature in the gravity gradient
_DENSEST = math.log(5e-7)  # the air at 100 km, where flights end; it keeps lower paths finite
_SHORT = 100


class Physics(NamedTuple):
    j2: float
    pole: Vector
    """The Earth's axis in GCRF."""
    chief_drag: float
    """Drag area over mass."""
    chief_light: float
    """Sunlit area over mass."""
    perigee: float
    max_step: float
    """The longest step at the perigee radius. It grows with the radius."""
    weather_step: float
    """The time between the rows of the weather; infinite if the first two hold throughout."""


@kernel
def gravity(x: float, y: float, z: float, pole: Vector, j2: float) -> Vector:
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
def drag(at: Vector, speed: Vector, pole: Vector, air: Vector) -> Vector:
    """Return the drag on a unit area, for a position and velocity from the Earth's centre."""
    x, y, z = at
    u = speed[0] - EARTH_SPIN * (pole[1] * z - pole[2] * y)
    v = speed[1] - EARTH_SPIN * (pole[2] * x - pole[0] * z)
    w = speed[2] - EARTH_SPIN * (pole[0] * y - pole[1] * x)
    depth = (air[1] - math.sqrt(x * x + y * y + z * z)) * air[2]
    brake = -0.5 * math.exp(min(air[0] + depth, _DENSEST)) * math.sqrt(u * u + v * v + w * w)
    return brake * u, brake * v, brake * w


@inner
def _in_rtn(state: Array, x: float, y: float, z: float) -> Vector:
    return (
        state[3] * x + state[4] * y + state[5] * z,
        state[6] * x + state[7] * y + state[8] * z,
        state[9] * x + state[10] * y + state[11] * z,
    )


@kernel
def _in_chief_axes(state: Array, at: int, r: float, t: float, n: float) -> Vector:
    """Return a vector along the RTN axes of the deputy that starts at `at`, along the chief's."""
    position = state[0] + state[at], state[at + 1], state[at + 2]
    velocity = state[1] + state[at + 3], state[2] / state[0] + state[at + 4], state[at + 5]
    return from_axes(polar(position + velocity)[3], r, t, n)


@inner
def _between(weather: Array, place: float, first: int) -> Vector:
    """Return three columns of the weather, at a place counted in rows."""
    row = min(int(place), len(weather) - 2)
    late, early = place - row, 1 - (place - row)
    return (
        early * weather[row, first] + late * weather[row + 1, first],
        early * weather[row, first + 1] + late * weather[row + 1, first + 1],
        early * weather[row, first + 2] + late * weather[row + 1, first + 2],
    )


@inner
def _rates(
    state: Array,
    began: float,
    elapsed: float,
    craft: Array,
    physics: Physics,
    weather: Array,
    linear: bool,
    out: Array,
) -> None:
    """Fill `out`. A row of `craft` is force (3), mass, mass flow, drag area, sunlit area, and
    whether the force is in the deputy's own axes."""
    r, climb, h = state[0], state[1], state[2]
    pole = _in_rtn(state, *physics.pole)
    own = gravity(r, 0.0, 0.0, pole, physics.j2)
    air = sun = (0.0, 0.0, 0.0)
    if len(weather):
        place = (began + elapsed) / physics.weather_step
        air = _between(weather, place, 0)
        sun = _in_rtn(state, *_between(weather, place, 3))
        brake = drag((r, 0.0, 0.0), (climb, h / r, 0.0), pole, air)
        own = (
            own[0] + physics.chief_drag * brake[0] + physics.chief_light * sun[0],
            own[1] + physics.chief_drag * brake[1] + physics.chief_light * sun[1],
            own[2] + physics.chief_drag * brake[2] + physics.chief_light * sun[2],
        )
    yaw, roll = h / r**2, r * own[2] / h
    out[0] = climb
    out[1] = own[0] + h * h / r**3
    out[2] = r * own[1]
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
            far = gravity(r + shrink * x, shrink * y, shrink * z, pole, physics.j2)
            near = gravity(r - shrink * x, -shrink * y, -shrink * z, pole, physics.j2)
            half = 0.5 / shrink
            ax = (far[0] - near[0]) * half
            ay = (far[1] - near[1]) * half
            az = (far[2] - near[2]) * half
        else:
            light = 1 / (craft[row, 3] - craft[row, 4] * elapsed)
            fx, fy, fz = craft[row, 0], craft[row, 1], craft[row, 2]
            if craft[row, 7]:
                fx, fy, fz = _in_chief_axes(state, at, fx, fy, fz)
            if len(weather):
                brake = drag((r + x, y, z), (climb + u, h / r + v, w), pole, air)
                fx += craft[row, 5] * brake[0] + craft[row, 6] * sun[0]
                fy += craft[row, 5] * brake[1] + craft[row, 6] * sun[1]
                fz += craft[row, 5] * brake[2] + craft[row, 6] * sun[2]
            felt = gravity(r + x, y, z, pole, physics.j2)
            ax = felt[0] - own[0] + fx * light
            ay = felt[1] - own[1] + fy * light
            az = felt[2] - own[2] + fz * light
        out[at], out[at + 3] = u + yaw * y, ax + yaw * v
        out[at + 1], out[at + 4] = v - yaw * x + roll * z, ay - yaw * u + roll * w
        out[at + 2], out[at + 5] = w - roll * y, az - roll * v


@inner
def _runge_kutta(
    state: Array,
    began: float,
    start: float,
    end: float,
    craft: Array,
    physics: Physics,
    weather: Array,
    linear: bool,
    work: Array,
) -> None:
    """Integrate between two times, counted from their command's start. `work` is three states."""
    # One long span may hold a perigee, so it is cut as finely as there.
    lowest = state[0]
    for at in range(_CHIEF, _CHIEF if linear else len(state), 6):
        own = math.sqrt((state[0] + state[at]) ** 2 + state[at + 1] ** 2 + state[at + 2] ** 2)
        # Only a deputy that is well below the chief needs shorter steps.
        lowest = min(lowest, 1.05 * own)
    stretch = lowest / physics.perigee if end - start < _SHORT * physics.max_step else 1.0
    longest = physics.max_step * (stretch if stretch > 1.1 else 1.0)
    count = max(math.ceil((end - start) / longest), 1)
    step = (end - start) / count
    trial, slope, total = work[0], work[1], work[2]
    for done in range(count):
        for k in range(len(state)):
            total[k] = slope[k] = 0.0
        for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            for k in range(len(state)):
                trial[k] = state[k] + share * step * slope[k]
            elapsed = start + (done + share) * step
            _rates(trial, began, elapsed, craft, physics, weather, linear, slope)
            for k in range(len(state)):
                total[k] += weight * slope[k]
        for k in range(len(state)):
            state[k] += step / 6 * total[k]


@kernel
def integrate(
    state: Array,
    nodes: Array,
    edge_nodes: Indices,
    commands: Array,
    physics: Physics,
    weather: Array,
    linear: bool,
) -> tuple[Array, Array]:
    """Return the chief at the nodes, and the deputies' RTN states (deputies, nodes, 6).

    `state` is the chief and then the deputies' RTN states, and is overwritten.
    `commands[k]` holds step k's rows for `_rates`; in a step of no length the first three columns
    are a velocity change. With `linear`, deputies feel only the gravity gradient. A row of
    `weather` is one of `air_along` and one of `sunlight_along`; it has no rows in a dark vacuum.
    """
    count = commands.shape[1]
    work = np.empty((3, len(state)))
    chief, paths = np.empty((len(nodes), _CHIEF)), np.empty((count, len(nodes), 6))
    step = 0
    yaw = state[2] / state[0] ** 2
    for at in range(_CHIEF, len(state), 6):
        state[at + 3] -= yaw * state[at + 1]
        state[at + 4] += yaw * state[at]
    for node in range(len(nodes)):
        if node > 0:
            step += node > edge_nodes[step + 1]
            began = nodes[edge_nodes[step]]
            craft = commands[step]
            if nodes[node] > nodes[node - 1]:
                span = nodes[node - 1] - began, nodes[node] - began
                _runge_kutta(state, began, span[0], span[1], craft, physics, weather, linear, work)
            elif nodes[edge_nodes[step + 1]] == began:
                for row in range(count):
                    at = _CHIEF + 6 * row
                    kick = (craft[row, 0], craft[row, 1], craft[row, 2])
                    kick = _in_chief_axes(state, at, *kick) if craft[row, 7] else kick
                    for axis in range(3):
                        state[at + 3 + axis] += kick[axis]
        yaw = state[2] / state[0] ** 2
        for k in range(_CHIEF):
            chief[node, k] = state[k]
        for row in range(count):
            for k in range(6):
                paths[row, node, k] = state[_CHIEF + 6 * row + k]
            paths[row, node, 3] += yaw * paths[row, node, 1]
            paths[row, node, 4] -= yaw * paths[row, node, 0]
    return chief, paths
