"""Writes one deputy's tracking MPC, or its SCP subproblem, as C that allocates nothing."""

import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from dynamics.errors import InputError, check_flag, one_line
from guidance.io.export_c.folder import check_folder, write_folder
from guidance.io.export_c.mpc import mpc_project
from guidance.io.export_c.project import CProject
from guidance.io.export_c.scp import METHODS, scp_project
from guidance.simulation.scenario import Scenario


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
    subject: str = "tracking MPC"
    """Or "SCP subproblem", whose recorded steps are solves."""

    def __str__(self) -> str:
        sizes = "not measured; with a C compiler, run: make size"
        if self.code_bytes is not None:
            sizes = f"{self.code_bytes:,} bytes of code, {self.ram_bytes:,} of static RAM, no heap"
        return "\n".join([
            f"wrote      the {self.subject} of {one_line(self.deputy)} to {self.folder}",
            f"program    {self.variables} variables, {self.constraints} constraints",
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
    """Write a deputy's solver as C to `folder`, with a Makefile and a recorded flight.

    That is the tracking MPC with OSQP; or for "centralized", "decentralized" and "closed-loop",
    the deputy's own convex subproblem, with its half-spaces and an interior-point solver.

    `deputy` is a name or an index: by default the first that is steered. `measure` compiles a
    scratch copy for the sizes. No file is replaced unless an export wrote it and it is unchanged.
    """
    if not isinstance(scenario, Scenario):
        raise InputError("scenario", scenario, "give a Scenario, such as load_scenario returns")
    check_flag("measure", measure)
    destination = check_folder(folder)
    project = c_project(scenario, deputy)
    code_bytes, ram_bytes = _sizes(project.files) if measure else (None, None)
    write_folder(destination, project.files)
    return CExport(
        folder=destination,
        deputy=project.deputy,
        variables=project.variables,
        constraints=project.constraints,
        recorded_steps=len(project.times_s),
        step_data_bytes=project.data_bytes,
        code_bytes=code_bytes,
        ram_bytes=ram_bytes,
        subject=project.subject,
    )


def c_project(scenario: Scenario, deputy: int | str | None) -> CProject:
    if scenario.method in METHODS:
        return scp_project(scenario, deputy)
    remedy = f'C is written for {", ".join(METHODS)}, and mpc with objective = "tracking"'
    if scenario.method != "mpc":
        raise InputError("method", scenario.method, remedy)
    if scenario.options.get("objective") != "tracking":
        raise InputError("objective", scenario.options.get("objective", "fuel"), remedy)
    return mpc_project(scenario, deputy)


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
