"""Closed-loop SCP (Apa, section 6.4)."""

import math
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_count
from dynamics.models import Model, rocket
from guidance.control.protocol import ControlRecord
from guidance.control.reference import by_deputy
from guidance.control.replanning import Replanning
from guidance.methods import slots_in_order
from guidance.planners import plan
from guidance.problem import Reconfiguration
from guidance.problem_checks import MAX_STEPS
from guidance.scp.settings import ScpSettings

_DEFAULT_PLANS = 10
# A flight that strays this share of the tolerance is not one that the model's bound speaks of.
_ON_MODEL = 0.01


class ClosedLoop(Replanning):
    """Starts from the open-loop plan, which fixes the slots and shows that the problem is possible.

    If it is stepped although there is no such plan, it comes as close as it can.
    """

    def __init__(
        self,
        problem: Reconfiguration,
        model: str | type[Model] | None,
        solver: str | None,
        *,
        architecture: str = "decentralized",
        replan_steps: int | None = None,
        replan_early: bool = True,
        collision_horizon_steps: int | None = None,
        deadline_s: float | None = None,
        settings: ScpSettings | None = None,
    ) -> None:
        steps, horizon = problem.step_count, collision_horizon_steps
        if horizon is not None:
            check_count("collision_horizon_steps", horizon, 1, MAX_STEPS)
        if replan_steps is None:
            replan_steps = min(math.ceil(steps / _DEFAULT_PLANS), horizon or steps)
        super().__init__(
            problem,
            model,
            solver,
            settings,
            architecture,
            replan_steps,
            deadline_s,
            replan_early,
            horizon,
        )
        if horizon is not None and horizon < replan_steps:
            remedy = f"give at least replan_steps = {replan_steps}, or steps are flown unchecked"
            raise InputError("collision_horizon_steps", horizon, remedy)
        # The risk is for the plans made in flight, which know that they will be corrected.
        told = problem.risk or problem.dispersion or problem.noise
        exact = replace(problem, risk=None, dispersion=None, noise=None) if told else problem
        self._first = first = plan(exact, architecture, model=self.model, settings=self.settings)
        has_slots = any(slot is not None for slot in first.slots)
        self._slots = first.slots if has_slots else slots_in_order(problem)
        thrust_n = first.commands.means_n(problem.times_s)
        delta_v = rocket.delta_v_m_s(problem.fleet, thrust_n, self._step_s)
        areas_m2 = first.commands.on(problem.times_s).drag_area_m2
        self.nominal = self.first_nominal(steps, delta_v, areas_m2)

    def end_step(self, step: int) -> int:
        return self.problem.step_count

    def goals_rtn(self, step: int, end: int, chief_eci: Array) -> Array:
        if self.problem.slots is None:
            return np.full((self.problem.deputy_count, 6), np.nan)
        return by_deputy(self.problem.slots.rtn(chief_eci), self._slots)

    def record(self) -> ControlRecord:
        first, is_on_model = self._first, self.strayed_m < _ON_MODEL * self.problem.tolerance_m
        has_flown = is_on_model and bool(self.timings)  # That bound is dear, so not before then.
        return ControlRecord(
            method="closed-loop",
            model=first.model,
            solver=first.solver,
            slots=self._slots,
            status=first.status,
            message=first.message,
            delta_v_lower_bound_m_s=first.delta_v_lower_bound_m_s if is_on_model else None,
            delta_v_continuous_bound_m_s=first.delta_v_continuous_bound_m_s if has_flown else None,
            counts=dict(self.counts),
            prediction=self.budget.prediction(),
            set_up_s=first.plan_s,
            advice="lower replan_steps, or allow more time, thrust or tolerance_m",
        )
