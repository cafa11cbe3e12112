"""The tracking MPC's arithmetic, compiled: at these sizes, calling NumPy costs more than the sums.

It also keeps BLAS threads out of a step, where they stall for milliseconds on a busy machine.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from dynamics.element_kernels import from_axes, load, polar


@kernel
def inertial_states(chief_eci: Array, states_rtn: Array, rows: Indices) -> Array:
    """`state_rtn_to_eci` for some rows about one chief."""
    radius, _, momentum, axes = polar(load(chief_eci))
    rate = momentum / radius**2
    out = np.empty((len(rows), 6))
    for k in range(len(rows)):
        x, y, z, u, v, w = load(states_rtn[rows[k]])
        position = from_axes(axes, x, y, z)
        velocity = from_axes(axes, u - rate * y, v + rate * x, w)
        for j in range(3):
            out[k, j], out[k, 3 + j] = chief_eci[j] + position[j], chief_eci[3 + j] + velocity[j]
    return out


@kernel
def held_stages(
    plant: Array,
    inputs: Array,
    step_s: float,
    a_m: float,
    horizon: int,
    wanted_m: Array,
    ballistic_m2_kg: Array,
) -> tuple[Array, Array, Array]:
    """Return the transition and input matrices in metres, and each deputy's drift, for each step.

    This is the zero-order hold of Santarella's equation 3.6. Its series is short, because the
    Keplerian part of the plant squares to zero and the rest is slow.
    """
    # The seventh state is constant, so its column acts as one more input.
    term, held = np.zeros((6, 10)), np.zeros((6, 10))
    for i in range(6):
        for j in range(10):
            term[i, j] = step_s * (plant[i, j] if j < 7 else inputs[i, j - 7])
    for order in range(2, 60):
        following = np.zeros((6, 10))
        largest = 0.0
        for i in range(6):
            for j in range(10):
                held[i, j] += term[i, j]
                for m in range(6):
                    following[i, j] += plant[i, m] * term[m, j] * step_s / order
                largest = max(largest, abs(following[i, j]))
        term = following
        if largest < 1e-20:
            break
    transition, gains = np.empty((horizon, 6, 6)), np.empty((horizon, 6, 3))
    drift_m = np.empty((len(wanted_m), horizon, 6))
    for k in range(horizon):
        for i in range(6):
            for j in range(6):
                transition[k, i, j] = held[i, j] + (i == j)
            for j in range(3):
                gains[k, i, j] = a_m * held[i, 7 + j]
            for row in range(len(wanted_m)):
                drift_m[row, k, i] = a_m * held[i, 6] * ballistic_m2_kg[row]
                for j in range(6):
                    drift_m[row, k, i] += held[i, j] * wanted_m[row, j]
    return transition, gains, drift_m


@kernel
def steady_thrust_n(inputs_m_n: Array, drift_m: Array, axes: Indices) -> Array:
    """Return the set-point force: the least-squares solution of Santarella's equation 3.11."""
    width = len(axes)
    normal, thrust = np.zeros((width, width + 1)), np.zeros(3)
    for k in range(len(drift_m)):
        for i in range(6):
            for a in range(width):
                normal[a, width] -= inputs_m_n[k, i, axes[a]] * drift_m[k, i]
                for b in range(width):
                    normal[a, b] += inputs_m_n[k, i, axes[a]] * inputs_m_n[k, i, axes[b]]
    # At most three positive definite equations, which need no pivoting.
    for a in range(width):
        for b in range(width):
            share = normal[b, a] / normal[a, a] if b != a else 0.0
            for j in range(width + 1):
                normal[b, j] -= share * normal[a, j]
    for a in range(width):
        thrust[axes[a]] = normal[a, width] / normal[a, a]
    return thrust


@kernel
def condense(
    start: tuple[Array, Array, Array],
    stages: tuple[Array, Array, Array],
    weights: tuple[Array, Array, Array],
    axes: Indices,
    scale_n: float,
    hessian: Array,
    gradient: Array,
) -> bool:
    """Fill the gradient, and the Hessian's upper triangle by columns. False if not finite."""
    error_m, previous_n, steady_n = start
    transition, inputs_m_n, drift_m = stages
    size, width = len(gradient), len(axes)
    # Row 0 is the predicted state with no increments, and row 1 + j its change with increment j.
    states = np.zeros((1 + size, 9))
    moved = np.empty(6)
    for i in range(9):
        states[0, i] = error_m[i] if i < 6 else previous_n[i - 6]
    hessian.fill(0.0)
    gradient.fill(0.0)
    for k in range(len(transition)):
        for a in range(width):
            states[1 + k * width + a, 6 + axes[a]] = scale_n
        begun = states[: 1 + (k + 1) * width]
        for row in range(len(begun)):
            for i in range(6):
                moved[i] = drift_m[k, i] if row == 0 else 0.0
                for j in range(9):
                    factor = transition[k, i, j] if j < 6 else inputs_m_n[k, i, j - 6]
                    moved[i] += factor * begun[row, j]
            for i in range(6):
                begun[row, i] = moved[i]
        _add_cost(begun, steady_n, weights, k == len(transition) - 1, hessian, gradient)
    total = 0.0
    for j in range(size):
        hessian[j * (j + 3) // 2] += 1
        total += hessian[j * (j + 3) // 2] + gradient[j]
    return math.isfinite(total)


@kernel
def _add_cost(
    states: Array,
    steady_n: Array,
    weights: tuple[Array, Array, Array],
    is_last: bool,
    hessian: Array,
    gradient: Array,
) -> None:
    stage, terminal, slopes = weights
    z, weighted = np.empty(9), np.empty(9)
    for row in range(len(states)):
        for i in range(9):
            z[i] = states[row, i] - (steady_n[i - 6] if row == 0 and i >= 6 else 0.0)
        for i in range(9):
            weighted[i] = stage[i] * z[i]
            if is_last:
                weighted[i] = slopes[i] if row == 0 else 0.0
                for j in range(9):
                    weighted[i] += terminal[i, j] * z[j]
        sums = hessian[row * (row - 1) // 2 :] if row else gradient
        for other in range(row if row else len(states) - 1):
            for i in range(9):
                sums[other] += states[1 + other, i] * weighted[i]


@kernel
def fill_bounds(
    limits_n: tuple[Array, Array, float], axes: Indices, scale_n: float, lower: Array, upper: Array
) -> bool:
    """Bound the sums of increments. Return if one increment can reach the first ceiling."""
    ceiling_n, previous_n, step_n = limits_n
    for a in range(len(axes)):
        before = previous_n[axes[a]]
        if abs(before) - step_n > ceiling_n[0, axes[a]]:
            return False
        for k in range(len(ceiling_n)):
            lower[k * len(axes) + a] = (-ceiling_n[k, axes[a]] - before) / scale_n
            upper[k * len(axes) + a] = (ceiling_n[k, axes[a]] - before) / scale_n
    return True
