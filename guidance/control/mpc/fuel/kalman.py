"""The Kalman filter on a model's one-step misses, and the fit of its noise levels.

A deputy's filter state is the error of its measured RTN state (6), followed by the coefficients of
the acceleration that the model lacks. All deputies share one covariance.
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
def _predict(transition: Array, wander: Array, covariance: Array, top: Array) -> None:
    size = len(covariance)
    for i in range(6):
        for j in range(size):
            top[i, j] = 0.0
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
            covariance[i, j] = covariance[j, i] = total
    for i in range(6, size):
        covariance[i, i] += wander[i - 6]


@kernel
def _correct(axis: int, noise: float, states: Array, covariance: Array, column: Array) -> float:
    """Use the measurement that error plus noise is zero on one axis. Return its log-likelihood."""
    size, fit = len(covariance), 0.0
    variance = max(covariance[axis, axis], 0.0) + noise
    for i in range(size):
        column[i] = covariance[axis, i] / math.sqrt(variance)
    for row in range(len(states)):
        surprise = -states[row, axis] / math.sqrt(variance)
        fit -= (surprise * surprise + math.log(variance)) / 2
        for i in range(size):
            states[row, i] += column[i] * surprise
    for i in range(size):
        for j in range(size):
            covariance[i, j] -= column[i] * column[j]
    return fit


@kernel
def run_filter(
    transitions: Array,
    pushes: Array,
    misses: Array,
    variances: Array,
    states: Array,
    covariance: Array,
) -> float:
    """Advance `states` and `covariance` in place over some steps. Return the log-likelihood.

    Each step has the first six rows of its transition, the effect of an acceleration (6, 3), and
    each deputy's measured less predicted state. `variances` are those of the measurement (6), of
    white acceleration (3), and of each coefficient's change in a step.
    """
    fit, top, moved = 0.0, np.empty((6, len(covariance))), np.empty(6)
    for step in range(len(misses)):
        for row in range(len(states)):
            for i in range(6):
                moved[i] = -misses[step, row, i]
                for k in range(len(covariance)):
                    moved[i] += transitions[step, i, k] * states[row, k]
            for i in range(6):
                states[row, i] = moved[i]
        _predict(transitions[step], variances[9:], covariance, top)
        for i in range(6):
            for j in range(6):
                for k in range(3):
                    covariance[i, j] += pushes[step, i, k] * pushes[step, j, k] * variances[6 + k]
        for axis in range(6):
            fit += _correct(axis, variances[axis], states, covariance, top[0])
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
