"""Estimates each deputy's state, and the acceleration that the model lacks.

That acceleration is a sum of known shapes in time. On each RTN axis they are a constant and the
first three harmonics of the orbit; along T there is also the density of the air, which on an
eccentric orbit is a spike at perigee. Noise levels are fitted to the data, so none is asked for.
"""

from collections import deque

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.constants import MU
from dynamics.models import Model
from dynamics.models.discretization import Grid
from guidance.navigation.kalman import likeliest, run_filter
from guidance.navigation.predictor import Predictor
from guidance.problem import Reconfiguration

# The noise levels that are fitted, as standard deviations: of the measured position and velocity,
# of white acceleration, and of the disturbance along T and across it.
_POSITION, _VELOCITY, _THRUST, _ALONG, _ACROSS = range(5)
_BY_AXIS = [_ACROSS, _ALONG, _ACROSS]
_HARMONICS = 3
_AXES = np.array([0, 1, 2] * (1 + 2 * _HARMONICS) + [1])
_EXPECTED = np.array([1.0] * 3 + [0.5] * 6 * _HARMONICS + [1.0])
"""Each coefficient's size before any data, as a share of its axis's level."""
_SCALE_HEIGHT_M, _DEEPEST = 5e4, 2.0
# Shares of a level, over one orbit: how far coefficients wander, and the mean of what no shape
# explains. Their ratio gives a memory of about an orbit, enough to tell the harmonics apart.
_RANDOM_WALK, _UNEXPLAINED = 0.05, 0.03
_WINDOW_STEPS = 200
_OUTLIER, _GATE_AFTER_STEPS = 20.0, 8
_FIRST_FIT, _LONGEST_WAIT = 2, 2000


