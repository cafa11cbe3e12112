"""The linear response about a deputy's own flight, from the variational equations.

In GCRF, d(dx)/dt = [[0, I], [da/dr, da/dv]] dx + [0; axes] du/dt. They are integrated afresh from
each node of the flown path, under J2, exponential air and thrust.
"""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import inner, kernel
from dynamics.constants import EARTH_RADIUS, J2
from dynamics.element_kernels import from_axes, load, polar
from dynamics.environment import Environment
from dynamics.frames import rtn_axes, state_eci_to_rtn, state_rtn_to_eci
from dynamics.models import rocket
from dynamics.models.air import Air, pole_of_date
from dynamics.models.discretization import Response
from dynamics.models.drag_input import drag_m2
from dynamics.models.j2_kernel import Vector, drag, gravity
from dynamics.spacecraft import Fleet

# An error in one orbit's matrix grows with the square of the time, hence so short a step.
_STEP_RAD = 0.025
_PROBES = (30.0, 30.0, 30.0, 0.03, 0.03, 0.03)
# The rows of what is integrated: the chief, the deputy, then the columns of two matrices.
_CHIEF, _DEPUTY, _TRANSITION, _INPUTS, _ROWS = 0, 1, 2, 8, 11


def response_along(
    about_chief: Response,
    environment: Environment,
    air: Air | None,
    chief_eci: Array,
    craft: Fleet,
    path_rtn: Array,
    delta_v: Array,
) -> Response:
    """Return the response of one spacecraft, in the chief's RTN axes.

    `chief_eci` and `path_rtn` are (nodes, 6), and `delta_v` (steps, 3) gave that path.
    """
    grid = about_chief.grid
    own = bool(craft.own_frame[0])
    path = state_rtn_to_eci(chief_eci, path_rtn)
    steps = grid.interval_steps
    spans = grid.spans_s
    lengths = grid.durations_s[steps]
    shares = np.divide(spans, lengths, np.ones_like(spans), where=lengths > 0)
    areas = drag_m2(about_chief, craft, delta_v[None])
    exposure = (areas / rocket.mean_masses_kg(craft, delta_v[None]))[0, steps]
    weather = (0.0, 0.0, 0.0)
    if air and air.density_kg_m3:
        radius = EARTH_RADIUS + air.reference_altitude_m
        weather = math.log(air.density_kg_m3), radius, 1 / air.scale_height_m
    transition, inputs = _integrate(
        np.ascontiguousarray(np.stack([chief_eci, path], axis=1)),
        spans,
        delta_v[steps, :3] * shares[:, None],
        exposure * bool(weather[1]),
        0.0 if environment.gravity == "point-mass" else J2,
        pole_of_date(environment) if environment.earth_fixed else (0.0, 0.0, 1.0),
        weather,
        own,
    )
    to_rtn = state_eci_to_rtn(chief_eci[:, None], chief_eci[:, None] + 1e3 * np.eye(6)).mT / 1e3
    from_start = transition @ np.linalg.inv(to_rtn[0])
    turn = rtn_axes(chief_eci)[0] @ rtn_axes(path)[0].mT if own else None
    carried = np.linalg.solve(from_start[1:], inputs) * shares[:, None, None]
    return Response(grid, to_rtn @ from_start, carried, turn)


@inner
def _acceleration(
    state: Array, thrust: Vector, exposure: float, j2: float, pole: Vector, air: Vector
) -> Vector:
    """`thrust` is an acceleration along the state's own RTN axes."""
    x, y, z = gravity(state[0], state[1], state[2], pole, j2)
    if exposure > 0:
        u, v, w = drag((state[0], state[1], state[2]), (state[3], state[4], state[5]), pole, air)
        x = x + exposure * u
        y = y + exposure * v
        z = z + exposure * w
    if thrust != (0.0, 0.0, 0.0):
        u, v, w = from_axes(polar(load(state))[3], *thrust)
        x = x + u
        y = y + v
        z = z + w
    return x, y, z


