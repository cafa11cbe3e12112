"""The textbook formulation (Apa, Problem 3 and appendix C), in vectorized CVXPY with Clarabel.

HCW dynamics, the states as variables, every pair kept apart at every node, and the problem
rebuilt each round. It uses none of the planner's code, but stops by the planner's rule: once the
keep-out holds, and the duals promise no deputy a saving that is worth another solve.
"""

import time
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.spatial.distance import pdist

from guidance import Reconfiguration, ScpSettings


@dataclass(frozen=True)
class Textbook:
    status: str
    seconds: float
    rounds: int
    delta_v_m_s: float
    closest_m: float
    """In continuous time, on the textbook's own HCW model."""


def solve_textbook(problem: Reconfiguration) -> Textbook:
    began = time.perf_counter()
    step_s = problem.duration_s / problem.step_count
    transition, push = _hcw(problem.chief.mean_motion_rad_s, step_s)
    differences, settings = _pair_differences(problem.deputy_count), ScpSettings()
    states = None
    # The first round has no keep-out. Every later one keeps it, and so only explores.
    for rounds in range(1, settings.exploring_solves + 2):
        states, accelerations, duals = _solve_round(problem, transition, push, states)
        if states is None:
            return Textbook("infeasible", time.perf_counter() - began, rounds, np.nan, np.nan)
        spent = np.linalg.norm(accelerations, axis=2).sum(axis=0) * step_s
        distances = np.linalg.norm([differences @ each[:, :3] for each in states], axis=2)
        rooms = distances - problem.keep_out_m
        if duals is None:
            if rooms.min() >= 0:
                break
            continue
        savings = abs(differences).T @ (np.maximum(rooms, 0) * duals.reshape(rooms.shape)).sum(0)
        if (savings <= settings.saving_share * np.maximum(spent, spent.mean())).all():
            break
    seconds = time.perf_counter() - began
    return Textbook("ok", seconds, rounds, spent.sum(), _closest(problem, states, accelerations))


def _hcw(n: float, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    system = np.zeros((9, 9))
    system[:6, 3:] = np.eye(6)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    held = expm(system * seconds)
    return held[:6, :6], held[:6, 6:]


def _solve_round(problem, transition, push, previous):
    """Return the states (nodes, deputies, 6), accelerations and keep-out duals, or Nones."""
    count, steps, fleet = problem.deputy_count, problem.step_count, problem.fleet
    most = np.tile(fleet.max_thrust_n / fleet.mass_kg, steps)
    x, u = cp.Variable(((steps + 1) * count, 6)), cp.Variable((steps * count, 3))
    size = cp.norm(u, 2, axis=1)
    constraints = [
        x[count:] == x[:-count] @ transition.T + u @ push.T,
        x[:count] == problem.initial_rtn,
        x[-count:] == problem.slots.rtn(problem.chief.eci_at(problem.duration_s)),
        size <= most,
    ]
    if previous is not None:
        differences = sparse.kron(sparse.eye(steps + 1), _pair_differences(count), format="csr")
        lines = differences @ previous.reshape(-1, 6)[:, :3]
        normals = lines / np.linalg.norm(lines, axis=1, keepdims=True)
        along = cp.sum(cp.multiply(normals, differences @ x[:, :3]), axis=1)
        constraints.append(along >= problem.keep_out_m)
    program = cp.Problem(cp.Minimize(cp.sum(size) * problem.duration_s / steps), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program.solve(solver=cp.CLARABEL)
    if x.value is None:
        return None, None, None
    duals = None if previous is None else constraints[-1].dual_value
    return x.value.reshape(steps + 1, count, 6), u.value.reshape(steps, count, 3), duals


def _pair_differences(count: int) -> sparse.csr_matrix:
    """Return a row for each pair of deputies, and for each deputy against the chief."""
    bodies = sparse.eye(count + 1, count, format="csr")
    first, second = np.triu_indices(count + 1, 1)
    return bodies[first] - bodies[second]


def _closest(problem: Reconfiguration, states: np.ndarray, accelerations: np.ndarray) -> float:
    least, chief = np.inf, np.zeros((1, 3))
    for seconds in np.linspace(0, problem.duration_s / problem.step_count, 200):
        transition, push = _hcw(problem.chief.mean_motion_rad_s, seconds)
        for bodies in states[:-1] @ transition[:3].T + accelerations @ push[:3].T:
            least = min(least, pdist(np.vstack([chief, bodies])).min())
    return least