class DisturbanceFilter:
    """A Kalman filter on x = (e, w), with e the true less the measured RTN state:

        e' = F e + B (S w + noise) - innovation,    w' = w + random walk.

    F (6, 6) and B (6, 3) are the step's transition and input matrices, S (3, shapes) its shapes,
    and w their coefficients in m/s^2. All deputies share one covariance. Call `advance` for each
    step with a measurement at both ends, and `restart` after a gap.
    """

    def __init__(self, problem: Reconfiguration, model: Model) -> None:
        chief, n = problem.chief, problem.chief.mean_motion_rad_s
        self._orbits_per_step = problem.duration_s / problem.step_count / chief.period_s
        natural = np.array([1, n, n**2, n**2, n**2])
        self._low, self._high = 1e-4 * natural, np.array([1e3, 1e1, 1.0, 1e-2, 1e-2])
        self._levels = self._low
        self._window = deque[tuple[Array, Array, Array]](maxlen=_WINDOW_STEPS)
        self._seen, self._next_fit = 0, _FIRST_FIT
        self._states, self._covariance = self._prior(self._levels, problem.deputy_count)
        self._variances = self._variances_at(self._levels)
        self._process_noise = np.zeros((6, 6))
        self._rate_rad_s, self._perigee_m = _mean_motion_rad_s(model), chief.a_m * (1 - chief.e)
        self._scale_height_m = problem.environment.scale_height_m or _SCALE_HEIGHT_M

    @property
    def corrections_rtn(self) -> Array:
        """What to add to the last measured states."""
        return self._states[:, :6]

    @property
    def covariance(self) -> Array:
        """Of a deputy's estimated RTN state, (6, 6)."""
        return self._covariance[:6, :6]

    @property
    def next_covariance(self) -> Array:
        """The covariance of a deputy's RTN state, one step from now."""
        return np.asarray(self.covariance + self._process_noise)

    @property
    def acceleration_m_s2(self) -> float:
        """The size of the accelerations that the model lacks, random or not."""
        return float(self._levels[_THRUST:].max())

    def shapes(self, grid: Grid, chief_eci: Array, start_s: float) -> Array:
        """Return each shape's mean over each step, (steps, 3, shapes), from the chief's nodes."""
        depth_m = self._perigee_m - np.linalg.norm(chief_eci[:, :3], axis=1)
        air = np.exp(np.minimum(depth_m / self._scale_height_m, _DEEPEST))
        angles = np.outer(1 + np.arange(_HARMONICS), self._rate_rad_s * (start_s + grid.nodes_s))
        waves = [np.ones_like(air), *np.cos(angles), *np.sin(angles)]
        values = np.column_stack([np.repeat(waves, 3, axis=0).T, air])
        areas = (values[1:] + values[:-1]) / 2 * np.diff(grid.nodes_s)[:, None]
        means = np.add.reduceat(areas, grid.edge_nodes[:-1]) / grid.durations_s[:, None]
        return np.asarray(means[:, None] * (np.arange(3)[:, None] == _AXES))

    def disturbance_m_s2(self, shapes: Array) -> Array:
        """Return the acceleration that the model lacks, (deputies, steps, 3)."""
        return np.moveaxis(shapes @ self._states[:, 6:].T, 2, 0)

    def is_outlier(self, innovations_rtn: Array, least_rtn: Array) -> Mask:
        """Return whose innovation is past `least_rtn` and far beyond every recent one."""
        sizes = np.abs(innovations_rtn)
        if len(self._window) < _GATE_AFTER_STEPS or (sizes <= least_rtn).all():
            return np.zeros(len(sizes), dtype=bool)
        recent = np.abs([innovations for *_, innovations in self._window]).max(axis=(0, 1))
        return np.asarray((sizes > np.maximum(least_rtn, _OUTLIER * recent)).any(axis=1))

    def advance(self, predictor: Predictor, number: int, innovations_rtn: Array) -> None:
        """Use the measured less the predicted states at the end of the step of this number."""
        k = number - predictor.start
        inputs = predictor.inputs[0, k]
        step = (
            np.hstack([predictor.transitions[0, k], inputs @ predictor.shapes[k]]),
            inputs,
            innovations_rtn,
        )
        self._window.append(step)
        self._seen += 1
        if self._seen >= self._next_fit:
            self._next_fit += min(max(self._seen // 2, 1), _LONGEST_WAIT)
            self._refit()
        else:
            run_filter(*_stacked([step]), self._variances, self._states, self._covariance)
        self._process_noise = inputs * self._variances[6:9] @ inputs.T
        self._process_noise += step[0][:, 6:] @ self._covariance[6:, 6:] @ step[0][:, 6:].T

    def restart(self) -> None:
        """Believe the next measured state, and keep what is known of the disturbance."""
        self._window.clear()
        self._states[:, :6] = self._covariance[:6] = self._covariance[:, :6] = 0
        self._covariance[:6, :6] = np.diag(self._variances[:6])

    def _refit(self) -> None:
        steps, count = _stacked(list(self._window)), len(self._states)

        def fit(levels: Array) -> float:
            return run_filter(*steps, self._variances_at(levels), *self._prior(levels, count))

        if len(self._window) >= min(self._seen, _WINDOW_STEPS // 4):
            self._levels = likeliest(fit, self._levels, self._low, self._high)
            self._variances = self._variances_at(self._levels)
        if len(self._window) == self._seen:
            self._states, self._covariance = self._prior(self._levels, count)
        else:
            steps = _stacked([self._window[-1]])
        run_filter(*steps, self._variances, self._states, self._covariance)

    def _variances_at(self, levels: Array) -> Array:
        by_axis = levels[_BY_AXIS]
        white = levels[_THRUST] ** 2 + (_UNEXPLAINED * by_axis) ** 2 / self._orbits_per_step
        random_walk = (_RANDOM_WALK * _EXPECTED * by_axis[_AXES]) ** 2 * self._orbits_per_step
        return np.concatenate([np.repeat(levels[:_THRUST] ** 2, 3), white, random_walk])

    @staticmethod
    def _prior(levels: Array, count: int) -> tuple[Array, Array]:
        sigmas = np.concatenate(
            [np.repeat(levels[:_THRUST], 3), _EXPECTED * levels[_BY_AXIS][_AXES]]
        )
        return np.zeros((count, len(sigmas))), np.diag(sigmas**2)


def _stacked(steps: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
    transitions, inputs, innovations = map(np.array, zip(*steps, strict=True))
    return transitions, inputs, innovations


def _mean_motion_rad_s(model: Model) -> float:
    """Average over an orbit, because J2 moves the osculating value by a part in 500."""
    chief = model.chief_eci(np.linspace(0, model.chief.period_s, 32, endpoint=False))
    inverse_a = 2 / np.linalg.norm(chief[:, :3], axis=1) - (chief[:, 3:] ** 2).sum(axis=1) / MU
    return float(np.sqrt(MU * inverse_a.mean() ** 3))
