"""Follows a course, and plans it again by SCP from the measured state (Apa, section 6.4)."""

import time
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.errors import InputError, check_choice, check_count, check_flag
from dynamics.models import Model
from guidance.control.course import Course, transfer_from
from guidance.control.margin import Margin
from guidance.control.protocol import Measurement
from guidance.control.revision import Revision
from guidance.control.stepping import filled
from guidance.control.supervised import StepTiming, Supervised
from guidance.control.thrusters import Thrusters
from guidance.convex.backends import load_solver
from guidance.convex.transfer import Transfer
from guidance.methods import make_model
from guidance.planners.draft import Draft, Unsolved
from guidance.planners.turns import Turns, by_priority, together
from guidance.problem import Reconfiguration
from guidance.problem_checks import MAX_STEPS

ARCHITECTURES: dict[str, Turns] = {"decentralized": by_priority, "centralized": together}
# The share of the tolerance that a coming miss may take up before it is worth a new plan.
_NOTICED = 0.2
_LEAST_LOOK_AHEAD = 3


class Replanning(Supervised):
    """A subclass sets `course` for the start, and says where each new course ends."""

    course: Course
    # What the latest solve found, which waits for `accept`.
    _proposal: Course
    _is_early: bool
    _is_settled: bool

    def __init__(
        self,
        problem: Reconfiguration,
        model: str | type[Model] | None,
        solver: str | None,
        architecture: str,
        replan_steps: int,
        deadline_s: float | None,
        replan_early: bool = True,
        horizon_steps: int | None = None,
    ) -> None:
        super().__init__(problem, deadline_s)
        self.model, self.solver = type(make_model(problem, model)), load_solver(solver)
        self._turns = ARCHITECTURES[check_choice("architecture", architecture, ARCHITECTURES)]
        self.replan_steps = check_count("replan_steps", replan_steps, 1, MAX_STEPS)
        self._replan_early = check_flag("replan_early", replan_early)
        self._step_s = problem.duration_s / problem.step_count
        self._horizon_steps = horizon_steps or MAX_STEPS
        self._look_ahead = min(max(replan_steps, _LEAST_LOOK_AHEAD), self._horizon_steps)
        self._thrusters, self._margin = Thrusters(problem), Margin(problem)
        self.counts |= {"early_solves": 0, "unsettled_solves": 0}
        self.next_step = 0
        """When the next plan for every deputy is due."""
        self.strayed_m = 0.0
        self.deviation, self._seen_step = np.zeros((problem.deputy_count, 6)), -2

    @abstractmethod
    def end_step(self, step: int) -> int:
        """Return the edge at which a course that starts now ends."""

    @abstractmethod
    def goals_rtn(self, step: int, end: int, chief_eci: Array) -> Array:
        """Return the goals of a course from `step`, given the chief at its end. NaN is free."""

    def nominal_transfer(self, end: int) -> Transfer:
        """Return the first steps as the problem states them, with no goals."""
        problem = self.problem
        start = Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)
        return transfer_from(problem, self.model, 0, end, start)

    def mend(self, step: int, measured: Measurement) -> Measurement:
        """A deputy that is not measured is taken to be on course, so that the others go on."""
        if not self.course.start <= step <= self.course.end:
            return measured
        return filled(measured, self.course.states_rtn(step), self.course.mass_kg(step))

    def observe(self, step: int, measured: Measurement) -> None:
        if step < self.course.start:
            remedy = "time went back; make a new controller for each flight"
            raise InputError("time_s", float(self.problem.times_s[step]), remedy)
        if step > self.course.end:
            return
        deviation = measured.states_rtn - self.course.states_rtn(step)
        if step == self._seen_step + 1:
            foreseen = self.course.carried(self.deviation, step - 1, step)[:, -1]
            self._margin.learn(deviation - foreseen)
        self.deviation, self._seen_step = deviation, step
        self.strayed_m = max(self.strayed_m, float(np.abs(deviation[:, :3]).max()))

    def is_due(self, step: int) -> bool:
        course, deviation = self.course, self.deviation
        if step >= min(self.next_step, course.end):
            return True
        if not self._replan_early or not course.transfer.open_steps[step - course.start]:
            return False
        if self._is_last_chance:
            error = course.carried(deviation, step, course.end)[course.transfer.has_goal, -1, :3]
            if (np.linalg.norm(error, axis=1) > _NOTICED * self.problem.tolerance_m).any():
                return True
        return course.comes_close(deviation, step, step + self._look_ahead, self._margin.metres)

    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        self._is_early = step < min(self.next_step, self.course.end)
        self.counts["early_solves"] += self._is_early
        began = time.perf_counter()
        transfer = self._transfer(step, measured)
        warm_start = self.course.warm_start(step, len(transfer.open_steps))
        timing.update_s = time.perf_counter() - began
        revision = Revision(self._turns, self.solver, warm_start, self._stale, timing)
        try:
            draft, self._is_settled = revision.best(transfer, self._margin.choices_m())
        except Unsolved:
            return None
        self._proposal = Course(step, draft)
        return self._given(self._proposal, step, measured)

    def accept(self) -> None:
        self.course, self.deviation = self._proposal, np.zeros_like(self.deviation)
        self._seen_step = self.course.start
        self.counts["unsettled_solves"] += not self._is_settled
        if not self._is_early:
            self.next_step = self.course.start + self.replan_steps

    def fallback(self, step: int, measured: Measurement) -> Array:
        return self._given(self.course, step, measured)

    def _transfer(self, step: int, measured: Measurement) -> Transfer:
        end = self.end_step(step)
        transfer = transfer_from(self.problem, self.model, step, end, measured)
        chief_eci = transfer.model.chief_eci(np.array([(end - step) * self._step_s]))[0]
        clearance = replace(
            transfer.clearance,
            obstacles=self.course.obstacles(step),
            horizon_s=(self._horizon_steps - 1e-6) * self._step_s,
        )
        goals = self.goals_rtn(step, end, chief_eci)
        return replace(transfer, goals_rtn=goals, clearance=clearance)

    def _stale(self, draft: Draft) -> Mask:
        will_miss = draft.misses_m > _NOTICED * self.problem.tolerance_m
        if self._is_early:
            return np.asarray(will_miss & self._is_last_chance)
        # The least burn is too coarse to chase a small miss with.
        return np.where(draft.transfer.fleet.min_thrust_n > 0, will_miss, draft.transfer.has_goal)

    @property
    def _is_last_chance(self) -> bool:
        return self.next_step >= self.course.end

    def _given(self, course: Course, step: int, measured: Measurement) -> Array:
        planned_kg = course.mass_kg(min(max(step, course.start), course.end))
        mass = np.where(np.isfinite(measured.mass_kg), measured.mass_kg, planned_kg)
        return self._thrusters.deliver(step, self._thrusters.nearest(course.thrust_n(step)), mass)
