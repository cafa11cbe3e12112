"""What the tracking MPC predicts over its horizon, as ROE errors in metres."""

import math
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.constants import EARTH_RADIUS
from dynamics.formations.base import RoeStates
from dynamics.frames import rtn_axes
from dynamics.models import Model
from dynamics.models.air import believed_air
from dynamics.models.discretization import Response
from dynamics.models.roe import lpv_matrices
from dynamics.orbits import Orbit
from dynamics.roe import chief_elements, state_rtn_to_roe
from guidance.control.protocol import Measurement
from guidance.control.reference import Reference
from guidance.problem import Reconfiguration


@dataclass(frozen=True, eq=False)
class Prediction:
    """error[k + 1] = transition[k] error[k] + inputs[k] acceleration[k] + drift[k], by deputy."""

    error_m: Array
    transition: Array
    inputs: Array
    drift_m: Array
    """(deputies, steps, 6), or one step that stands for all."""
    to_roe: Array = field(default_factory=lambda: np.empty((0, 6, 6)))
    """At each edge of a time-varying prediction, the map from an RTN error to these."""


class FrozenRoe:
    """The published model: the matrices at the measured chief hold over the whole horizon."""

    def __init__(
        self, problem: Reconfiguration, reference: Reference, rows: Indices, slots: Indices
    ) -> None:
        self._reference, self._rows, self._slots = reference, rows, slots
        self._step_s = problem.duration_s / problem.step_count
        self._has_j2 = problem.environment.gravity != "point-mass"
        self._elements, self._listed_m = "mean" if self._has_j2 else "osculating", None
        if isinstance(problem.slots, RoeStates):
            self._elements, self._listed_m = problem.slots.elements, problem.slots.rows[slots]
        chief_elements(problem.chief.eci, elements=self._elements)  # refuses the equator
        self._air = believed_air(problem.environment, problem.chief)
        self._drag_m2, chief = problem.fleet.drag_m2[rows], problem.chief_body
        self._chief_m2_kg = 0.0
        if chief:
            self._chief_m2_kg = chief.drag_area_m2 * chief.drag_coefficient / chief.mass_kg

    def predict(self, step: int, horizon: int, measured: Measurement) -> Prediction:
        chief, kind = measured.chief_eci, self._elements
        a_m, wanted_m = chief_elements(chief, elements=kind)[0], self._listed_m
        if wanted_m is None:
            places = self._reference.along(np.array([step * self._step_s]), chief[None])[
                self._slots, 0
            ]
            wanted_m = a_m * state_rtn_to_roe(chief, places, elements=kind)
        roe_m = a_m * state_rtn_to_roe(chief, measured.states_rtn[self._rows], elements=kind)
        # Zero-order hold, Santarella's equation 3.6.
        rates = np.zeros((10, 10))
        rates[:7, :7], rates[:7, 7:] = lpv_matrices(
            chief, elements=kind, j2=self._has_j2, density_kg_m3=self._density_kg_m3(chief)
        )
        held = exponential(rates * self._step_s)
        ballistic = self._drag_m2 / measured.mass_kg[self._rows] - self._chief_m2_kg
        drift_m = wanted_m @ held[:6, :6].T - wanted_m + ballistic[:, None] * (a_m * held[:6, 6])
        held = held[None, :6].repeat(horizon, axis=0)
        return Prediction(roe_m - wanted_m, held[..., :6], a_m * held[..., 7:], drift_m[:, None])

    def _density_kg_m3(self, chief_eci: Array) -> float:
        if self._air is None:
            return 0.0
        density, reference_m, scale_m = self._air
        height_m = max(math.hypot(*chief_eci[:3]) - EARTH_RADIUS, 0.0)
        return density * math.exp((reference_m - height_m) / scale_m)


