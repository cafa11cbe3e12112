"""The compiled parts of the ROE model: its matrices, and flight in mean elements."""

import math

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.compiled import kernel
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN, MU
from dynamics.element_kernels import (
    Six,
    Vector,
    add,
    conic,
    elements_of,
    from_axes,
    load,
    polar,
    state_of,
    store,
    to_mean,
    to_osculating,
)


@kernel
def _j2_scales(elements: Six, j2: float) -> tuple[float, float, float]:
    """Return the mean motion, and eta and kappa of Santarella's equation 2.34."""
    a, _, ex, ey, _, _ = elements
    n, eta = np.sqrt(MU / a**3), np.sqrt(1 - ex * ex - ey * ey)
    return n, eta, 0.75 * j2 * n * (EARTH_RADIUS / (a * eta * eta)) ** 2


@kernel
def _fill_plant(elements: Six, j2: float, plant: Array) -> None:
    """Santarella, equations 2.31 and 2.33, less the zero column that 2.33 has too many."""
    _, _, ex, ey, inclination, _ = elements
    n, eta, kappa = _j2_scales(elements, j2)
    c = math.cos(inclination)
    s = math.sin(inclination)
    f, g = 4 + 3 * eta, 1 / eta**2
    p = kappa * (3 * c * c - 1)
    q = kappa * (5 * c * c - 1)
    twice = kappa * 2 * s * c
    rows = (
        (1, (-1.5 * n - 3.5 * (1 + eta) * p, ex * g * f * p, ey * g * f * p, -f * twice)),
        (2, (3.5 * ey * q, -4 * ex * ey * g * q, -(1 + 4 * g * ey * ey) * q, 5 * ey * twice)),
        (3, (-3.5 * ex * q, (1 + 4 * g * ex * ex) * q, 4 * ex * ey * g * q, -5 * ex * twice)),
        (5, (3.5 * twice, -4 * ex * g * twice, -4 * ey * g * twice, 2 * kappa * s * s)),
    )
    for row, entries in rows:
        plant[row, 0], plant[row, 2], plant[row, 3], plant[row, 4] = entries


@kernel
def _fill_inputs(elements: Six, state: Six, inputs: Array) -> None:
    """Gauss's equations for ROE: Santarella, equation 2.41, whose factor must be 1 / (a n)."""
    a, _, ex, ey, inclination, _ = elements
    r, climb, h, axes = polar(state)
    _, kappa, sigma, eta = conic(r, climb, h)
    sin, cos = axes[0][2] / math.sin(inclination), axes[1][2] / math.sin(inclination)
    k = 1 + kappa
    node = sin / math.tan(inclination)
    rows = (
        (2 * sigma * k / eta**2, 2 * k * k / eta**2, 0.0),
        (-2 * eta - k * kappa / (1 + eta), (1 + k) * sigma / (1 + eta), 0.0),
        (k * sin, (1 + k) * cos + ex, ey * node),
        (-k * cos, (1 + k) * sin + ey, -ex * node),
        (0.0, 0.0, cos),
        (0.0, 0.0, sin),
    )
    for row in range(6):
        for axis in range(3):
            inputs[row, axis] = rows[row][axis] * eta / (k * np.sqrt(MU / a))


@kernel
def _drag(state: Six, density_ballistic: float) -> Vector:
    """Return the inertial acceleration in air that turns with the Earth."""
    x, y, _, u, v, w = state
    u, v = u + EARTH_SPIN * y, v - EARTH_SPIN * x
    brake = -0.5 * density_ballistic * math.sqrt(u * u + v * v + w * w)
    return brake * u, brake * v, brake * w


@kernel
def fill_lpv(chiefs: Array, j2: float, density: Array, plant: Array, inputs: Array) -> None:
    """Fill zeroed matrices for each row of the chief's elements."""
    for row in range(len(chiefs)):
        elements = load(chiefs[row])
        state = state_of(elements)
        _fill_plant(elements, j2, plant[row])
        _fill_inputs(elements, state, inputs[row])
        x, y, z = _drag(state, density[row])
        for axis, unit in enumerate(polar(state)[3]):
            felt = x * unit[0] + y * unit[1] + z * unit[2]
            for k in range(6):
                plant[row, k, 6] += inputs[row, k, axis] * felt


@kernel
def _drift(elements: Six, j2: float, time: float) -> Six:
    """Return mean elements after a coast, at the secular rates of Santarella's equation 2.3."""
    a, latitude, ex, ey, inclination, raan = elements
    n, eta, kappa = _j2_scales(elements, j2)
    c = math.cos(inclination)
    turn = kappa * (5 * c * c - 1) * time
    latitude += (n + kappa * eta * (3 * c * c - 1)) * time + turn
    cos = math.cos(turn)
    sin = math.sin(turn)
    ex, ey = ex * cos - ey * sin, ex * sin + ey * cos
    return a, latitude, ex, ey, inclination, raan - 2 * kappa * c * time


@kernel
def _kicked(state: Six, change: Vector) -> Six:
    return add(state, 1.0, (0.0, 0.0, 0.0, change[0], change[1], change[2]))


@kernel
def perigee_rate(elements: Array, j2: float) -> float:
    return _j2_scales(load(elements), j2)[2] * (5 * math.cos(elements[4]) ** 2 - 1)


@kernel
def coast(start: Array, j2: float, times: Array) -> Array:
    """Return the osculating states of one body that feels gravity alone."""
    elements = elements_of(to_mean(load(start), j2))
    states = np.empty((len(times), 6))
    for k in range(len(times)):
        store(to_osculating(state_of(_drift(elements, j2, times[k])), j2), states[k])
    return states


@kernel
def fly(
    starts: Array,
    j2: float,
    air: Vector,
    nodes: Array,
    times: Array,
    kicks: Array,
    exposure: Array,
    own: Mask,
) -> Array:
    """Return the osculating states (bodies, nodes, 6) of a chief, in row 0, and its deputies.

    Between nodes j and j + 1 a body coasts in mean elements, but for a kick at each of `times[j]`:
    `kicks[body, j]` along the chief's RTN axes, or with `own[body]` along its own, and drag for
    `exposure[body, j]`, its ballistic coefficient times a duration.
    `air` is a density, its radius and the scale height.
    """
    paths, chief = np.empty((len(starts), len(nodes), 6)), np.empty((*times.shape, 6))
    for body in range(len(starts)):
        store(load(starts[body]), paths[body, 0])
        elements = elements_of(to_mean(load(starts[body]), j2))
        now = nodes[0]
        for j in range(len(times)):
            for k in range(times.shape[1]):
                r, t, n = kicks[body, j, k, 0], kicks[body, j, k, 1], kicks[body, j, k, 2]
                braking = air[0] * exposure[body, j, k]
                if body > 0 and r == 0 and t == 0 and n == 0 and braking == 0:
                    continue
                elements = _drift(elements, j2, times[j, k] - now)
                now = times[j, k]
                state = to_osculating(state_of(elements), j2)
                if body == 0:
                    store(state, chief[j, k])
                axes = polar(state if own[body] else load(chief[j, k]))[3]
                state = _kicked(state, from_axes(axes, r, t, n))
                if braking > 0:
                    braking *= math.exp((air[1] - polar(state)[0]) / air[2])
                    state = _kicked(state, _drag(state, braking))
                elements = elements_of(to_mean(state, j2))
            mean = state_of(_drift(elements, j2, nodes[j + 1] - now))
            store(to_osculating(mean, j2), paths[body, j + 1])
    return paths
