"""The navigator that filters measurements, and learns the acceleration that the model lacks."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.models import Model
from guidance.methods import fleet_at, model_at
from guidance.navigation.disturbance import DisturbanceFilter
from guidance.navigation.predictor import Predictor
from guidance.navigation.protocol import Measurement, filled
from guidance.problem import Reconfiguration


class KalmanNavigator:
    """Runs a `DisturbanceFilter` at the problem's step edges, and sets outliers aside.

    A controller that has a plan may set `predictor`, which saves flying the model at each step.
    """

    def __init__(self, problem: Reconfiguration, model: Model) -> None:
        self._problem, self._model = problem, type(model)
        self._step_s = problem.duration_s / problem.step_count
        tau_s = min(problem.duration_s, 1 / problem.chief.mean_motion_rad_s)
        self._least_outlier = problem.tolerance_m / np.repeat([1.0, tau_s], 3)
        self.filter, self.outliers = DisturbanceFilter(problem, model), 0
        self.predictor: Predictor | None = None
        self.innovations: Array | None = None
        """The last update's measured less predicted states, if it could use them."""
        self._last: tuple[int, Measurement] | None = None
        self._mass_kg, self._filled_step = problem.fleet.mass_kg, -1

    def filled(self, step: int, observation: Measurement) -> Measurement:
        """Take a deputy that is not measured to be where it was predicted, if it was."""
        if self.predictor is None or not self.predictor.covers(step - 1):
            return observation
        self._filled_step = step
        return filled(observation, self.predictor.at(step), self._mass_kg)

    def update(self, time_s: float, observation: Measurement, last_command_n: Array) -> Measurement:
        """An outlier is set aside once. If the next measurement agrees, that one is believed."""
        step, states = round(time_s / self._step_s), observation.states_rtn
        is_real = step != self._filled_step and bool(np.isfinite(states).all())
        self.innovations = None
        if is_real and self._last and self._last[0] == step - 1:
            then = self._last[1]
            thrust_m_s2 = 2 * last_command_n / (then.mass_kg + observation.mass_kg)[:, None]
            predictor = self._predictor(step - 1, then, thrust_m_s2)
            innovations = states - predictor.after(step - 1, then.states_rtn, thrust_m_s2)
            if (is_outlier := self.filter.is_outlier(innovations, self._least_outlier)).any():
                self.outliers, is_real = self.outliers + 1, False
                states = states - innovations * is_outlier[:, None]
            else:
                self.filter.advance(predictor, step - 1, innovations)
                self.innovations = innovations
        if self.innovations is None:
            self.filter.restart()
        self._last, self._mass_kg = (step, observation) if is_real else None, observation.mass_kg
        covariance = np.tile(self.filter.covariance, (len(states), 1, 1))
        estimate = states + self.filter.corrections_rtn
        return replace(observation, states_rtn=estimate, covariance=covariance)

    def _predictor(self, step: int, then: Measurement, thrust_m_s2: Array) -> Predictor:
        if self.predictor and self.predictor.covers(step):
            return self.predictor
        problem, start_s = self._problem, float(self._problem.times_s[step])
        model = model_at(problem, self._model, start_s, then.chief_eci)
        response = model.discretize(np.array([0, self._step_s]))
        delta_v = thrust_m_s2[:, None] * self._step_s
        paths = model.fly(response, fleet_at(problem, then.mass_kg), then.states_rtn, delta_v)
        shapes = self.filter.shapes(response.grid, model.chief_eci(response.grid.nodes_s), start_s)
        return Predictor.of(step, 1, response, paths, delta_v, shapes)
