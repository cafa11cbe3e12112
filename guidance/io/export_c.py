"""Writes one deputy's tracking MPC as C that allocates nothing. docs/onboard.md describes it."""

import os
import subprocess
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning, check_count, check_flag, one_line, suggestion
from guidance.control import make_controller
from guidance.control.mpc.tracking import TrackingMpc
from guidance.control.mpc.tracking_qp import StepData, Tuning
from guidance.control.protocol import Measurement
from guidance.io.export_c_folder import check_folder, write_folder
from guidance.problem import Reconfiguration
from guidance.simulation.loop import simulate
from guidance.simulation.scenario import Scenario

_MOST_RECORDED_NUMBERS = 250_000  # about 5 MB of text


@dataclass(frozen=True, kw_only=True)
class CExport:
    """What was written. The sizes are from this machine's compiler, and None without one."""

    folder: Path
    deputy: str
    variables: int
    constraints: int
    recorded_steps: int
    step_data_bytes: int
    code_bytes: int | None
    ram_bytes: int | None
    """Static memory, without the caller's step data or the stack."""

    def __str__(self) -> str:
        sizes = "not measured; with a C compiler, run: make size"
        if self.code_bytes is not None:
            sizes = f"{self.code_bytes:,} bytes of code, {self.ram_bytes:,} of static RAM, no heap"
        return "\n".join([
            f"wrote      the tracking MPC of {one_line(self.deputy)} to {self.folder}",
            f"QP         {self.variables} variables, {self.constraints} constraints",
            f"size       {sizes}",
            f"step data  {self.step_data_bytes:,} bytes",
            f"next       make check, in that folder, replays {self.recorded_steps} recorded steps",
        ])  # fmt: skip


def export_c(
    scenario: Scenario,
    folder: str | os.PathLike[str],
    *,
    deputy: int | str | None = None,
    measure: bool = True,
) -> CExport:
    """Write the scenario's tracking MPC, OSQP, a Makefile and a recorded flight to `folder`.

    `deputy` is a name or an index: by default the first that is steered. `measure` compiles a
    scratch copy for the sizes. No file is replaced unless an export wrote it and it is unchanged.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("scenario", scenario, "give a Scenario, such as load_scenario returns")
    check_flag("measure", measure)
    destination = check_folder(folder)
    controller = _tracking_controller(scenario)
    place = _place_of(controller, deputy)
    row, program = int(controller.rows[place]), controller.programs[place]
    assert program.osqp
    files = _osqp_files(program.osqp)
    templates = resources.files("guidance.io").joinpath("export_c_templates")
    files |= {each.name: each.read_text("utf-8") for each in templates.iterdir() if each.is_file()}
    sources = sorted(name for name in files if name.endswith(".c") and name != "replay.c")
    files["sources.mk"] = f"SOURCES = {' '.join(sources)}\n"
    files["formation_mpc_config.h"] = _config(controller.problem, row, program.tuning)
    code_bytes, ram_bytes = _sizes(files) if measure else (None, None)
    lines = _Recording(controller, place).fly(scenario)
    files["flight.txt"] = "format 1\n" + "".join(" ".join(map(repr, n)) + "\n" for n in lines)
    write_folder(destination, files)
    return CExport(
        folder=destination,
        deputy=controller.problem.names[row],
        variables=program.osqp.n,
        constraints=program.osqp.m,
        recorded_steps=len(lines),
        step_data_bytes=8 * (len(lines[0]) - 3),
        code_bytes=code_bytes,
        ram_bytes=ram_bytes,
    )


def _tracking_controller(scenario: Scenario) -> TrackingMpc:
    remedy = 'only the tracking MPC exports: set method = "mpc" and objective = "tracking"'
    if scenario.method != "mpc":
        raise InputError("method", scenario.method, remedy)
    if scenario.options.get("objective") != "tracking":
        raise InputError("objective", scenario.options.get("objective", "fuel"), remedy)
    problem = scenario.problem
    if any(each.min_thrust_n or each.propellant_kg is not None for each in problem.deputies):
        message = "the C code leaves propellant_kg and min_thrust_n to its caller"
        warnings.warn(message, InputWarning, stacklevel=3)
        crafts = [replace(each, min_thrust_n=0.0, propellant_kg=None) for each in problem.deputies]
        problem = replace(problem, spacecraft=crafts)
    options = {**scenario.options, "deadline_s": None}
    controller = make_controller(problem, "mpc", model=scenario.model, solver="osqp", **options)
    assert isinstance(controller, TrackingMpc)
    return controller


def _place_of(controller: TrackingMpc, deputy: int | str | None) -> int:
    """Return the deputy's place among those that the controller steers."""
    names, rows = controller.problem.names, controller.rows.tolist()
    if deputy is None:
        row = rows[0] if rows else 0
    elif deputy in names:
        row = names.index(deputy)
    elif isinstance(deputy, str) and not (deputy.isdecimal() and len(deputy) < 10):
        raise InputError("deputy", deputy, f"give a name or an index; {suggestion(deputy, names)}")
    else:
        index = int(deputy) if isinstance(deputy, str) else deputy
        row = check_count("deputy", index, 0, len(names) - 1)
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


