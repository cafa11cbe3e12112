"""What controllers that call a solver share: a safe command at every step, counts and timing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import stopwatch
from dynamics.errors import check_number
from guidance.control.protocol import Measurement
from guidance.control.stepping import as_arrays, step_at, usable_rows
from guidance.problem import Reconfiguration
from guidance.records.commands import Commands
from guidance.records.figures import SolverEffort


@dataclass(slots=True)
class StepTiming:
    """The work of one step that solved. The sizes are those of its largest program."""

    update_s: float = 0.0
    """Updating the model and the program's data."""
    solver_s: float = 0.0
    step_s: float = 0.0
    """The whole step, from measurement to command, without compiling kernels."""
    iterations: int = 0
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0

    def add(self, effort: SolverEffort) -> None:
        """Count some more programs in this step."""
        self.update_s += effort.build_s
        self.solver_s += effort.solver_s
        self.iterations += effort.iterations
        if effort.variables > self.variables:
            self.variables, self.constraints = effort.variables, effort.constraints
            self.nonzeros = effort.nonzeros


class Supervised(ABC):
    """A controller that falls back when a solve fails or is late, or a measurement is unusable.

    `counts` are of steps. Without a `deadline_s` no step is late, so that flights repeat exactly.
    """

    def __init__(self, problem: Reconfiguration, deadline_s: float | None = None) -> None:
        if deadline_s is not None:
            check_number("deadline_s", deadline_s, positive=True)
        self.problem, self.deadline_s = problem, deadline_s
        self.counts = {"solves": 0, "failed_solves": 0, "late_solves": 0, "bad_measurements": 0}
        self.timings: list[StepTiming] = []
        self.last_thrust_n = np.zeros((problem.deputy_count, 3))

    @abstractmethod
    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        """Return forces from a finite measurement, and fill in `timing` but for `step_s`.

        None is a failure, and so is a row of NaN for that deputy alone.
        """

    @abstractmethod
    def fallback(self, step: int, measured: Measurement) -> Array:
        """Return finite, safe forces with no solver. The measurement may hold NaN."""

    def accept(self) -> None:  # noqa: B027
        """Called when the last solve is used: the time to keep its plan for later fallbacks."""

    def mend(self, step: int, measured: Measurement) -> Measurement:
        """Called with an unusable measurement: the chance to fill its gaps by prediction."""
        return measured

    def estimated(self, step: int, measured: Measurement) -> Measurement:
        """Called with each usable measurement: the chance to filter it."""
        return measured

    def observe(self, step: int, measured: Measurement) -> None:  # noqa: B027
        """Called with each usable measurement, before `is_due`."""

    def is_due(self, step: int) -> bool:
        """Whether to solve at this step. If not, `fallback` gives the command."""
        return True

    def timed(self, step: int, thrust_n: Array, measured: Measurement) -> Array | Commands:
        """Called with the step's forces: the chance to switch within the step instead."""
        return thrust_n

    def command(self, time_s: float, measured: Measurement) -> Array | Commands:
        step = step_at(self.problem, time_s)
        measured = as_arrays(self.problem, measured)
        thrust = None
        usable = usable_rows(self.problem, measured).all()
        if not usable:
            self.counts["bad_measurements"] += 1
            measured = self.mend(step, measured)
            usable = usable_rows(self.problem, measured).all()
        if usable:
            measured = self.estimated(step, measured)
            self.observe(step, measured)
            thrust = self._solved(step, measured) if self.is_due(step) else None
        if thrust is None:
            thrust = self.fallback(step, measured)
        answer = self.timed(step, self.problem.fleet.saturate(thrust), measured)
        self.last_thrust_n = answer.mean_thrust_n if isinstance(answer, Commands) else answer.copy()
        return answer

    def _solved(self, step: int, measured: Measurement) -> Array | None:
        timing = StepTiming()
        with stopwatch() as elapsed:
            thrust = self.solve(step, measured, timing)
        timing.step_s = elapsed.seconds
        self.timings.append(timing)
        self.counts["solves"] += 1
        if self.deadline_s is not None and timing.step_s > self.deadline_s:
            self.counts["late_solves"] += 1
            return None
        if thrust is None or not np.isfinite(thrust).all():
            self.counts["failed_solves"] += 1
            if thrust is None:
                return None
            solved = np.isfinite(thrust).all(axis=1, keepdims=True)
            thrust = np.where(solved, thrust, self.fallback(step, measured))
        self.accept()
        return thrust
