"""A back-off from the constraints that grows with the disturbance that a controller has seen.

It is about 8.5 standard deviations of the one-step prediction error, and more with coast windows or
passive safety. It is at most half the keep-out radius, and never under `keep_out_margin_m`. If a
close approach comes so soon that widening it would cost too much, a plan takes a half or a quarter
of the back-off. Plans also keep back three times the thrust that the errors of one step need, up to
5% of the limit.
"""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.spacecraft import Fleet
from guidance.problem import Reconfiguration

# A plan is renewed once half the back-off is gone. The other half holds three standard deviations
# of the error between two deputies.
_SIGMAS = 2 * 3 * math.sqrt(2)
_MEMORY_STEPS = 100
# A least-fuel plan ends at full thrust, with nothing left for errors unless some is kept back.
_RESERVE_SIGMAS, _MOST_RESERVE = 3.0, 0.05


def default_back_off_m(problem: Reconfiguration) -> float:
    """Return the planner's own back-off, from the largest limit."""
    widest_m = max((each.widest_back_off_m for each in problem.path_constraints), default=0)
    return problem.keep_out_margin_m or widest_m / 50


class BackOff:
    """Learns from innovations: how far each state is from its prediction of one step before."""

    def __init__(self, problem: Reconfiguration) -> None:
        self._problem, self._step_s = problem, problem.duration_s / problem.step_count
        self._variances, self._samples = np.zeros((problem.deputy_count, 2)), 0
        self._most_m = max((each.widest_back_off_m for each in problem.path_constraints), default=0)
        self._drift_s = max((each.drift_s for each in problem.path_constraints), default=0)
        self._least_m = default_back_off_m(problem)
        windows = [end - start for start, end in problem.coast_windows_s]
        self._unpowered_steps = max(windows, default=0) / self._step_s

    def learn(self, innovations_rtn: Array, covariance: Array | None = None) -> None:
        """A filtered state hardly jumps, so its own `covariance` counts as well."""
        self._samples += 1
        unseen = 0 if covariance is None else np.diagonal(covariance, axis1=1, axis2=2)
        squares = (innovations_rtn**2 + unseen).reshape(-1, 2, 3).mean(axis=2)
        self._variances += (squares - self._variances) / min(self._samples, _MEMORY_STEPS)

    def reserves(self, fleet: Fleet) -> Array:
        """Return the share of each thrust limit that would answer the errors of a step."""
        needed_n = _RESERVE_SIGMAS * np.sqrt(self._variances[:, 1]) / self._step_s * fleet.mass_kg
        return np.minimum(needed_n / np.maximum(fleet.max_thrust_n, 1e-300), _MOST_RESERVE)

    def choices_m(self) -> list[float | None]:
        """Return the back-off, then smaller ones for an approach that is too soon to widen."""
        full, floor = self.metres, self._problem.keep_out_margin_m
        if full is None or full == floor:
            return [full]
        return list(dict.fromkeys(max(full / share, floor or 0) for share in (1, 2, 4)))

    @property
    def margin_rtn(self) -> Array | None:
        """The same for one deputy's own position and velocity, for limits of any size."""
        if getattr(self._problem, "risk", None):
            return None
        (position, velocity), steps = self._variances.max(axis=0), 1 + self._unpowered_steps
        variances = [position + velocity * self._step_s**2 * max(steps**3 / 3, 1), velocity * steps]
        return np.repeat(_SIGMAS * np.sqrt(np.divide(variances, 2)), 3)

    @property
    def metres(self) -> float | None:
        """The back-off, or None while the planner's default is enough, as it is with `risk`."""
        if self._problem.risk:
            return self._problem.keep_out_margin_m
        problem, (position, velocity) = self._problem, self._variances.T
        # A random walk of velocity moves a deputy by its step times the root of n^3 / 3.
        unanswered = 1 + self._unpowered_steps
        reach_s = self._step_s * math.sqrt(max(unanswered**3 / 3, 1))
        # Along-track, a velocity error drifts at three times its own speed.
        reach_s += 3 * self._drift_s
        wanted = min(_SIGMAS * math.sqrt((position + velocity * reach_s**2).max()), self._most_m)
        return wanted if wanted > self._least_m else problem.keep_out_margin_m
