"""Lower bounds on delta-v, from weak duality.

For any vector y, changing the final state by d takes sizes s[k] with sum s[k] |G[k]' y| >= y'd.
The cheapest such sizes fill the chances of greatest |G[k]' y| up to their bounds. G[k]' y is
Lawden's primer vector.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import kernel
from guidance.scp.authority import Authority
from guidance.scp.result import ScpResult

# The soft threshold on the primer's size narrows through these widths.
_WIDTHS = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)
_NEWTON_STEPS, _HALVINGS = 40, 30


def primer_sizes(gains: Array, duals: Array, axes: Array, per_axis: bool) -> Array:
    """Return |G[k]' y| for each row y of `duals` and each thruster, (duals, thrusters)."""
    primer = (duals @ gains[:, :, :3].transpose(1, 0, 2).reshape(6, -1)).reshape(
        len(duals), -1, 3
    ) * axes
    if per_axis:
        return np.asarray(np.abs(primer).reshape(len(duals), -1))
    return np.asarray(np.sqrt((primer**2).sum(axis=2)))


def delta_v_bounds(result: ScpResult) -> Array:
    """Return each deputy's least delta-v on these steps, for the change that its commands make.

    `result` is of a least-fuel problem, whose duals are the y that is used.
    """
    problem, iterate = result.problem, result.iterate
    linear, fleet, spent = iterate.linearization, problem.fleet, iterate.spent_m_s
    limits, bounds = problem.outer_bounds(problem.everyone, spent), np.zeros(len(fleet))
    work = (iterate.duals * linear.effect(problem.everyone, iterate.delta_v)).sum(axis=1)
    work = np.where(problem.has_inputs, work, np.abs(work))
    limits[iterate.bounds_m_s == 0] = 0
    for kind, rows, per_axis in linear.groups_by_norm(fleet):
        # Inputs other than thrust do their work for nothing.
        free = np.einsum("nr,kri->nki", iterate.duals[rows], linear.terminals[kind].gains[:, :, 3:])
        work[rows] -= (np.maximum(free, 0) * problem.input_limits_m_s[rows]).sum(axis=(1, 2))
        axes = fleet.axes[rows[0]].astype(float)
        sizes = primer_sizes(linear.terminals[kind].gains, iterate.duals[rows], axes, per_axis)
        bounds[rows] = _fill_each(sizes, limits[rows].repeat(1 + 2 * per_axis, axis=1), work[rows])
    if len(rows := np.flatnonzero(linear.own & problem.has_goal & ~problem.has_inputs)):
        # These duals are of an earlier response.
        changes = linear.effect(rows, iterate.delta_v[rows])
        better = best_bounds(Authority(problem, linear), rows, changes, spent[rows])[0]
        bounds[rows] = np.maximum(bounds[rows], better)
    return np.asarray(np.minimum(bounds, spent))


def best_bounds(
    authority: Authority, rows: Indices, changes_rtn: Array, spent_m_s: Array | float = np.inf
) -> tuple[Array, Array]:
    """Return the bound on making each change (rows, 6), and its y, by maximizing over y.

    A bound holds for plans that spend at most `spent_m_s`, and is infinite if none can do it.
    """
    linear, limits = authority.linearization, authority.bounds_m_s(rows, spent_m_s)
    bounds, duals = np.zeros(len(rows)), np.zeros((len(rows), 6))
    for kind, at, per_axis in linear.groups_by_norm(authority.problem.fleet, rows):
        terminal = linear.terminals[kind]
        columns = terminal.rows[:, :, :3].transpose(0, 2, 1).reshape(-1, 1 if per_axis else 3, 6)
        goals, own = (
            changes_rtn[at] @ terminal.whiten.T,
            limits[at].repeat(1 + 2 * per_axis, axis=1),
        )
        bounds[at], found = _maximize_duals(np.ascontiguousarray(columns), own, goals)
        duals[at] = found @ terminal.whiten
    return bounds, duals


# NumPy's own reductions take seconds to compile, and import SciPy's BLAS whenever they are loaded.
@kernel
def _argmax(values: Array) -> int:
    best = 0
    for k in range(1, len(values)):
        best = k if values[k] > values[best] else best
    return best


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def fill(gains: Array, limits: Array, work: float) -> tuple[float, float]:
    """Return the least sum of sizes with sum size * gain >= `work`, and the last gain that is used.

    Overwrites `gains`.
    """
    total, order = 0.0, np.empty(0, dtype=np.int64)
    for taken in range(len(gains)):
        # Most transfers take a few burns, for which a search is quicker than a sort.
        if taken == 8:
            order = np.argsort(-gains)
        best = _argmax(gains) if taken < 8 else order[taken - 8]
        if work <= 0 or gains[best] <= 0:
            break
        if work <= gains[best] * limits[best]:
            return float(total + work / gains[best]), float(gains[best])
        total, work = total + limits[best], work - gains[best] * limits[best]
        gains[best] = 0.0
    return total if work <= 0 else math.inf, 1.0


