"""One deputy's tracking MPC as C, through OSQP's code generator, with a recorded flight."""

import tempfile
import warnings
from contextlib import suppress
from dataclasses import fields, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning
from guidance.control import make_controller
from guidance.control.mpc.tracking import TrackingMpc
from guidance.control.mpc.tracking_qp import StepData, Tuning
from guidance.control.protocol import Measurement
from guidance.io.export_c.project import (
    MOST_RECORDED_NUMBERS,
    CProject,
    RecordingFull,
    c_number,
    deputy_row,
    project_files,
)
from guidance.problem import Reconfiguration
from guidance.simulation.loop import simulate
from guidance.simulation.scenario import Scenario


def mpc_project(scenario: Scenario, deputy: int | str | None) -> CProject:
    controller = _tracking_controller(scenario)
    problem = controller.problem
    place = _place_of(controller, deputy)
    row = int(controller.rows[place])
    program = controller.programs[place]
    assert program.osqp
    osqp = _osqp_files(program.osqp)
    macros = _macros(problem, row, program.tuning)
    lines = _Recording(controller, place).fly(scenario)
    note = " to match qp_workspace.c. Export again to change it."
    return CProject(
        files=project_files("mpc", macros, note, lines, osqp),
        subject="tracking MPC",
        function="formation_mpc_step",
        solver="osqp",
        deputy=problem.names[row],
        horizon_steps=program.tuning.horizon_steps,
        variables=program.osqp.n,
        constraints=program.osqp.m,
        data_bytes=8 * (len(lines[0]) - 3),
        times_s=problem.times_s[: len(lines)].tolist(),
        is_whole=len(lines) == problem.step_count,
    )


def _tracking_controller(scenario: Scenario) -> TrackingMpc:
    problem = scenario.problem
    if any(each.min_thrust_n or each.propellant_kg is not None for each in problem.deputies):
        message = "the C code leaves propellant_kg and min_thrust_n to its caller"
        warnings.warn(message, InputWarning, stacklevel=5)
        crafts = [replace(each, min_thrust_n=0.0, propellant_kg=None) for each in problem.deputies]
        problem = replace(problem, spacecraft=crafts)
    options = {**scenario.options, "deadline_s": None}
    controller = make_controller(problem, "mpc", model=scenario.model, solver="osqp", **options)
    assert isinstance(controller, TrackingMpc)
    return controller


def _place_of(controller: TrackingMpc, deputy: int | str | None) -> int:
    """Return the deputy's place among those that the controller steers."""
    names = controller.problem.names
    rows = controller.rows.tolist()
    row = (rows or [0])[0] if deputy is None else deputy_row(names, deputy)
    if row not in rows:
        raise InputError("deputy", names[row], "it has no slot or no thrust; choose one with both")
    return int(rows.index(row))


def _osqp_files(solver: Any) -> dict[str, str]:
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch) / "osqp"
        solver.codegen(root, parameters="matrices", extension_name=None, prefix="qp_")
        paths = [path for path in root.rglob("*.[ch]") if path.name != "emosqp.c"]
        files = {path.relative_to(root).as_posix(): path.read_text("utf-8") for path in paths}
    licences = [each for each in metadata.files("osqp") or () if each.name == "LICENSE"]
    address = "https://www.apache.org/licenses/LICENSE-2.0\n"
    return files | {"LICENSE-OSQP": licences[0].read_text("utf-8") if licences else address}


def _macros(problem: Reconfiguration, row: int, tuning: Tuning) -> dict[str, object]:
    return {
        "DEPUTY": row,
        "SAMPLE_TIME_S": c_number(problem.duration_s / problem.step_count),
        "HORIZON": tuning.horizon_steps,
        "AXIS_COUNT": len(tuning.axes),
        "AXES": f"{{{', '.join(map(str, tuning.axes))}}}",
        "SINGLE_THRUSTER": int(not problem.fleet.per_axis[row]),
        "MAX_THRUST_N": c_number(problem.fleet.max_thrust_n[row]),
        "HAS_STEP_LIMIT": int(np.isfinite(tuning.step_n)),
        "MAX_STEP_N": c_number(tuning.step_n),
        "INCREMENT_SCALE_N": c_number(tuning.increment_scale_n),
        "STAGE_WEIGHTS": f"{{{', '.join(map(c_number, tuning.stage_weights))}}}",
    }


class _Recording:
    """Flies the controller, and keeps a line for each step: one deputy's data, then its force."""

    def __init__(self, controller: TrackingMpc, place: int) -> None:
        self._controller, self._place = controller, place
        self._lines: list[list[float]] = []

    def fly(self, scenario: Scenario) -> list[list[float]]:
        with suppress(RecordingFull):
            simulate(self._controller.problem, self, noise=scenario.noise)
        if not self._lines:
            raise InputError("initial", None, "no step can be flown; formguide run says why")
        return self._lines

    def command(self, time_s: float, measured: Measurement) -> Array:
        controller, lines = self._controller, self._lines
        try:
            data = controller.step_data(len(lines), measured)[self._place]
        except InputError:
            raise RecordingFull from None
        controller.command(time_s, measured)
        thrust = controller.last_thrust_n
        parts = [getattr(data, each.name) for each in fields(StepData)]
        parts.append(thrust[controller.rows[self._place]])
        lines.append(np.concatenate(parts, axis=None).tolist())
        if len(lines) * len(lines[0]) > MOST_RECORDED_NUMBERS:
            raise RecordingFull
        return thrust
