"""Follows a nominal trajectory, and plans it again from the measured state (Apa, section 6.4)."""

import time
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.errors import InputError, check_choice, check_count, check_flag
from dynamics.models import Model
from guidance.actuators.thrusters import ThrustReserve
from guidance.control.back_off import BackOff
from guidance.control.nominal import Nominal
from guidance.control.propulsion import Propulsion
from guidance.control.revision import Revision
from guidance.control.risk_budget import RiskBudget
from guidance.control.supervised import StepTiming, Supervised
from guidance.navigation.navigator import KalmanNavigator
from guidance.navigation.protocol import Measurement, filled
from guidance.problem import Reconfiguration
from guidance.problem.compiler import chosen_settings, compile_in_flight
from guidance.problem.methods import make_model
from guidance.problem.reconfiguration import MAX_STEPS
from guidance.records.commands import Commands
from guidance.scp.decomposition import Decomposition, by_priority, together
from guidance.scp.engine import examine
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

ARCHITECTURES: dict[str, Decomposition] = {"decentralized": by_priority, "centralized": together}
# The shares of the tolerances, in position and in velocity, that a coming miss may take up before
# it is worth a new plan.
_NOTICED = (0.2, 0.5)
_LEAST_LOOK_AHEAD = 3
# A new plan is due when the estimate of the density has changed by this share.
_NEW_DENSITY = 0.03


