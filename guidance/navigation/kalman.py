"""The one Kalman filter, and the fit of its noise levels.

Its state is six numbers of motion, followed by parameters that wander at random. Several vehicles
may share one covariance P; `states` then has a row for each. Everything is updated in place.
"""

import math
from collections.abc import Callable

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.threads import in_threads

_MOVES = 10.0 ** np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])
_SWEEPS = 3


@kernel
def predict(
    transition: Array,
    inputs: Array,
    process_noise: Array,
    known: Array,
    states: Array,
    covariance: Array,
) -> None:
    """x <- F x + known, and P <- F P F' + B W B' + Q.

    `transition` (6, n) is the top of F, whose other rows are the identity's. `inputs` (6, 3) is B,
    the effect of an acceleration, and `known` is (vehicles, 6). `process_noise` holds the three
    variances of W, then those by which each parameter wanders in the step.
    """
    size = len(covariance)
    top = np.zeros((6, size))
    moved = np.empty(6)
    for row in range(len(states)):
        for i in range(6):
            moved[i] = known[row, i]
            for k in range(size):
                moved[i] += transition[i, k] * states[row, k]
        for i in range(6):
            states[row, i] = moved[i]
    for i in range(6):
        for k in range(size):
            factor = transition[i, k]
            if factor != 0:
                for j in range(size):
                    top[i, j] += factor * covariance[k, j]
    for i in range(6):
        for j in range(6, size):
            covariance[i, j] = covariance[j, i] = top[i, j]
        for j in range(i + 1):
            total = 0.0
            for k in range(size):
                total += top[i, k] * transition[j, k]
            for k in range(3):
                total += inputs[i, k] * inputs[j, k] * process_noise[k]
            covariance[i, j] = covariance[j, i] = total
    for i in range(6, size):
        covariance[i, i] += process_noise[i - 3]


@kernel
def observe(row: Array, values: Array, variance: float, states: Array, covariance: Array) -> float:
    """Use each vehicle's measurement of h x, for h = `row` (n,), with this error variance.

    With innovation v and s = h P h' + variance, that is x += P h' v / s and P -= P h' h P / s.
    Returns the log-likelihood, less its constant.
    """
    size = len(covariance)
    fit = 0.0
    spread = 0.0
    column = np.zeros(len(covariance))
    for j in range(size):
        if row[j] != 0:
            for i in range(size):
                column[i] += row[j] * covariance[j, i]
    for i in range(size):
        spread += row[i] * column[i]
    spread = math.sqrt(max(spread, 0.0) + variance)
    scale = 1 / spread
    log_spread = math.log(spread)
    for i in range(size):
        column[i] *= scale
    for vehicle in range(len(states)):
        innovation = values[vehicle]
        for i in range(size):
            innovation -= row[i] * states[vehicle, i]
        innovation *= scale
        fit -= innovation * innovation / 2 + log_spread
        for i in range(size):
            states[vehicle, i] += column[i] * innovation
    for i in range(size):
        factor = column[i]
        for j in range(size):
            covariance[i, j] -= factor * column[j]
    return fit


def correct(measured: Array, variances: Array, states: Array, covariance: Array) -> None:
    """Use measurements (vehicles, m) of the first m states, whose errors are independent."""
    for row, values, variance in zip(np.eye(len(covariance)), measured.T, variances, strict=False):
        observe(row, values.copy(), variance, states, covariance)


@kernel
def run_filter(
    transitions: Array,
    inputs: Array,
    known: Array,
    rows: Array,
    values: Array,
    variances: Array,
    process_noise: Array,
    states: Array,
    covariances: Array,
) -> float:
    """`predict`, then `observe`, for some steps, and return the log-likelihood.

    Vehicles are in g groups that share a covariance: one group, or one each. The shapes are
    `transitions` (steps, g, 6, n), `inputs` (steps, g, 6, 3), `known` (steps, vehicles, 6),
    `rows` (steps, g, m, n), `values` (steps, m, vehicles), `variances` (steps, g, m),
    `process_noise` (g, n - 3) and `covariances` (g, n, n). An infinite variance is no measurement.
    """
    fit = 0.0
    size = len(states) // len(covariances)
    for group in range(len(covariances)):
        first, last = group * size, (group + 1) * size
        own = states[first:last]
        covariance = covariances[group]
        for step in range(len(known)):
            moved = known[step, first:last]
            noise = process_noise[group]
            predict(transitions[step, group], inputs[step, group], noise, moved, own, covariance)
            for j in range(rows.shape[2]):
                variance = variances[step, group, j]
                if variance < math.inf:
                    seen = values[step, j, first:last]
                    fit += observe(rows[step, group, j], seen, variance, own, covariance)
    return fit


def likeliest(
    fit: Callable[[Array], float],
    levels: Array,
    low: Array,
    high: Array,
    evidence: float,
    is_long: bool = False,
) -> Array:
    """Return the levels within bounds that maximize `fit`, by coordinate search.

    A level moves only for a gain of `evidence` in log-likelihood, so that chance does not move it.
    The long moves cross the plateaus where one kind of noise hides another. If a fit
    `is_long`, several run at once.
    """
    best = fit(levels)
    for _ in range(_SWEEPS):
        before = levels
        for which in range(len(levels)):
            tried = np.unique(np.clip(levels[which] * _MOVES, low[which], high[which]))
            trials = np.where(np.arange(len(levels)) == which, tried[:, None], levels)
            found = in_threads(fit, list(trials)) if is_long else list(map(fit, trials))
            fits = np.nan_to_num(found, nan=-np.inf)
            if fits.max() > best + evidence:
                best = fits.max()
                levels = trials[fits.argmax()]
        if levels is before:
            break
    return levels