@inner
def _rates(
    rows: Array,
    kick: Vector,
    span: float,
    exposure: float,
    j2: float,
    pole: Vector,
    air: Vector,
    own: bool,
    out: Array,
) -> None:
    """Fill `out` with the change of `rows` over the whole span, at their present rates.

    `kick` is the span's velocity change. In a span of no length, it alone acts.
    """
    none = (0.0, 0.0, 0.0)
    deputy = rows[_DEPUTY]
    axes = polar(load(rows[_DEPUTY if own else _CHIEF]))[3]
    # In the chief's axes the thrust does not depend on the deputy's state, so it is added apart.
    seconds = span if span > 0 else 1e-6
    thrust = (kick[0] / seconds, kick[1] / seconds, kick[2] / seconds) if own else none
    chief = _acceleration(rows[_CHIEF], none, 0.0, j2, pole, air)
    felt = _acceleration(deputy, none, exposure, j2, pole, air)
    push = from_axes(axes, *kick)
    for axis in range(3):
        out[_CHIEF, 3 + axis] = span * chief[axis]
        out[_DEPUTY, 3 + axis] = span * felt[axis] + push[axis]
        for row in range(_ROWS):
            out[row, axis] = span * rows[row, 3 + axis]
        for row in range(_TRANSITION, _ROWS):
            out[row, 3 + axis] = axes[row - _INPUTS][axis] if row >= _INPUTS else 0.0
    for column in range(6 if exposure > 0 or thrust != none else 3):
        middle, probe = deputy[column], _PROBES[column]
        deputy[column] = middle + probe
        more = _acceleration(deputy, thrust, exposure, j2, pole, air)
        deputy[column] = middle - probe
        less = _acceleration(deputy, thrust, exposure, j2, pole, air)
        deputy[column] = middle
        for axis in range(3):
            slope = seconds * (more[axis] - less[axis]) / (2 * probe)
            for row in range(_TRANSITION, _ROWS):
                out[row, 3 + axis] += slope * rows[row, column]


@kernel
def _integrate(
    states: Array,
    spans: Array,
    kicks: Array,
    exposures: Array,
    j2: float,
    pole: Vector,
    air: Vector,
    own: bool,
) -> tuple[Array, Array]:
    """Return the GCRF transition from time zero to each node, and each interval's input matrix.

    `states` (nodes, 2, 6) has the chief and the deputy. An input matrix is the effect, at the
    interval's end, of a velocity change spread evenly over it.
    """
    transition, inputs = np.empty((len(states), 6, 6)), np.empty((len(spans), 6, 3))
    transition[0] = np.eye(6)
    rows, trial = np.empty((_ROWS, 6)), np.empty((_ROWS, 6))
    slope = np.zeros((_ROWS, 6))
    total = np.empty((_ROWS, 6))
    for interval in range(len(spans)):
        for a in range(6):
            rows[_CHIEF, a], rows[_DEPUTY, a] = states[interval, 0, a], states[interval, 1, a]
            for b in range(6):
                rows[_TRANSITION + b, a] = transition[interval, a, b]
            for b in range(3):
                rows[_INPUTS + b, a] = 0.0
        radius, climb, momentum, _ = polar(load(rows[_DEPUTY]))
        turned = spans[interval] * math.hypot(climb, momentum / radius) / radius
        count = max(math.ceil(turned / _STEP_RAD), 1) if turned < 10 else 1
        kick = kicks[interval, 0], kicks[interval, 1], kicks[interval, 2]
        for _step in range(count):
            total[:] = 0.0
            for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                ahead = share / count if spans[interval] > 0 else 0.0  # an impulse is one jump
                for row in range(_ROWS):
                    for a in range(6):
                        trial[row, a] = rows[row, a] + ahead * slope[row, a]
                _rates(trial, kick, spans[interval], exposures[interval], j2, pole, air, own, slope)
                for row in range(_ROWS):
                    for a in range(6):
                        total[row, a] += weight * slope[row, a]
            for row in range(_ROWS):
                for a in range(6):
                    rows[row, a] += total[row, a] / (6 * count)
        for a in range(6):
            for b in range(6):
                transition[interval + 1, a, b] = rows[_TRANSITION + b, a]
            for b in range(3):
                inputs[interval, a, b] = rows[_INPUTS + b, a]
    return transition, inputs