class Replanning(Supervised):
    """A subclass sets `nominal` for the start, and says where each new plan ends."""

    wants_filter = True
    nominal: Nominal
    # What the latest solve found, which waits for `accept`.
    _proposal: Nominal
    _is_early: bool
    _is_settled: bool

    def __init__(
        self,
        problem: Reconfiguration,
        model: str | type[Model] | None,
        solver: str | None,
        settings: ScpSettings | None,
        architecture: str,
        replan_steps: int,
        deadline_s: float | None,
        replan_early: bool = True,
        horizon_steps: int | None = None,
    ) -> None:
        super().__init__(problem, deadline_s)
        self.model = type(make_model(problem, model))
        self.settings = chosen_settings(settings, solver)
        self.solver = self.settings.solver
        self._decomposition = ARCHITECTURES[
            check_choice("architecture", architecture, ARCHITECTURES)
        ]
        self.replan_steps = check_count("replan_steps", replan_steps, 1, MAX_STEPS)
        self._replan_early = check_flag("replan_early", replan_early)
        self._step_s = problem.duration_s / problem.step_count
        self._noticed = np.multiply(_NOTICED, [problem.tolerance_m, problem.arrival_speed_m_s])
        self._horizon_steps = horizon_steps or MAX_STEPS
        self._look_ahead = min(max(replan_steps, _LEAST_LOOK_AHEAD), self._horizon_steps)
        self._propulsion = Propulsion(problem)
        self._back_off = BackOff(problem)
        self.budget = RiskBudget(problem)
        self.counts |= {"early_solves": 0, "unsettled_solves": 0}
        self.next_step = 0
        """When the next plan for every deputy is due."""
        self.strayed_m = 0.0
        self.navigator = KalmanNavigator(problem, self.model) if problem.commands_areas else None
        """Where drag steers, the filter that learns the density. The loop uses it for another."""
        self._density_scale = 1.0
        self.deviation = np.zeros((problem.deputy_count, 6))
        self._seen_step = -2

    @abstractmethod
    def end_step(self, step: int) -> int:
        """Return the edge at which a plan that starts now ends."""

    @abstractmethod
    def goals_rtn(self, step: int, end: int, chief_eci: Array) -> Array:
        """Return the goals of a plan from `step`, given the chief at its end. NaN is free."""

    def first_nominal(self, end: int, planned: Commands | None = None) -> Nominal:
        """Return the first steps as the problem states them, under these commands or none."""
        problem, history = self.problem, self._propulsion.history
        start = Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)
        ocp = compile_in_flight(
            problem, self.model, self.settings, np.arange(end + 1), start, history
        )
        commands = np.zeros(ocp.enabled.shape) if planned is None else ocp.unfired(planned)
        return Nominal(0, examine(ocp, self.settings, commands))

    def mend(self, step: int, measured: Measurement) -> Measurement:
        """A deputy that is not measured is taken to be on the nominal, so that the others go on."""
        if not self.nominal.start <= step <= self.nominal.end:
            return measured
        return filled(measured, self.nominal.states_rtn(step), self.nominal.mass_kg(step))

    def estimated(self, step: int, measured: Measurement) -> Measurement:
        if self.navigator is None:
            return measured
        return self.navigator.update(
            self.problem.times_s[step], self._propulsion.told(measured), self.last_thrust_n
        )

    def observe(self, step: int, measured: Measurement) -> None:
        if step < self.nominal.start:
            remedy = "time went back; make a new controller for each flight"
            raise InputError("time_s", float(self.problem.times_s[step]), remedy)
        if abs(measured.density_scale / self._density_scale - 1) > _NEW_DENSITY:
            self.next_step = step
        if step > self.nominal.end:
            return
        deviation = measured.states_rtn - self.nominal.states_rtn(step)
        if step == self._seen_step + 1:
            foreseen = self.nominal.carried(self.deviation, step - 1, step)[:, -1]
            self._back_off.learn(deviation - foreseen, measured.covariance)
        self.deviation, self._seen_step = deviation, step
        self.strayed_m = max(self.strayed_m, float(np.abs(deviation[:, :3]).max()))

    def is_due(self, step: int) -> bool:
        nominal, deviation = self.nominal, self.deviation
        if step >= min(self.next_step, nominal.end):
            return True
        if not self._replan_early or not nominal.ocp.open_steps[step - nominal.start]:
            return False
        if self._is_last_chance:
            error = nominal.carried(deviation, step, nominal.end)[nominal.ocp.has_goal, -1]
            if (np.linalg.norm(error.reshape(-1, 2, 3), axis=2) > self._noticed).any():
                return True
        return nominal.is_threatened(
            deviation, step, step + self._look_ahead, self._back_off.tightening
        )

    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        self._is_early = step < min(self.next_step, self.nominal.end)
        self.counts["early_solves"] += self._is_early
        began = time.perf_counter()
        ocp = self._compiled(step, measured)
        ocp = self.budget.posed(ocp, measured, self.replan_steps * self._step_s)
        warm_start = self.nominal.warm_start(step, ocp)
        self._density_scale = measured.density_scale
        timing.update_s = time.perf_counter() - began
        revision = Revision(self.settings, warm_start, self._is_due_for_a_solve, timing)
        result = revision.best(ocp, self._back_off.choices())
        if result.failure:
            return None
        self._proposal = Nominal(step, result)
        self._is_settled = result.converged
        return self._given(self._proposal, step, measured)

    def accept(self) -> None:
        self.nominal = self._proposal
        self.deviation = np.zeros_like(self.deviation)
        self._seen_step = self.nominal.start
        self.budget.follow(self._proposal.plan)
        self.counts["unsettled_solves"] += not self._is_settled
        if not self._is_early:
            self.next_step = self.nominal.start + self.replan_steps

    def fallback(self, step: int, measured: Measurement) -> Array:
        return self._given(self.nominal, step, measured)

    def timed(self, step: int, thrust_n: Array, measured: Measurement) -> Array | Commands:
        planned = self.nominal.switches(self.problem.times_s)
        return self._propulsion.timed(
            step, thrust_n, planned, self.nominal.areas_m2(step), measured
        )

    def _compiled(self, step: int, measured: Measurement) -> Ocp:
        end = self.end_step(step)
        constraints = self.nominal.constraints(step)
        edges = np.arange(step, end + 1)
        ocp = compile_in_flight(
            self.problem,
            self.model,
            self.settings,
            edges,
            measured,
            self._propulsion.history,
            constraints,
        )
        chief_eci = ocp.model.chief_eci(ocp.grid.edges_s[[ocp.arrival]])[0]
        return replace(
            ocp,
            goals_rtn=self.goals_rtn(step, end, chief_eci),
            horizon_s=(self._horizon_steps - 1e-6) * self._step_s,
            decomposition=self._decomposition,
            actuators=(*ocp.actuators, ThrustReserve(self._back_off.reserves(ocp.fleet))),
        )

    def _is_due_for_a_solve(self, iterate: Iterate) -> Mask:
        errors = np.nan_to_num(iterate.transfer.goals_rtn - iterate.arrivals_rtn)
        will_miss = iterate.misses_m > self._noticed[0]
        will_miss |= np.linalg.norm(errors[:, 3:], axis=1) > self._noticed[1]
        if self._is_early:
            return np.asarray(will_miss & self._is_last_chance)
        # The least burn is too coarse to chase a small miss with.
        return np.where(
            iterate.transfer.fleet.min_thrust_n > 0, will_miss, iterate.transfer.has_goal
        )

    @property
    def _is_last_chance(self) -> bool:
        return self.next_step >= self.nominal.end

    def _given(self, nominal: Nominal, step: int, measured: Measurement) -> Array:
        planned_kg = nominal.mass_kg(min(max(step, nominal.start), nominal.end))
        mass = np.where(np.isfinite(measured.mass_kg), measured.mass_kg, planned_kg)
        return self._propulsion.deliver(
            step, self._propulsion.nearest(nominal.thrust_n(step)), mass
        )
