from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynamics import state_eci_to_rtn, state_rtn_to_eci
from dynamics.constants import EARTH_RADIUS, J2, MU


@pytest.fixture
def refly():
    """Fly thrust under J2 with SciPy alone; return RTN states (times, deputies, 6), densely."""

    def fly(problem, thrust, edges=None, samples=60):
        fleet, chief = problem.fleet, problem.chief.eci
        oblate = 1.5 * J2 * EARTH_RADIUS**2 * (problem.environment.gravity == "j2")

        def rates(_, flat, force):
            bodies = flat.reshape(-1, 7)
            r, square = bodies[:, :3], (bodies[:, :3] ** 2).sum(axis=1, keepdims=True)
            shape = np.array([1, 1, 3]) - 5 * r[:, 2:] ** 2 / square
            out = np.zeros_like(bodies)
            out[:, :3] = bodies[:, 3:6]
            out[:, 3:6] = -MU * r / square**1.5 * (1 + oblate / square * shape)
            radial, normal = r[0], np.cross(r[0], bodies[0, 3:6])
            axes = np.array([radial, np.cross(normal, radial), normal])
            out[1:, 3:6] += force @ (axes / np.linalg.norm(axes, axis=1)[:, None]) / bodies[1:, 6:]
            out[1:, 6] = -fleet.effort(force) / fleet.exhaust_m_s
            return out.ravel()

        states = np.vstack([chief, state_rtn_to_eci(chief, problem.initial_rtn)])
        path = [np.column_stack([states, np.r_[1, fleet.mass_kg]]).ravel()]
        edges = problem.times_s if edges is None else edges
        for step, span in enumerate(pairwise(edges)):
            times, force = np.linspace(*span, samples), thrust[:, step]
            arc = solve_ivp(
                rates, span, path[-1], "DOP853", times, args=(force,), rtol=1e-13, atol=1e-9
            )
            path.extend(arc.y.T[1:])
        eci = np.array(path).reshape(len(path), -1, 7)[:, :, :6]
        return state_eci_to_rtn(eci[:, :1], eci[:, 1:])

    return fly
