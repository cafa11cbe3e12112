"""The natural accelerations of all spacecraft at once, in GCRF, for any compiled integrator.

A body is a row of position, velocity, mass and delta-v spent. `ForceField` makes the `Forces` and
the `Sky`. A `sky` of None compiles to a kernel without the forces that depend on the date.
"""

import math
from typing import NamedTuple

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.constants import EARTH_RADIUS, MU_MOON, MU_SUN
from dynamics.truth.ephemeris import MOON, POLE, SUN, earth_axes, vector_at
from dynamics.truth.gravity import harmonic_pull, tide
from dynamics.truth.surface import air_pressure, harris_priester, light_pressure, sampled_density
from dynamics.truth.vectors import Vector, dot, norm, plus, scaled, take

MASS, SPENT, WIDTH = 6, 7, 8
DRAG, LIGHT, EXHAUST, DRY, PER_AXIS, OWN_FRAME = range(6)
"""The columns of `Forces.craft`. The two areas include their coefficients."""


class Forces(NamedTuple):
    """What does not depend on the date: gravity about the z axis, and exponential air.

    A `mu` of zero is deep space, where no natural force acts.
    """

    mu: float
    j2: float
    density: float
    reference_radius: float
    scale_height: float
    craft: Array


class Sky(NamedTuple):
    """What depends on the date, over a span of time. A zero switches its force off."""

    days: Array
    days_start_s: float
    epoch_angle: float
    terms: Array
    degree: int
    field_radius: float
    bulge_exponent: float
    sun_moon: bool
    air: Array
    air_start_s: float
    air_step_s: float


@kernel
def add_natural(time_s: float, bodies: Array, forces: Forces, sky: Sky | None, out: Array) -> None:
    """Add gravity, drag and solar pressure to columns 3 to 5 of `out`.

    `bodies` needs only its first seven columns, and may have more.
    """
    if forces.mu == 0:
        return
    for row in range(len(bodies)):
        at = take(bodies, row, 0)
        inverse = 1 / dot(at, at)
        pull = -forces.mu * inverse * math.sqrt(inverse)
        oblate = 1.5 * forces.j2 * EARTH_RADIUS**2 * inverse
        inward = pull * (1 + oblate * (1 - 5 * at[2] ** 2 * inverse))
        out[row, 3] += inward * at[0]
        out[row, 4] += inward * at[1]
        out[row, 5] += (inward + 2 * pull * oblate) * at[2]
    if forces.density > 0:
        for row in range(len(bodies)):
            at = take(bodies, row, 0)
            depth = (forces.reference_radius - norm(at)) / forces.scale_height
            density = forces.density * math.exp(min(depth, 200.0))
            pressure = air_pressure(at, take(bodies, row, 3), (0.0, 0.0, 1.0), density)
            for axis in range(3):
                out[row, 3 + axis] += pressure[axis] * forces.craft[row, DRAG] / bodies[row, MASS]
    if sky is not None:
        _add_dated(time_s, bodies, forces, sky, out)


@kernel
def _add_dated(time_s: float, bodies: Array, forces: Forces, sky: Sky, out: Array) -> None:
    since = time_s - sky.days_start_s
    sun, moon = vector_at(sky.days, SUN, since), vector_at(sky.days, MOON, since)
    x, y, pole = earth_axes(sky.days, since, sky.epoch_angle, time_s)
    for row in range(len(bodies)):
        at, velocity = take(bodies, row, 0), take(bodies, row, 3)
        drag_m2, light_m2 = forces.craft[row, DRAG], forces.craft[row, LIGHT]
        force = rough_force(at, velocity, sun, pole, drag_m2, light_m2, sky.bulge_exponent)
        if sky.air_step_s > 0 and drag_m2 > 0:
            place = (time_s - sky.air_start_s) / sky.air_step_s
            density = sampled_density(sky.air, row, place, norm(at))
            force = plus(force, drag_m2, air_pressure(at, velocity, pole, density))
        total = scaled(1 / bodies[row, MASS], force)
        if sky.sun_moon:
            total = plus(plus(total, 1.0, tide(at, sun, MU_SUN)), 1.0, tide(at, moon, MU_MOON))
        if sky.degree:
            fixed = dot(x, at), dot(y, at), dot(pole, at)
            pull = harmonic_pull(fixed, sky.terms, sky.degree, forces.mu, sky.field_radius)
            total = plus(plus(plus(total, pull[0], x), pull[1], y), pull[2], pole)
        for axis in range(3):
            out[row, 3 + axis] += total[axis]


@kernel
def rough_force(
    at: Vector,
    velocity: Vector,
    sun: Vector,
    pole: Vector,
    drag_m2: float,
    light_m2: float,
    bulge_exponent: float,
) -> Vector:
    """Return the forces that are not smooth: sunlight, and drag by the Harris-Priester table."""
    force = (0.0, 0.0, 0.0)
    if light_m2 > 0:
        force = scaled(light_m2, light_pressure(at, sun))
    if bulge_exponent > 0 and drag_m2 > 0:
        density = harris_priester(at, sun, pole, bulge_exponent)
        force = plus(force, drag_m2, air_pressure(at, velocity, pole, density))
    return force


@kernel
def sun_and_pole(days: Array, since_s: float) -> tuple[Vector, Vector]:
    return vector_at(days, SUN, since_s), vector_at(days, POLE, since_s)
