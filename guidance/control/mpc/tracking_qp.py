"""One deputy's tracking QP (Santarella, equations 3.12 and 3.13), with the states eliminated.

guidance/io/export_c_templates/formation_mpc.c builds the same QP from the same data.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.arrays import Array, Indices
from guidance.control.supervised import StepTiming
from guidance.convex.backends import solve
from guidance.convex.program import Program

# Polishing prints even when quiet. A fixed interval keeps OSQP from adapting by the clock.
# The relative tolerance is tight because a large error on one axis would hide the others.
_OSQP_SETTINGS = {
    "verbose": False,
    "polishing": False,
    "eps_abs": 1e-6,
    "eps_rel": 1e-8,
    "eps_dual_inf": 1e-12,
    "eps_prim_inf": 1e-12,
    "check_dualgap": False,
    "check_termination": 10,
    "adaptive_rho_interval": 50,
    "max_iter": 20_000,
}


@dataclass(frozen=True, eq=False)
class Tuning:
    """What stays fixed over a flight. The cost is on the state (six errors, three forces)."""

    horizon_steps: int
    axes: Indices
    """The RTN axes that have thrusters."""
    error_weights: Array
    """Per square metre."""
    thrust_scale_n: float
    """A force of this size costs one, as does an increment of `increment_scale_n`."""
    increment_scale_n: float
    step_n: float

    @property
    def stage_weights(self) -> Array:
        return np.append(self.error_weights, [self.thrust_scale_n**-2] * 3)


@dataclass(frozen=True, eq=False)
class StepData:
    """One step's problem: error[k + 1] = transition[k] error[k] + input[k] force[k] + drift[k].

    Errors are the ROE less their set point, times the chief's semi-major axis.
    """

    error_m: Array
    transition: Array
    input_m_n: Array
    drift_m: Array
    terminal_weights: Array
    terminal_slopes: Array
    """P and s of the cost z'Pz + 2s'z, on the last error and the last force less the steady one."""
    steady_thrust_n: Array
    previous_thrust_n: Array
    ceiling_n: Array
    """(horizon, 3)"""


class TrackingQp:
    """The decision is each step's force increment on each axis, over `increment_scale_n`."""

    def __init__(self, tuning: Tuning, solver: str) -> None:
        self.tuning, self.solver = tuning, solver
        horizon, width = tuning.horizon_steps, len(tuning.axes)
        self.size = size = horizon * width
        sums = np.kron(np.tri(horizon), np.eye(width))
        self._rows = np.vstack([sums, np.eye(size)]) if np.isfinite(tuning.step_n) else sums
        self._nonzeros = int(np.count_nonzero(self._rows)) + size * (size + 1) // 2
        self._upper = np.full(len(self._rows), tuning.step_n / tuning.increment_scale_n)
        self._lower = -self._upper
        # Each predicted state as a map of the decision, with a last column for the rest.
        self._states = np.zeros((horizon, 9, size + 1))
        self._states[:, 6 + tuning.axes, :-1] = sums.reshape(horizon, width, size)
        self._states *= tuning.increment_scale_n
        self._stage_weights = tuning.stage_weights[:, None]
        self._triangle = np.tril_indices(size)
        self.osqp = self._set_up_osqp() if solver == "osqp" else None

    def solve(self, data: StepData, timing: StepTiming) -> Array:
        """Return the first force of the best sequence, or NaN. Adds its work to `timing`."""
        tuning, thrust = self.tuning, np.zeros(3)
        if (np.abs(data.previous_thrust_n) - tuning.step_n > data.ceiling_n[0]).any():
            return thrust + np.nan
        hessian, gradient = self._cost(data)
        self._set_bounds(data)
        method = self._by_osqp if self.osqp else self._by_conic_solver
        increments = method(hessian, gradient, timing)[: len(tuning.axes)]
        thrust[tuning.axes] = data.previous_thrust_n[tuning.axes]
        thrust[tuning.axes] += tuning.increment_scale_n * increments
        return thrust

    def _cost(self, data: StepData) -> tuple[Array, Array]:
        states = self._states
        states[:, 6:, -1] = data.previous_thrust_n
        errors = states[:, :6]
        np.matmul(data.input_m_n, states[:, 6:], out=errors)
        errors[:, :, -1] += data.drift_m
        errors[0, :, -1] += data.transition[0] @ data.error_m
        for k in range(1, len(states)):
            errors[k] += data.transition[k] @ errors[k - 1]
        states[:, 6:, -1] -= data.steady_thrust_n
        weighted = self._stage_weights * states
        weighted[-1] = data.terminal_weights @ states[-1]
        weighted[-1, :, -1] += data.terminal_slopes
        cost = states.reshape(-1, self.size + 1).T @ weighted.reshape(-1, self.size + 1)
        # A copy, because OSQP reads a strided array as if it were contiguous.
        return cost[:-1, :-1] + np.eye(self.size), cost[:-1, -1].copy()

    def _set_bounds(self, data: StepData) -> None:
        axes, scale = self.tuning.axes, self.tuning.increment_scale_n
        ceiling, previous = data.ceiling_n[:, axes], data.previous_thrust_n[axes]
        self._lower[: self.size] = (-ceiling - previous).ravel() / scale
        self._upper[: self.size] = (ceiling - previous).ravel() / scale

    def _set_up_osqp(self) -> Any:
        import osqp

        # The whole upper triangle is stored, zeros too, so that its pattern never changes.
        columns, rows = self._triangle
        shape = (self.size, self.size)
        hessian = sparse.csc_matrix(((rows == columns).astype(float), (rows, columns)), shape)
        solver = osqp.OSQP(algebra="builtin")
        ones, matrix = np.ones(len(self._rows)), sparse.csc_matrix(self._rows)
        solver.setup(hessian, np.zeros(self.size), matrix, -ones, ones, **_OSQP_SETTINGS)
        return solver

    def _by_osqp(self, hessian: Array, gradient: Array, timing: StepTiming) -> Array:
        assert self.osqp
        if not np.isfinite(hessian.sum() + gradient.sum()):
            return gradient + np.nan
        self.osqp.update(Px=hessian[self._triangle], q=gradient, l=self._lower, u=self._upper)
        began = time.perf_counter()
        answer = self.osqp.solve(raise_error=False)
        timing.solver_s += time.perf_counter() - began
        _count(timing, answer.info.iter, self.size, len(self._rows), self._nonzeros)
        if answer.info.status.startswith("solved"):
            return np.asarray(answer.x)
        self.osqp.warm_start(np.zeros(self.size), np.zeros(len(self._rows)))
        return gradient + np.nan

    def _by_conic_solver(self, hessian: Array, gradient: Array, timing: StepTiming) -> Array:
        """The back ends take a diagonal cost, so the decision is turned to the Hessian's axes."""
        if not np.isfinite(hessian.sum() + gradient.sum()):
            return gradient + np.nan
        curvature, turn = np.linalg.eigh(hessian)
        bound = np.concatenate([self._upper, -self._lower])
        bounded = np.isfinite(bound)
        matrix = sparse.csc_matrix(np.vstack([self._rows, -self._rows])[bounded] @ turn)
        linear = gradient @ turn
        scale = np.sqrt(max(np.abs(linear).max(), curvature[-1]))
        program = Program(
            curvature / scale, linear / scale, matrix, bound[bounded], 0, int(bounded.sum()), ()
        )
        began = time.perf_counter()
        answer = solve(program, self.solver)
        timing.solver_s += time.perf_counter() - began
        _count(timing, answer.iterations, self.size, matrix.shape[0], matrix.nnz + self.size)
        return np.asarray(turn @ answer.x)


def _count(timing: StepTiming, iterations: int, variables: int, rows: int, nonzeros: int) -> None:
    timing.iterations += iterations
    if nonzeros > timing.nonzeros:
        timing.variables, timing.constraints, timing.nonzeros = variables, rows, nonzeros