@kernel
def _fill_each(gains: Array, limits: Array, work: Array) -> Array:
    bounds = np.empty(len(work))
    for row in range(len(work)):
        bounds[row] = fill(gains[row], limits[row], work[row])[0]
    return bounds


@kernel
def _smooth_dual(
    columns: Array, limits: Array, goal: Array, y: Array, width: float, sizes: Array, slopes: Array
) -> float:
    """Return y'goal - sum limit * softplus(|p| - 1), and fill `sizes` with each |p|.

    `slopes` (7, 6) gets the negated Hessian, and in its last row the gradient.
    """
    value, primer, pull = 0.0, np.empty(3), np.empty(6)
    slopes[:] = 0.0
    for a in range(6):
        value += y[a] * goal[a]
        slopes[6, a] = goal[a]
    for k in range(len(columns)):
        square = 1e-300
        for axis in range(columns.shape[1]):
            primer[axis] = 0.0
            for a in range(6):
                primer[axis] += columns[k, axis, a] * y[a]
            square += primer[axis] ** 2
        sizes[k] = size = math.sqrt(square)
        excess = (size - 1) / width
        if excess < -20:
            continue
        tail = math.exp(-abs(excess))
        on = (1 if excess > 0 else tail) / (1 + tail)
        value -= limits[k] * width * (max(excess, 0.0) + math.log1p(tail))
        turn, stretch = limits[k] * on / size, limits[k] * on * (1 - on) / width
        for a in range(6):
            pull[a] = 0.0
            for axis in range(columns.shape[1]):
                pull[a] += columns[k, axis, a] * primer[axis] / size
            slopes[6, a] -= limits[k] * on * pull[a]
        for a in range(6):
            for b in range(6):
                slopes[a, b] += (stretch - turn) * pull[a] * pull[b]
                for axis in range(columns.shape[1]):
                    slopes[a, b] += turn * columns[k, axis, a] * columns[k, axis, b]
    return value


@kernel
def solve_gramian(matrix: Array, y: Array) -> None:
    """Overwrite y (6,) with matrix^-1 y, from the upper triangle of a semidefinite matrix."""
    ridge = 1e-300
    for a in range(6):
        ridge += 1e-10 * matrix[a, a]
    for a in range(6):
        matrix[a, a] = 1 / (max(matrix[a, a], 0.0) + ridge)
        for b in range(a + 1, 6):
            factor = matrix[a, b] * matrix[a, a]
            y[b] -= factor * y[a]
            for c in range(b, 6):
                matrix[b, c] -= factor * matrix[a, c]
    for a in range(5, -1, -1):
        for b in range(a + 1, 6):
            y[a] -= matrix[a, b] * y[b]
        y[a] *= matrix[a, a]


@kernel
def _maximize_duals(columns: Array, limits: Array, goals: Array) -> tuple[Array, Array]:
    """Newton's method on the smoothed dual. Any y gives a bound, so it need not converge."""
    bounds, duals = np.zeros(len(goals)), np.zeros((len(goals), 6))
    sizes, slopes = np.empty(len(columns)), np.empty((7, 6))
    for row in range(len(goals)):
        goal, length = goals[row], math.sqrt(_dot(goals[row], goals[row]))
        if not length > 0:
            continue
        # The rows are orthonormal, so no least-fuel burn is larger than this.
        soft = np.minimum(limits[row], 2 * length * math.sqrt(len(columns)))
        _smooth_dual(columns, soft, goal, goal / length, 1.0, sizes, slopes)
        y = goal / (length * sizes[_argmax(sizes)])
        for width in _WIDTHS:
            value = _smooth_dual(columns, soft, goal, y, width, sizes, slopes)
            for _ in range(_NEWTON_STEPS):
                gradient, step = slopes[6].copy(), slopes[6].copy()
                # Damped, since the dual is flat along any direction in which nothing burns yet.
                damping = 2 * math.sqrt(_dot(gradient, gradient) / _dot(y, y))
                for a in range(6):
                    slopes[a, a] += damping
                solve_gramian(slopes, step)
                if not _dot(gradient, step) > 0.01 * width * abs(value):
                    break
                for _ in range(_HALVINGS):
                    tried = _smooth_dual(columns, soft, goal, y + step, width, sizes, slopes)
                    if tried > value:
                        y, value = y + step, tried
                        break
                    step /= 2
        _smooth_dual(columns, soft, goal, y, 1e-9, sizes, slopes)
        bounds[row], marginal = fill(sizes, limits[row], _dot(y, goal))
        for a in range(6):  # assigning a whole row takes Numba two seconds to compile
            duals[row, a] = y[a] / marginal
    return bounds, duals
