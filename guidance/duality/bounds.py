"""Lower bounds on delta-v, from weak duality.

For any vector y, changing the final state by d takes sizes s[k] with sum s[k] |G[k]' y| >= y'd.
The cheapest such sizes fill the chances of greatest |G[k]' y| up to their bounds. G[k]' y is
Lawden's primer vector.
"""

import math

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import inner, kernel
from guidance.duality.control_grid import Authority
from guidance.scp.engine import ScpResult

# The soft threshold on the primer's size narrows through these widths.
_WIDTHS = (0.1, 0.03, 0.01, 0.003, 0.001, 0.0003)
_NEWTON_STEPS, _HALVINGS = 40, 30
_FEW_BURNS = 3
_PROBE_SHARE = 0.1
# Curvature that does this share of the work for nothing voids a bound. So does any that is as
# large as the work, since it may help in another direction.
_HELPING_SHARE = 0.02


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


def bounds_hold(result: ScpResult) -> bool:
    """Return whether a least-fuel result's linearization can speak for the plans that cost less.

    It cannot if another lap count was promising and is unsolved, or if the motion is too curved.
    With F the final state, curvature does the work y'(F(u + du) + F(u - du) - 2 F(u)) / 2, which
    the bound does not count. That is measured by flying, and is scaled as a square to du = u.
    """
    problem, iterate = result.problem, result.iterate
    rows = np.flatnonzero(iterate.linearization.own & problem.has_goal)
    if result.has_unsolved_laps or not len(rows):
        return not result.has_unsolved_laps
    remainders, arrivals = np.zeros(len(rows)), iterate.arrivals_rtn[rows]
    for scale in (1 - _PROBE_SHARE, 1 + _PROBE_SHARE):
        probed = problem.fly(rows, scale * iterate.delta_v[rows])[:, problem.arrival_node]
        moved = problem.model.difference(problem.final_chief_eci, arrivals, probed)
        remainders += np.vecdot(iterate.duals[rows], moved) / 2
    rounding = np.abs(iterate.duals[rows] / problem.to_metres).sum(axis=1) * problem.accuracy_m
    whole = _PROBE_SHARE**2 * problem.effort_m_s(rows, iterate.delta_v[rows])
    helps = remainders > _HELPING_SHARE * whole + rounding
    return not (helps | (np.abs(remainders) > whole + rounding)).any()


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
        bounds[at], found = maximize_duals(np.ascontiguousarray(columns), own, goals)
        duals[at] = found @ terminal.whiten
    return bounds, duals


# NumPy's own reductions take seconds to compile, and import SciPy's BLAS whenever they are loaded.
@inner
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel
def fill(gains: Array, limits: Array, work: float) -> tuple[float, float]:
    """Return the least sum of sizes with sum size * gain >= `work`, and the last gain that is used.

    That gain is found by selection, with no sort: it lies between `low` and `high`, and the sizes
    of all gains from `high` up are at their limits.
    """
    total, low, high, tried = 0.0, 0.0, math.inf, 0
    while work > 0:
        best, summed, count = 0.0, 0.0, 0
        for k in range(len(gains)):
            if low < gains[k] < high:
                best, summed, count = max(best, gains[k]), summed + gains[k], count + 1
        if not count:  # With a `low`, only rounding is left.
            return (total + work / high, high) if low > 0 else (math.inf, 1.0)
        # Most transfers take a few burns, and those are at the best gains.
        pivot = summed / count if tried >= _FEW_BURNS and low < summed / count < best else best
        size_above = work_above = size_at = 0.0
        for k in range(len(gains)):
            if pivot < gains[k] < high:
                size_above, work_above = size_above + limits[k], work_above + gains[k] * limits[k]
            elif gains[k] == pivot:
                size_at += limits[k]
        tried += 1
        if work <= work_above:
            low = pivot
        elif work - work_above <= pivot * size_at:
            return total + size_above + (work - work_above) / pivot, pivot
        else:
            total, high = total + size_above + size_at, pivot
            work -= work_above + pivot * size_at
    return total, 1.0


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
    for a in range(6):
        for b in range(6):
            slopes[a, b] = 0.0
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
def maximize_duals(columns: Array, limits: Array, goals: Array) -> tuple[Array, Array]:
    """Newton's method on the smoothed dual. Any y gives a bound, so it need not converge."""
    bounds, duals = np.zeros(len(goals)), np.zeros((len(goals), 6))
    sizes, soft, slopes = np.empty(len(columns)), np.zeros(len(columns)), np.empty((7, 6))
    trial, step, gradient = np.empty(6), np.empty(6), slopes[6]
    # Whole-array arithmetic would double the time to compile this.
    for row in range(len(goals)):
        goal, y, length = goals[row], duals[row], math.sqrt(_dot(goals[row], goals[row]))
        if not length > 0:
            continue
        _smooth_dual(columns, soft, goal, goal, 1.0, sizes, slopes)
        largest = 0.0
        for k in range(len(columns)):
            # The rows are orthonormal, so no least-fuel burn is larger than this.
            soft[k] = min(limits[row, k], 2 * length * math.sqrt(len(columns)))
            largest = max(largest, sizes[k])
        for a in range(6):
            y[a] = goal[a] / largest
        for width in _WIDTHS:
            value = _smooth_dual(columns, soft, goal, y, width, sizes, slopes)
            for _ in range(_NEWTON_STEPS):
                # Damped, since the dual is flat along any direction in which nothing burns yet.
                damping = 2 * math.sqrt(_dot(gradient, gradient) / _dot(y, y))
                for a in range(6):
                    slopes[a, a] += damping
                    step[a] = gradient[a]
                solve_gramian(slopes, step)
                if not _dot(gradient, step) > 0.01 * width * abs(value):
                    break
                for _ in range(_HALVINGS):
                    for a in range(6):
                        trial[a], step[a] = y[a] + step[a], step[a] / 2
                    tried = _smooth_dual(columns, soft, goal, trial, width, sizes, slopes)
                    if tried > value:
                        for a in range(6):
                            y[a], value = trial[a], tried
                        break
        _smooth_dual(columns, soft, goal, y, 1e-9, sizes, slopes)
        bounds[row], marginal = fill(sizes, limits[row], _dot(y, goal))
        for a in range(6):
            y[a] /= marginal
    return bounds, duals
