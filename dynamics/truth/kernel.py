"""Compiled forces and integrator for all spacecraft at once, in inertial axes.

A body is a row of position, velocity, mass and delta-v spent. Row 0 is the chief.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN, MU

MASS, SPENT, WIDTH = 6, 7, 8
_A, _B = (np.array(getattr(DOP853, name)) for name in "AB")


class Forces(NamedTuple):
    """What stays the same through a flight. The arrays have an entry per body."""

    j2: float
    density: float
    reference_altitude: float
    scale_height: float
    drag_m2: Array
    exhaust: Array


@kernel
def _add_gravity(bodies: Array, forces: Forces, out: Array) -> None:
    for row in range(len(bodies)):
        x, y, z = bodies[row, 0], bodies[row, 1], bodies[row, 2]
        square = x * x + y * y + z * z
        pull = -MU / (square * math.sqrt(square))
        oblate = 1.5 * forces.j2 * EARTH_RADIUS**2 / square
        polar = 5 * z * z / square
        out[row, 3] += pull * x * (1 + oblate * (1 - polar))
        out[row, 4] += pull * y * (1 + oblate * (1 - polar))
        out[row, 5] += pull * z * (1 + oblate * (3 - polar))


@kernel
def _add_drag(bodies: Array, forces: Forces, out: Array) -> None:
    for row in range(len(bodies)):
        x, y, z = bodies[row, 0], bodies[row, 1], bodies[row, 2]
        height = math.sqrt(x * x + y * y + z * z) - EARTH_RADIUS - forces.reference_altitude
        density = forces.density * math.exp(-height / forces.scale_height)
        wind = (bodies[row, 3] + EARTH_SPIN * y, bodies[row, 4] - EARTH_SPIN * x, bodies[row, 5])
        speed = math.sqrt(wind[0] ** 2 + wind[1] ** 2 + wind[2] ** 2)
        for axis in range(3):
            pressure = 0.5 * density * speed * wind[axis]
            out[row, 3 + axis] -= pressure * forces.drag_m2[row] / bodies[row, MASS]


@kernel
def _add_thrust(bodies: Array, force_rtn: Array, effort: Array, forces: Forces, out: Array) -> None:
    x, y, z = bodies[0, 0], bodies[0, 1], bodies[0, 2]
    u, v, w = bodies[0, 3], bodies[0, 4], bodies[0, 5]
    hx, hy, hz = y * w - z * v, z * u - x * w, x * v - y * u
    r, h = math.sqrt(x * x + y * y + z * z), math.sqrt(hx * hx + hy * hy + hz * hz)
    radial, normal = (x / r, y / r, z / r), (hx / h, hy / h, hz / h)
    along = ((hy * z - hz * y) / (r * h), (hz * x - hx * z) / (r * h), (hx * y - hy * x) / (r * h))
    for row in range(len(bodies)):
        for axis in range(3):
            force = force_rtn[row, 0] * radial[axis] + force_rtn[row, 1] * along[axis]
            out[row, 3 + axis] += (force + force_rtn[row, 2] * normal[axis]) / bodies[row, MASS]
        out[row, MASS] = -effort[row] / forces.exhaust[row]
        out[row, SPENT] = effort[row] / bodies[row, MASS]


@kernel
def _rates(bodies: Array, force_rtn: Array, effort: Array, forces: Forces, out: Array) -> None:
    for row in range(len(bodies)):
        for axis in range(3):
            out[row, axis] = bodies[row, 3 + axis]
            out[row, 3 + axis] = 0.0
    _add_gravity(bodies, forces, out)
    if forces.density > 0:
        _add_drag(bodies, forces, out)
    _add_thrust(bodies, force_rtn, effort, forces, out)


@kernel
def integrate(
    bodies: Array, step: float, count: int, force_rtn: Array, effort: Array, forces: Forces
) -> Array:
    """Take `count` eighth-order Dormand-Prince steps; return the bodies at all step ends."""
    rows, stages = len(bodies), len(_B)
    path, slopes = np.empty((count + 1, rows, WIDTH)), np.empty((stages, rows, WIDTH))
    trial = np.empty((rows, WIDTH))
    for row in range(rows):
        for k in range(WIDTH):
            path[0, row, k] = bodies[row, k]
    for done in range(count):
        for stage in range(stages + 1):
            weights = _A[stage] if stage < stages else _B
            target = trial if stage < stages else path[done + 1]
            for row in range(rows):
                for k in range(WIDTH):
                    change = 0.0
                    for earlier in range(stage):
                        change += weights[earlier] * slopes[earlier, row, k]
                    target[row, k] = path[done, row, k] + step * change
            if stage < stages:
                _rates(trial, force_rtn, effort, forces, slopes[stage])
    return path
