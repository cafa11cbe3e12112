"""The cost of the flight beyond the horizon, which lets a short horizon act as a long one.

It is the MPC's own cost with no bounds, and a final weight that asks for arrival.

A Riccati recursion at set-up gives it, with the drag and the coast windows, so the QP keeps its
size. It stores a matrix for each step and each kind of deputy (mass, thrust and axes).
"""

import math
from collections.abc import Sequence

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError
from guidance.control.mpc.limits import ThrustLimits
from guidance.control.mpc.tracking_kernels import steady_thrust_n
from guidance.control.mpc.tracking_models import ErrorDynamics, TimeVarying
from guidance.control.mpc.tracking_qp import Tuning
from guidance.problem import Reconfiguration

# The final error that costs as much as one step of full effort, as a share of the tolerance.
_FINAL_SHARE = 0.1
# A final weight beyond this many times the running one leaves a solver too few digits.
_FINAL_RANGE = 1e7
_MAX_KINDS_BY_STEPS = 500_000  # about 0.3 GB


class CostsToGo:
    """The least cost z'Pz + 2s'z from each step edge on, for z = (error, last force).

    It is stored for errors in RTN, where a chief that is early or late matters least.
    """

    def __init__(
        self,
        problem: Reconfiguration,
        predictor: TimeVarying,
        limits: ThrustLimits,
        rows: Indices,
        tunings: Sequence[Tuning],
        final_rtn: Array,
    ) -> None:
        """`final_rtn` is the error at which each of the steered `rows` should end."""
        kinds: dict[tuple[float, ...], list[int]] = {}
        for k, (tuning, mass) in enumerate(zip(tunings, problem.fleet.mass_kg[rows], strict=True)):
            path = k if predictor.is_far[k] else -1
            kinds.setdefault((mass, path, tuning.thrust_scale_n, *tuning.axes), []).append(k)
        if len(kinds) * problem.step_count > _MAX_KINDS_BY_STEPS:
            limit = f"kinds of deputy times steps is past the limit of {_MAX_KINDS_BY_STEPS:,}"
            raise InputError("steps", problem.step_count, f"{limit}; use fewer")
        # The slots coast for one orbit at a time, so that none drifts far from its place.
        count = math.ceil(problem.chief.period_s * problem.step_count / problem.duration_s)
        orbits = predictor.along_slots(count) if kinds else []
        self._tables: dict[int, tuple[Array, Array]] = {}
        for (mass, *_), members in kinds.items():
            tuning = tunings[members[0]]
            to_roe = orbits[-1].to_roe[members[0]][-1]
            goals_m = final_rtn[members] @ to_roe.T
            # Thrust that must ramp down to a coast is counted on for less.
            thrust_shares = np.minimum(limits.coast_n / tuning.thrust_scale_n, 1)
            recursion = _Riccati(tuning, mass, members, goals_m, problem.tolerance_m)
            weights, slopes = recursion.run(orbits, thrust_shares)
            self._tables |= {k: (weights, slopes[:, j]) for j, k in enumerate(members)}

    def at(self, deputy: int, edge: int, to_roe: Array) -> tuple[Array, Array]:
        """Return P and s at an edge, for the ROE errors that `to_roe` gives there."""
        weights, slopes = self._tables[deputy]
        return _in_terms_of(np.asarray(np.linalg.inv(to_roe), float), weights[edge], slopes[edge])


class _Riccati:
    """The recursion for deputies of one kind. It varies in time, so SciPy's solvers do not fit."""

    def __init__(
        self, tuning: Tuning, mass_kg: float, members: list[int], goals_m: Array, tolerance_m: float
    ) -> None:
        self._tuning, self._mass_kg, self._members = tuning, mass_kg, members
        self._stage = np.diag(tuning.stage_weights)
        self._push = 6 + tuning.axes
        self._effort = np.eye(len(tuning.axes)) / tuning.increment_scale_n**2
        final = min((_FINAL_SHARE * tolerance_m) ** -2, _FINAL_RANGE * tuning.error_weights.max())
        self._weights = self._stage + np.diag([final] * 6 + [0] * 3)
        self._slopes = -goals_m @ self._weights[:6]

    def run(self, orbits: list[ErrorDynamics], thrust_shares: Array) -> tuple[Array, Array]:
        step = len(thrust_shares)
        kind = self._members[0]
        weights, slopes = np.empty((step + 1, 9, 9)), np.empty((step + 1, len(self._members), 9))
        last = orbits[-1].to_roe[kind][-1]
        weights[step], slopes[step] = _in_terms_of(last, self._weights, self._slopes)
        for orbit in reversed(orbits):
            inputs = orbit.inputs[kind] / self._mass_kg
            drift_m = orbit.drift_m[self._members]
            steady_n = np.array(
                [steady_thrust_n(inputs, own, self._tuning.axes) for own in drift_m]
            )
            for k in reversed(range(len(inputs))):
                step -= 1
                plant = np.zeros((9, 9))
                plant[:6, :6] = orbit.transition[kind][k]
                if thrust_shares[step]:
                    plant[:6, 6:] = thrust_shares[step] * inputs[k]
                    plant[6:, 6:] = np.eye(3)
                self._step_back(plant, drift_m[:, k], steady_n)
                in_rtn = _in_terms_of(orbit.to_roe[kind][k], self._weights, self._slopes)
                weights[step], slopes[step] = in_rtn
        return weights, slopes

    def _step_back(self, plant: Array, drift_m: Array, steady_n: Array) -> None:
        weights = plant.T @ self._weights @ plant
        slopes = (self._slopes + drift_m @ self._weights[:6]) @ plant
        # An increment acts as the force before it does.
        coupling = weights[self._push]
        gain = np.linalg.solve(coupling[:, self._push] + self._effort, coupling)
        weights -= coupling.T @ gain
        self._weights = self._stage + (weights + weights.T) / 2
        self._slopes = slopes - slopes[:, self._push] @ gain - steady_n @ self._stage[6:]


def _in_terms_of(change: Array, weights: Array, slopes: Array) -> tuple[Array, Array]:
    """Return a cost on (x, force) from the cost on (change x, force)."""
    whole = np.eye(9)
    whole[:6, :6] = change
    return whole.T @ weights @ whole, slopes @ whole