class TimeVarying:
    """Any model, restarted at the measured chief, with its own matrices at each step ahead."""

    def __init__(
        self,
        problem: Reconfiguration,
        reference: Reference,
        rows: Indices,
        slots: Indices,
        model: type[Model],
    ) -> None:
        self._problem, self._reference, self._model = problem, reference, model
        self._rows, self._slots, self._fleet = rows, slots, problem.fleet.take(rows)

    def predict(self, step: int, horizon: int, measured: Measurement) -> Prediction:
        problem, step_s = self._problem, self._problem.duration_s / self._problem.step_count
        now_s, edges_s = step * step_s, np.arange(horizon + 1) * step_s
        epoch = problem.environment.epoch + timedelta(seconds=now_s)
        chief = Orbit.from_eci(measured.chief_eci)
        model = self._model(chief, replace(problem.environment, epoch=epoch), problem.chief_body)
        response, chiefs = model.discretize(edges_s), model.chief_eci(edges_s)
        to_roe = roe_maps(chiefs)
        transition, inputs = _stages(response, to_roe)
        states, idle = measured.states_rtn[self._rows], np.zeros((len(self._rows), horizon, 3))
        fleet = replace(self._fleet, mass_kg=measured.mass_kg[self._rows])
        coasted = model.fly(response, fleet, states, idle)[:, response.grid.edge_nodes]
        places = self._reference.along(now_s + edges_s, chiefs)[self._slots]
        errors = to_roe @ (coasted - places)[..., None]
        # Drag, the slot's own motion and all that is not linear make up the drift.
        drift_m = (errors[:, 1:] - transition @ errors[:, :-1])[..., 0]
        return Prediction(errors[:, 0, :, 0], transition, inputs, drift_m, to_roe)

    def along_slots(self, count: int) -> list[Prediction]:
        """Return the whole flight as predictions of `count` steps, each begun on the slots."""
        problem = self._problem
        starts = np.arange(0, problem.step_count, count)
        model = self._model(problem.chief, problem.environment, problem.chief_body)
        chiefs = model.chief_eci(problem.times_s[starts])
        places = self._reference.along(problem.times_s[starts], chiefs)[self._slots]
        states, pieces = np.zeros((problem.deputy_count, 6)), []
        for k, start in enumerate(starts.tolist()):
            states[self._rows] = places[:, k]
            on_slots = Measurement(chiefs[k], states, problem.fleet.mass_kg)
            pieces.append(self.predict(start, min(count, problem.step_count - start), on_slots))
        return pieces


def steady_thrust_n(inputs_m_n: Array, drift_m: Array, axes: Indices) -> Array:
    """Return the set-point force against each drift, shaped (..., steps, 6).

    Santarella's equation 3.11 is overdetermined, so this is its least-squares solution.
    """
    gains, thrust = inputs_m_n.reshape(-1, 3)[:, axes], np.zeros((*drift_m.shape[:-2], 3))
    pull = drift_m.reshape(*drift_m.shape[:-2], -1) @ gains
    thrust[..., axes] = -np.linalg.solve(gains.T @ gains, pull.T).T
    return thrust


def exponential(rates: Array) -> Array:
    """Return the matrix exponential by its series, which is short: the Keplerian part squares
    to zero and the rest is slow. SciPy's wakes BLAS threads, which stalls on a busy machine."""
    total, term = np.eye(len(rates)) + rates, rates
    for order in range(2, 60):
        term = term @ rates / order
        total += term
        if order > 3 and np.abs(term).max() < 1e-17:
            break
    return np.asarray(total)


def _stages(response: Response, to_roe: Array) -> tuple[Array, Array]:
    """Return each step's transition matrix, and its input matrix for a held acceleration."""
    since_start = to_roe @ response.transition[response.grid.edge_nodes]
    inputs = since_start[1:] @ response.inputs * response.grid.durations_s[:, None, None]
    return since_start[1:] @ np.linalg.inv(since_start[:-1]), inputs


def roe_maps(chiefs_eci: Array) -> Array:
    """Return the linear map from an RTN state to ROE in metres at each of the chief's states.

    The orbit is tipped to 90 degrees, which drops the terms that are singular at the equator.
    """
    axes, rate = rtn_axes(chiefs_eci)
    radial = axes[:, 0]
    radius, climb = ((chiefs_eci.reshape(-1, 2, 3) * radial[:, None]).sum(axis=2)).T
    north = axes[:, 1, 2] + 1j * radial[:, 2]
    latitude = np.angle(np.where(np.abs(north) > 1e-4, north, radial[:, 0] + 1j * radial[:, 1]))
    turned = np.column_stack([radius, climb + 1j * rate * radius]) * np.exp(1j * latitude)[:, None]
    polar = np.zeros((len(radius), 1, 6))
    polar[:, 0, 0::3], polar[:, 0, 2::3] = turned.real, turned.imag
    nudges = np.array([1, 1, 1, *[rate.min()] * 3])
    roe = state_rtn_to_roe(polar, np.diag(nudges), elements="osculating")
    a_m = chief_elements(polar, elements="osculating")[..., :1]
    return np.asarray(a_m * roe.swapaxes(1, 2) / nudges)
