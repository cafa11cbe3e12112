"""Directions for a thruster that can turn only so fast."""

import math

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.compiled import kernel

Vector = tuple[float, float, float]
_ROUNDING = 1e-11


def angles_rad(first: Array, second: Array) -> Array:
    """Return the angles between vectors (..., 3), exact however small."""
    across = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.asarray(np.arctan2(across, (first * second).sum(axis=-1)))


def unit(vectors: Array) -> Array:
    """Return the vectors (..., 3) at length one; zero stays zero."""
    sizes = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(np.divide(vectors, sizes, np.zeros_like(vectors), where=sizes > 0))


@kernel
def pointing(wanted: Array, order: Indices, clock_rad: Array, axes: Mask) -> Array:
    """Return unit directions (steps, 3), as near the `wanted` ones as the slew limit allows.

    `clock_rad` is each step's middle time times the slew rate, so the directions of two steps may
    differ by the difference of their clocks. Steps are fixed one by one, in `order`, each between
    the nearest ones that are fixed already. By the triangle inequality there is always room.
    A step that wants no direction takes a neighbour's. One that is left out of `order`, or that
    would point off the `axes`, gets zero.
    """
    fixed = np.zeros_like(wanted)
    is_fixed = np.zeros(len(wanted), dtype=np.bool_)
    for step in order:
        before, early = _neighbour(fixed, is_fixed, clock_rad, step, -1)
        after, late = _neighbour(fixed, is_fixed, clock_rad, step, 1)
        target = wanted[step, 0], wanted[step, 1], wanted[step, 2]
        if _dot(target, target) == 0:
            target = before if early < late else after
        found = _nearest(target, before, early, after, late, axes)
        is_fixed[step] = _dot(found, found) > 0.5
        for axis in range(3):
            is_fixed[step] &= axes[axis] or abs(found[axis]) < _ROUNDING
        for axis in range(3):
            fixed[step, axis] = found[axis] * (is_fixed[step] and axes[axis])
    return fixed


@kernel
def _neighbour(
    fixed: Array, is_fixed: Mask, clock_rad: Array, step: int, way: int
) -> tuple[Vector, float]:
    """Return the nearest fixed direction on one side, and the angle allowed from it."""
    other = step + way
    while 0 <= other < len(fixed) and abs(clock_rad[other] - clock_rad[step]) < math.pi:
        if is_fixed[other]:
            direction = fixed[other, 0], fixed[other, 1], fixed[other, 2]
            return direction, abs(clock_rad[other] - clock_rad[step])
        other += way
    return (0.0, 0.0, 0.0), math.pi


@kernel
def _nearest(target: Vector, a: Vector, to_a: float, b: Vector, to_b: float, axes: Mask) -> Vector:
    """Return the direction nearest the target that is within `to_a` of a, and `to_b` of b."""
    near_a, near_b = _into_cap(target, a, to_a, axes), _into_cap(target, b, to_b, axes)
    if to_b >= math.pi or _angle(near_a, b) <= to_b + _ROUNDING:
        return near_a
    if to_a >= math.pi or _angle(near_b, a) <= to_a + _ROUNDING:
        return near_b
    # It is then where the two rims cross: in a spherical triangle whose sides are all known.
    apart = _angle(a, b)
    along = _towards(a, b, axes)
    half = (to_a + to_b + apart) / 2
    haversine = math.sin(half - to_a) * math.sin(half - apart) / (math.sin(to_a) * math.sin(apart))
    turn = 2 * math.asin(math.sqrt(min(max(haversine, 0.0), 1.0)))
    side = _cross(a, along)
    heading = _mix(math.cos(turn), along, math.copysign(math.sin(turn), _dot(target, side)), side)
    return _mix(math.cos(to_a), a, math.sin(to_a), heading)


@kernel
def _into_cap(target: Vector, centre: Vector, radius: float, axes: Mask) -> Vector:
    if radius >= math.pi or _angle(target, centre) <= radius:
        return target
    return _mix(math.cos(radius), centre, math.sin(radius), _towards(centre, target, axes))


@kernel
def _towards(start: Vector, end: Vector, axes: Mask) -> Vector:
    """Return the unit tangent at `start` of the way to `end`; for a half turn, within the axes."""
    way = _cross(_cross(start, end), start)
    if _dot(way, way) < 1e-24:
        way = _cross((0.0, 0.0, 1.0) if axes[0] else (1.0, 0.0, 0.0), start)
        if not axes[1] or _dot(way, way) < 1e-6:
            way = _cross((0.0, 1.0, 0.0), start)
    way = _mix(1.0, way, -_dot(way, start), start)
    return _mix(1 / math.sqrt(_dot(way, way)), way, 0.0, way)


@kernel
def _angle(a: Vector, b: Vector) -> float:
    across = _cross(a, b)
    return math.atan2(math.sqrt(_dot(across, across)), _dot(a, b))


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _mix(x: float, a: Vector, y: float, b: Vector) -> Vector:
    return x * a[0] + y * b[0], x * a[1] + y * b[1], x * a[2] + y * b[2]
