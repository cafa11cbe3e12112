"""One deputy's SCP subproblem as C, with those that it solves in the scenario."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from dynamics.errors import InputError
from guidance.control import make_controller
from guidance.convex.interior_point import MAX_ITERATIONS
from guidance.io.export_c.project import (
    MOST_RECORDED_NUMBERS,
    CProject,
    RecordingFull,
    deputy_row,
    project_files,
)
from guidance.io.export_c.subproblem import SubproblemData, read_subproblem
from guidance.planners import plan
from guidance.problem.compiler import chosen_settings
from guidance.scp.batches import SolvedBatch
from guidance.simulation.loop import simulate
from guidance.simulation.scenario import Scenario

METHODS = ("centralized", "decentralized", "closed-loop")
_SPARE_HALF_SPACES = 4
_MOST_NUMBERS = 10 * MOST_RECORDED_NUMBERS


def scp_project(scenario: Scenario, deputy: int | str | None) -> CProject:
    """A centralized scenario is solved as a decentralized one, in which each deputy is alone."""
    problem = scenario.problem
    recording = _Recording(None if deputy is None else deputy_row(problem.names, deputy))
    outcome = recording.run(scenario)
    row, solves = recording.row, recording.solves
    if row is None or not solves:
        field, name = ("initial", None) if row is None else ("deputy", problem.names[row])
        why = outcome or "choose a deputy that has to move"
        raise InputError(field, name, f"there is no subproblem to solve; {why}")
    steps, used = max(len(s.pull) for s in solves), max(len(s.half_space) for s in solves)
    per_axis = int(problem.fleet.per_axis[row])
    room = used + _SPARE_HALF_SPACES
    macros = {
        "DEPUTY": row,
        "PER_AXIS": per_axis,
        "STEPS": steps,
        "HALF_SPACES": room,
        "MAX_ITERATIONS": MAX_ITERATIONS,
    }
    note = ". The last three are upper limits, which you may change."
    return CProject(
        files=project_files("scp", macros, note, (each.line() for each in solves)),
        subject="SCP subproblem",
        function="formation_scp_solve",
        solver="structured",
        deputy=problem.names[row],
        horizon_steps=steps,
        variables=3 * steps,
        constraints=6 + used,
        data_bytes=8 * (46 + 24 * steps + room * (3 * steps + 3)),
        times_s=recording.starts_s,
        is_whole=recording.is_whole,
        iterations_column=1,
    )


class _Recording:
    """Keeps the subproblems of one deputy: by default the first that solves any."""

    def __init__(self, row: int | None) -> None:
        self.row = row
        self.is_whole = False
        self._numbers = 0
        self.solves: list[SubproblemData] = []
        self.starts_s: list[float] = []

    def run(self, scenario: Scenario) -> str:
        """Plan or fly, and return the message of the outcome."""
        problem = scenario.problem
        options = dict(scenario.options)
        message = ""
        settings = chosen_settings(options.get("settings"), "structured")
        options |= {"model": scenario.model, "settings": replace(settings, observer=self._keep)}
        with suppress(RecordingFull):
            if scenario.method == "closed-loop":
                options |= {"architecture": "decentralized", "deadline_s": None}
                controller = make_controller(problem, "closed-loop", **options)
                message = simulate(problem, controller, noise=scenario.noise).message
            else:
                message = plan(problem, "decentralized", **options).message
            self.is_whole = True
        return message

    def _keep(self, batch: SolvedBatch) -> None:
        deputies, start_s = batch.subproblem.deputies, batch.subproblem.transfer.start_s
        if batch.subproblem.transfer.is_excerpt:  # it prices a slot, or explains a shortfall
            return
        self.row = int(deputies[0]) if self.row is None else self.row
        # A recording ends between two plans, so that each of its plans is whole.
        if self._numbers > MOST_RECORDED_NUMBERS and start_s != self.starts_s[-1]:
            raise RecordingFull
        for member in np.flatnonzero(deputies == self.row).tolist():
            self.solves.append(read_subproblem(batch, member))
            self.starts_s.append(start_s)
            self._numbers += len(self.solves[-1].line())
            if self._numbers > _MOST_NUMBERS:
                remedy = f"the subproblems pass the limit of {_MOST_NUMBERS:,} numbers; use fewer"
                raise InputError("steps", len(self.solves[0].pull), remedy)
