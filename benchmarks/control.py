"""A whole step of the published tracking MPC, against the same step through parameterized CVXPY.

Both get the same measurements and share the model update. CVXPY compiles its problem once,
untimed, and keeps its warm start. The ratio is against the faster of its two solvers.
"""

import argparse
import time

import cvxpy as cp
import numpy as np

from guidance import Measurement, load_scenario, make_controller

LEAST_RATIO = 8
# Of the thrust-step bound. CVXPY runs OSQP to its default tolerance of 1e-5, with polishing.
LARGEST_DIFFERENCE = 1e-2


class ParameterizedQp:
    """Santarella's problem 3.13 as it is printed, scaled to order one, with frozen matrices."""

    def __init__(self, tuning, solver):
        self.tuning, self.solver = tuning, solver
        horizon, width = tuning.horizon_steps, len(tuning.axes)
        shapes = {
            "transition": (6, 6),
            "inputs": (6, width),
            "drift": (6, 1),
            "error": (6,),
            "steady": (width, 1),
            "previous": (width,),
        }
        self.data = data = {name: cp.Parameter(shape) for name, shape in shapes.items()}
        error, force = cp.Variable((6, horizon + 1)), cp.Variable((width, horizon + 1))
        self.force, increment = force, force[:, 1:] - force[:, :-1]
        # Errors are in metres, and forces in units of their limit.
        stride = tuning.step_n / tuning.thrust_scale_n
        cost = (
            cp.sum_squares(np.diag(np.sqrt(tuning.error_weights)) @ error[:, 1:])
            + cp.sum_squares(force[:, 1:] - data["steady"])
            + cp.sum_squares(increment / stride)
        )
        moved = data["transition"] @ error[:, :-1] + data["inputs"] @ force[:, 1:] + data["drift"]
        constraints = [
            error[:, 0] == data["error"],
            force[:, 0] == data["previous"],
            error[:, 1:] == moved,
            *(sign * force[:, 1:] <= 1 for sign in (1, -1)),
            *(sign * increment <= stride for sign in (1, -1)),
        ]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)
        assert self.problem.is_dpp()

    def solve(self, step, timing):
        axes, unit, data = self.tuning.axes, self.tuning.thrust_scale_n, self.data
        data["transition"].value, data["error"].value = step.transition[0], step.error_m
        data["inputs"].value = step.input_m_n[0][:, axes] * unit
        data["drift"].value = step.drift_m[0][:, None]
        data["steady"].value = step.steady_thrust_n[axes, None] / unit
        data["previous"].value = step.previous_thrust_n[axes] / unit
        self.problem.solve(solver=self.solver, warm_start=True, canon_backend="SCIPY")
        thrust = np.zeros(3)
        thrust[axes] = self.force.value[:, 1] * unit
        return thrust


def controller_of(scenario, cvxpy_solver=None):
    controller = make_controller(scenario.problem, scenario.method, **scenario.options)
    if cvxpy_solver:
        controller.programs = [
            ParameterizedQp(qp.tuning, cvxpy_solver) for qp in controller.programs
        ]
    return controller


def replay(controllers, track):
    """Return the processor time and command of each controller at each step of the track.

    They take turns of twenty steps, so that a change in the machine's load falls on all alike.
    """
    steps = len(track.times_s) - 1
    seconds, commands = np.zeros((len(controllers), steps)), np.zeros((len(controllers), steps, 3))
    for turn in np.array_split(np.arange(steps), max(steps // 20, 1)):
        for row, controller in enumerate(controllers):
            for k in turn:
                measured = Measurement(
                    track.chief_eci[k], track.states_rtn[:, k], track.mass_kg[:, k]
                )
                controller.last_thrust_n = track.thrust_rtn_n[:, k - 1] * (k > 0)
                began = time.thread_time()
                commands[row, k] = controller.command(track.times_s[k], measured)[0]
                seconds[row, k] = time.thread_time() - began
    return seconds[:, 1:], commands


def main(arguments):
    argparse.ArgumentParser("python -m benchmarks control", description=__doc__).parse_args(
        arguments
    )
    scenario = load_scenario("vleo-tracking")
    ways = {"OSQP in place": None, "CVXPY with OSQP": cp.OSQP, "CVXPY with Clarabel": cp.CLARABEL}
    controllers = [controller_of(scenario, solver) for solver in ways.values()]
    seconds, commands = replay(controllers, scenario.run().track)
    differences = np.abs(commands - commands[0]).max(axis=(1, 2))
    print(f"{'whole step, ms':<22}{'mean':>8}{'median':>8}{'worst':>8}  largest difference, N")
    for name, ms, difference in zip(ways, 1e3 * seconds, differences, strict=True):
        print(f"{name:<22}{ms.mean():8.3f}{np.median(ms):8.3f}{ms.max():8.3f}  {difference:.1e}")
    ratio = seconds[1:].mean(axis=1).min() / seconds[0].mean()
    print(f"{ratio:.1f} times faster than CVXPY on average; at least {LEAST_RATIO} is required")
    agree = differences.max() < LARGEST_DIFFERENCE * scenario.options["max_thrust_step_n"]
    if not agree:
        print("the commands differ")
    return int(ratio < LEAST_RATIO or not agree)
