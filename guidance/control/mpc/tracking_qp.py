"""One deputy's tracking QP (Santarella, equations 3.12 and 3.13), with the states eliminated.

guidance/io/export_c/templates/mpc/formation_mpc.c builds the same QP from the same data.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.arrays import Array, Indices
from guidance.control.mpc.tracking_kernels import condense, fill_bounds
from guidance.control.supervised import StepTiming
from guidance.convex.backends import solve
from guidance.convex.interruptible import solve_osqp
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

    @cached_property
    def stage_weights(self) -> Array:
        return np.append(self.error_weights, [self.thrust_scale_n**-2] * 3)

    @cached_property
    def published_terminal(self) -> tuple[Array, Array]:
        """The terminal weights and slopes that treat the last state like the others."""
        return np.diag(self.stage_weights), np.zeros(9)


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
        horizon = tuning.horizon_steps
        width = len(tuning.axes)
        self.size = size = horizon * width
        sums = np.kron(np.tri(horizon), np.eye(width))
        self._rows = np.vstack([sums, np.eye(size)]) if np.isfinite(tuning.step_n) else sums
        self._nonzeros = int(np.count_nonzero(self._rows)) + size * (size + 1) // 2
        self._upper = np.full(len(self._rows), tuning.step_n / tuning.increment_scale_n)
        self._lower = -self._upper
        self._hessian, self._gradient = np.empty(size * (size + 1) // 2), np.empty(size)
        self._triangle = np.tril_indices(size)
        self.osqp = self._set_up_osqp() if solver == "osqp" else None

    def solve(self, data: StepData, timing: StepTiming) -> Array | None:
        """Return the first force of the best sequence, if any. Adds its work to `timing`."""
        increments = None
        if self._update(data):
            increments = self._by_osqp(timing) if self.osqp else self._by_conic_solver(timing)
        if increments is None:
            return None
        axes = self.tuning.axes
        thrust = data.previous_thrust_n.copy()
        thrust[axes] += self.tuning.increment_scale_n * increments[: len(axes)]
        return thrust

    def _update(self, data: StepData) -> bool:
        """Return whether the data are finite, and the bounds can be met."""
        axes, scale_n = self.tuning.axes, self.tuning.increment_scale_n
        start = data.error_m, data.previous_thrust_n, data.steady_thrust_n
        stages = data.transition, data.input_m_n, data.drift_m
        weights = self.tuning.stage_weights, data.terminal_weights, data.terminal_slopes
        limits_n = data.ceiling_n, data.previous_thrust_n, self.tuning.step_n
        is_finite = condense(start, stages, weights, axes, scale_n, self._hessian, self._gradient)
        return is_finite and fill_bounds(limits_n, axes, scale_n, self._lower, self._upper)

    def _set_up_osqp(self) -> Any:
        import osqp

        # The whole upper triangle is stored, zeros too, so that its pattern never changes.
        columns, rows = self._triangle
        shape = (self.size, self.size)
        hessian = sparse.csc_matrix(((rows == columns).astype(float), (rows, columns)), shape)
        solver = osqp.OSQP(algebra="builtin")
        ones = np.ones(len(self._rows))
        matrix = sparse.csc_matrix(self._rows)
        solver.setup(hessian, np.zeros(self.size), matrix, -ones, ones, **_OSQP_SETTINGS)
        return solver

    def _by_osqp(self, timing: StepTiming) -> Array | None:
        assert self.osqp
        self.osqp.update(Px=self._hessian, q=self._gradient, l=self._lower, u=self._upper)
        began = time.perf_counter()
        answer = solve_osqp(self.osqp)
        timing.solver_s += time.perf_counter() - began
        _count(timing, answer.info.iter, self.size, len(self._rows), self._nonzeros)
        if answer.info.status.startswith("solved"):
            return np.asarray(answer.x)
        self.osqp.warm_start(np.zeros(self.size), np.zeros(len(self._rows)))
        return None

    def _by_conic_solver(self, timing: StepTiming) -> Array | None:
        """The back ends take a diagonal cost, so the decision is turned to the Hessian's axes."""
        hessian = np.zeros((self.size, self.size))
        hessian[self._triangle] = self._hessian
        curvature, turn = np.linalg.eigh(hessian)
        bound = np.concatenate([self._upper, -self._lower])
        bounded = np.isfinite(bound)
        matrix = sparse.csc_matrix(np.vstack([self._rows, -self._rows])[bounded] @ turn)
        linear = self._gradient @ turn
        scale = np.sqrt(max(np.abs(linear).max(), curvature[-1]))
        program = Program(
            curvature / scale, linear / scale, matrix, bound[bounded], 0, int(bounded.sum()), ()
        )
        began = time.perf_counter()
        answer = solve(program, self.solver)
        timing.solver_s += time.perf_counter() - began
        _count(timing, answer.iterations, self.size, matrix.shape[0], matrix.nnz + self.size)
        return turn @ answer.x if answer.status == "solved" else None


def _count(timing: StepTiming, iterations: int, variables: int, rows: int, nonzeros: int) -> None:
    timing.iterations += iterations
    if nonzeros > timing.nonzeros:
        timing.variables, timing.constraints, timing.nonzeros = variables, rows, nonzeros
