"""The same scenario with another horizon, or with more or fewer deputies."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from dynamics.arrays import Array
from dynamics.errors import InputError
from dynamics.formations.base import Formation, RoeStates
from dynamics.frames import rtn_axes, state_eci_to_rtn, state_rtn_to_eci
from dynamics.models import NonlinearJ2
from guidance.control import CONTROLLERS
from guidance.problem import Reconfiguration
from guidance.problem.methods import check_in_orbit, option_names
from guidance.simulation.scenario import Scenario

_GAP_M = 100.0


def has_horizon(method: str) -> bool:
    return method in CONTROLLERS and "horizon_steps" in option_names(CONTROLLERS[method])


def resized(scenario: Scenario, horizon_steps: int | None, deputies: int) -> Scenario:
    """A method with no horizon of its own looks over the whole problem, so its steps change."""
    problem, options = scenario.problem, scenario.options
    if deputies != problem.deputy_count:
        problem = _with_deputies(problem, deputies)
    if horizon_steps is not None and has_horizon(scenario.method):
        options = {**options, "horizon_steps": horizon_steps}
    elif horizon_steps is not None:
        problem = replace(problem, steps=horizon_steps)
    return replace(scenario, problem=problem, options=options)


def _with_deputies(problem: Reconfiguration, count: int) -> Reconfiguration:
    """Take the first deputies, from the formation and then from copies ahead of and behind it."""
    check_in_orbit(problem, "deputies", count, "write a scenario for each number of deputies")
    own, slots = problem.deputy_count, problem.slots
    model = NonlinearJ2(problem.chief, problem.environment, problem.chief_body)
    final_eci = model.chief_eci(np.array([problem.duration_s]))[0]
    places = np.empty((0, 6)) if slots is None else slots.rtn(final_eci)
    if count > own > len(places) > 0 and not problem.assign:
        raise InputError("deputies", count, f"some have no slot; give at most {own}, or assign")
    # Twice the amplitude of any oscillation, at the least, lies between neighbouring copies.
    states = np.vstack([problem.initial_rtn, places])
    reach_m = np.abs(states * np.repeat([1, 1 / problem.chief.mean_motion_rad_s], 3)).max()
    copies = np.arange(-(-count // own))
    shifts_m = (copies + 1) // 2 * (-1.0) ** copies * (4 * reach_m + problem.keep_out_m + _GAP_M)
    angles = shifts_m / problem.chief.a_m
    kept = slice(None if problem.assign else own)
    wanted = slice(None if problem.assign else count)
    target: Formation | Array | None = None
    if isinstance(slots, RoeStates):
        rows = slots.rows[kept] + shifts_m[:, None, None] * np.eye(6)[1]
        target = type(slots)(rows.reshape(-1, 6)[wanted], elements=slots.elements)
    elif slots is not None:
        target = _turned(final_eci, places[kept], angles)[wanted]
    return replace(
        problem,
        spacecraft=[problem.deputies[row % own] for row in range(count)],
        initial=_turned(problem.chief.eci, problem.initial_rtn, angles)[:count],
        target=target,
    )


def _turned(chief_eci: Array, states_rtn: Array, angles: Array) -> Array:
    """Return the states turned about the orbit's normal by each angle, which keeps their energy."""
    normal = rtn_axes(chief_eci)[0][2]
    vectors = state_rtn_to_eci(chief_eci, states_rtn).reshape(-1, 3)
    turns = Rotation.from_rotvec(angles[:, None] * normal).as_matrix()
    return state_eci_to_rtn(chief_eci, (vectors @ turns.swapaxes(1, 2)).reshape(-1, 6))