def _config(problem: Reconfiguration, row: int, tuning: Tuning) -> str:
    """Only numbers go in, so that no text of a user's can become code."""

    def number(value: float) -> str:
        return repr(float(value)) if np.isfinite(value) else "HUGE_VAL"

    values = {
        "DEPUTY": row,
        "SAMPLE_TIME_S": number(problem.duration_s / problem.step_count),
        "HORIZON": tuning.horizon_steps,
        "AXIS_COUNT": len(tuning.axes),
        "AXES": f"{{{', '.join(map(str, tuning.axes))}}}",
        "SINGLE_THRUSTER": int(not problem.fleet.per_axis[row]),
        "MAX_THRUST_N": number(problem.fleet.max_thrust_n[row]),
        "HAS_STEP_LIMIT": int(np.isfinite(tuning.step_n)),
        "MAX_STEP_N": number(tuning.step_n),
        "INCREMENT_SCALE_N": number(tuning.increment_scale_n),
        "STAGE_WEIGHTS": f"{{{', '.join(map(number, tuning.stage_weights))}}}",
    }
    return "\n".join([
        "/* Written by formguide export-c to match qp_workspace.c. Export again to change it. */",
        "#ifndef FORMATION_MPC_CONFIG_H\n#define FORMATION_MPC_CONFIG_H\n\n#include <math.h>\n",
        *(f"#define FORMATION_MPC_{name} {value}" for name, value in values.items()),
        "\n#endif\n",
    ])  # fmt: skip


def _sizes(files: dict[str, str]) -> tuple[int | None, int | None]:
    """Return the bytes of code and of static RAM, from the totals that `make size` prints."""
    with tempfile.TemporaryDirectory() as scratch:
        write_folder(Path(scratch), files)
        try:
            command = ["make", "--silent", "--no-print-directory", "size"]
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=True)
            text, data, bss = map(int, done.stdout.splitlines()[-1].split()[:3])
        except (OSError, subprocess.CalledProcessError, ValueError, IndexError):
            return None, None
    return text, data + bss


class _Enough(Exception):
    """Ends a flight whose recording is full."""


class _Recording:
    """Flies the controller, and keeps a line for each step: one deputy's data, then its force."""

    def __init__(self, controller: TrackingMpc, place: int) -> None:
        self._controller, self._place = controller, place
        self._lines: list[list[float]] = []

    def fly(self, scenario: Scenario) -> list[list[float]]:
        with suppress(_Enough):
            simulate(self._controller.problem, self, noise=scenario.noise)
        if not self._lines:
            raise InputError("initial", None, "no step can be flown; formguide run says why")
        return self._lines

    def command(self, time_s: float, measured: Measurement) -> Array:
        controller, lines = self._controller, self._lines
        try:
            data = controller.step_data(len(lines), measured)[self._place]
        except InputError:
            raise _Enough from None
        controller.command(time_s, measured)
        thrust = controller.last_thrust_n
        parts = [getattr(data, each.name) for each in fields(StepData)]
        parts.append(thrust[controller.rows[self._place]])
        lines.append(np.concatenate(parts, axis=None).tolist())
        if len(lines) * len(lines[0]) > _MOST_RECORDED_NUMBERS:
            raise _Enough
        return thrust
