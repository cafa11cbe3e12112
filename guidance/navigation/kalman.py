"""The one Kalman filter, and the fit of its noise levels.

Its state is six numbers of motion, followed by parameters that wander at random. Several vehicles
may share one covariance P; `states` then has a row for each. Everything is updated in place.
"""

import math
from collections.abc import Callable

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel

_MOVES = 10.0 ** np.array([-4, -2, -1, -0.5, 0.5, 1, 2, 4])
_SWEEPS = 3
# A level moves only for this gain in log-likelihood, so that chance does not move it.
_EVIDENCE = 1.0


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
    top, moved = np.zeros((6, size)), np.empty(6)
    for row in range(len(states)):
        for i in range(6):
            moved[i] = known[row, i]
            for k in range(size):
                moved[i] += transition[i, k] * states[row, k]
        for i in range(6):
            states[row, i] = moved[i]
    for i in range(6):
        for k in range(size):
            for j in range(size):
                top[i, j] += transition[i, k] * covariance[k, j]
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
def correct(measured: Array, variances: Array, states: Array, covariance: Array) -> float:
    """Use measurements (vehicles, m) of the first m states, whose errors are independent.

    For each in turn, with innovation v and variance s = P[j, j] + variances[j], that is
    x += P[:, j] v / s and P -= P[:, j] P[j, :] / s. Returns the log-likelihood, less its constant.
    """
    size, fit, column = len(covariance), 0.0, np.empty(len(covariance))
    for axis in range(measured.shape[1]):
        variance = max(covariance[axis, axis], 0.0) + variances[axis]
        for i in range(size):
            column[i] = covariance[axis, i] / math.sqrt(variance)
        for row in range(len(states)):
            innovation = (measured[row, axis] - states[row, axis]) / math.sqrt(variance)
            fit -= (innovation * innovation + math.log(variance)) / 2
            for i in range(size):
                states[row, i] += column[i] * innovation
        for i in range(size):
            for j in range(size):
                covariance[i, j] -= column[i] * column[j]
    return fit


@kernel
def run_filter(
    transitions: Array,
    inputs: Array,
    innovations: Array,
    variances: Array,
    states: Array,
    covariance: Array,
) -> float:
    """Filter some steps in error-state form, and return the log-likelihood.

    The motion is the true less the measured state. Each step has a `transition` and `inputs` as in
    `predict`, and each vehicle's measured state less that predicted from the last measured one.
    `variances` are those of the measurement (6), then the process noise.
    """
    fit, zeros = 0.0, np.zeros((len(states), 6))
    for step in range(len(innovations)):
        predict(
            transitions[step], inputs[step], variances[6:], -innovations[step], states, covariance
        )
        fit += correct(zeros, variances, states, covariance)
    return fit


def likeliest(fit: Callable[[Array], float], levels: Array, low: Array, high: Array) -> Array:
    """Return the levels within bounds that maximize `fit`, by coordinate search.

    The long moves cross the plateaus where one kind of noise hides another.
    """
    best = fit(levels)
    for _ in range(_SWEEPS):
        before = levels
        for which in range(len(levels)):
            tried = np.unique(np.clip(levels[which] * _MOVES, low[which], high[which]))
            trials = np.where(np.arange(len(levels)) == which, tried[:, None], levels)
            fits = np.nan_to_num([fit(trial) for trial in trials], nan=-np.inf)
            if fits.max() > best + _EVIDENCE:
                best, levels = fits.max(), trials[fits.argmax()]
        if levels is before:
            break
    return levels
