"""The fuel-optimal MPC: estimate, plan when the last plan is used up or wrong, fly it."""

import warnings
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import stopwatch
from dynamics.errors import InputError, InputWarning
from dynamics.models import Model
from guidance.control.mpc.fuel.advice import advice
from guidance.control.mpc.fuel.estimator import Estimator
from guidance.control.mpc.fuel.forecast import Forecast
from guidance.control.mpc.fuel.itinerary import Itinerary
from guidance.control.mpc.fuel.outlook import Belief, Outlook
from guidance.control.mpc.fuel.planning import HoldingScp
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.limits import ThrustLimits
from guidance.control.protocol import ControlRecord, Measurement
from guidance.control.stepping import filled
from guidance.control.supervised import StepTiming, Supervised
from guidance.convex.backends import load_solver
from guidance.convex.transfer import Transfer
from guidance.methods import make_model, slots_in_order
from guidance.planners.draft import Unsolved
from guidance.planners.pair_costs import PairCosts
from guidance.problem import Reconfiguration
from guidance.progress import watching
from guidance.results import Track
from guidance.summary import name_list

_SOLVES_IN_FLIGHT = 15


class FuelMpc(Supervised):
    """Arrives by `arrive_s` for the least fuel, then stays within the problem's tolerance.

    The first plan is made here, from the problem's initial states, so that even a first solve
    that fails or is late leaves something to fly. docs/station-keeping.md has the method.
    """

    def __init__(
        self,
        problem: Reconfiguration,
        model: str | type[Model] | None = None,
        solver: str | None = None,
        *,
        horizon_steps: int | None = None,
        max_thrust_step_n: float | None = None,
        arrive_s: float | None = None,
        deadline_s: float | None = None,
    ) -> None:
        super().__init__(problem, deadline_s)
        if problem.in_deep_space:
            remedy = 'the fuel-optimal MPC needs a chief in orbit; in deep space use "closed-loop"'
            raise InputError("method", "mpc", remedy)
        self._limits = ThrustLimits(problem, max_thrust_step_n)
        self._schedule = Schedule(problem, horizon_steps, arrive_s, self._limits.step_n)
        self.horizon_steps = self._schedule.ahead
        self._solver = load_solver(solver)
        if self._solver == "osqp":
            remedy = 'OSQP does not converge on the fuel-optimal MPC\'s programs; use "clarabel"'
            raise InputError("solver", solver, remedy)
        self.counts["unclear_plans"] = 0
        with stopwatch() as elapsed:
            self._model = make_model(problem, model)
            self._outlook = Outlook(problem, type(self._model), self._schedule, self._limits.step_n)
            self._estimator = Estimator(problem, self._model)
            self._now = Belief(0, problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)
            self._measured: Belief | None = None
            self._wanted_n = self._owed_n = self.last_thrust_n
            self._mended_step = -1
            self._slots = self._assign()
            self._itinerary: Itinerary | None = None
            self._itinerary = self._proposed = self._first = self._plan(StepTiming())
        self._set_up_s, self._has_warned = elapsed.seconds, False
        self._warn_of_velocity()

    def command(self, time_s: float, measured: Measurement) -> Array:
        thrust_n, least_n = super().command(time_s, measured), self.problem.fleet.min_thrust_n
        self._owed_n = np.clip(self._wanted_n - thrust_n, -least_n[:, None], least_n[:, None])
        return thrust_n

    def mend(self, step: int, measured: Measurement) -> Measurement:
        """A deputy that is not measured is taken to be on course, so that the others go on."""
        forecast = self._forecast_of(step - 1)
        if forecast is None:
            return measured
        self._mended_step = step
        return filled(measured, forecast.at(step), self._now.mass_kg)

    def observe(self, step: int, measured: Measurement) -> None:
        then = self._measured
        now = Belief(step, measured.chief_eci, measured.states_rtn, measured.mass_kg)
        is_real = step != self._mended_step
        if then and is_real and then.step == step - 1:
            now, is_real = self._learn(then, now)
        else:
            self._estimator.restart()
        self._measured = now if is_real else None
        states = now.states_rtn + self._estimator.corrections_rtn
        # Plans count on the thrust that is owed, or each new one would ask for it again.
        states[:, 3:] += self._owed_n * self._schedule.step_s / now.mass_kg[:, None]
        self._now = replace(now, states_rtn=states)

    def is_due(self, step: int) -> bool:
        plan = self._itinerary
        if plan is None or not plan.forecast.covers(step):
            return True
        may_thrust = self._schedule.open_steps[step]
        return bool(may_thrust and not plan.still_holds(step, self._now.states_rtn))

    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        try:
            self._proposed = itinerary = self._plan(timing)
        except InputError:  # a wild measurement, whose path has no orbital elements
            return None
        return None if itinerary is None else self._limited(step, itinerary.command_n(step))

    def accept(self) -> None:
        assert self._proposed is not None
        self._itinerary = self._proposed
        self.counts["unclear_plans"] += not self._itinerary.is_clear
        self._warn_of_velocity()

    def fallback(self, step: int, measured: Measurement) -> Array:
        """Go on with the last plan, which keeps every limit; without one, ramp down to rest."""
        if self._itinerary is None:
            return self._limits.safe(step, self.last_thrust_n)
        return self._limited(step, self._itinerary.command_n(step))

    def record(self) -> ControlRecord:
        return ControlRecord(
            method="mpc",
            slots=tuple(None if slot < 0 else slot for slot in self._slots.tolist()),
            counts=dict(self.counts),
            set_up_s=self._set_up_s,
            held_miss_m=self._held_miss_m if self._schedule.holds else None,
            advice=advice(self.problem, self._schedule, self._limits, self._first, self.counts),
        )

    def _warn_of_velocity(self) -> None:
        """The status judges positions only, so say once if a final velocity is given up."""
        if self._itinerary is None or self._has_warned:
            return
        yielded = self._itinerary.yielded_m_s
        rows = np.flatnonzero(yielded > self.problem.tolerance_m / self._outlook.slots.to_metres[3])
        if len(rows):
            self._has_warned, who = True, name_list([self.problem.names[row] for row in rows])
            message = (
                f"target: {who} will end up to {yielded.max():.2g} m/s from the slot's velocity, "
                "which is not that of a closed orbit and would break the hold; give the target "
                "in ROE, or remove arrive_s"
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def _held_miss_m(self, track: Track) -> Array:
        misses, first = np.zeros(track.states_rtn.shape[:2]), self._schedule.arrival
        rows = np.flatnonzero(self._slots >= 0)
        stations = self._outlook.slots.at(
            np.arange(first, len(track.times_s)), track.chief_eci[first:]
        )
        errors = stations.errors_m(track.states_rtn[rows, first:], self._slots[rows])
        misses[rows, first:] = stations.sizes_m(errors)
        return misses

    def _assign(self) -> Indices:
        """Return each deputy's slot, or -1. With `assign`, those of least fuel to arrive."""
        problem, schedule = self.problem, self._schedule
        slots = slots_in_order(problem)
        if problem.assign:
            edges = schedule.edges(0)
            edges = edges[edges <= max(schedule.arrival, schedule.period_steps)]
            edges_s = problem.times_s[edges]
            transfer = replace(Transfer.of(problem, self._model, edges_s), objective="fuel")
            targets = self._outlook.slots.rtn(edges[-1], self._model.chief_eci(edges_s[-1:])[0])
            slots = PairCosts(transfer, targets).assign()[0].slots
        return np.array([-1 if slot is None else slot for slot in slots])

    def _forecast_of(self, step: int) -> Forecast | None:
        plan = self._itinerary
        return plan.forecast if plan and plan.forecast.covers(step) else None

    def _learn(self, then: Belief, now: Belief) -> tuple[Belief, bool]:
        """Filter a step. Return the states to go on from, and whether they are the measured ones.

        A wild measurement is set aside once; if the next agrees with it, that one is believed.
        """
        thrust_m_s2 = 2 * self.last_thrust_n / (then.mass_kg + now.mass_kg)[:, None]
        forecast = self._forecast_of(then.step)
        forecast = forecast or self._outlook.forecast(then, thrust_m_s2, self._estimator)
        misses = now.states_rtn - forecast.after(then.step, then.states_rtn, thrust_m_s2)
        least = self.problem.tolerance_m / self._outlook.slots.to_metres
        if (wild := self._estimator.is_wild(misses, least)).any():
            self.counts["bad_measurements"] += 1
            self._estimator.restart()
            return replace(now, states_rtn=now.states_rtn - misses * wild[:, None]), False
        self._estimator.advance(forecast, then.step, misses)
        self._outlook.margin.learn(misses)
        return now, True

    def _plan(self, timing: StepTiming) -> Itinerary | None:
        old = self._itinerary
        horizon = self._outlook.horizon(self._now, self._slots, self.last_thrust_n, self._estimator)
        guess = None
        if old:
            guess = np.zeros_like(horizon.pushes_m_s)
            seconds = horizon.response.grid.durations_s[: horizon.arrival, None]
            impulse = old.mean_thrust_n(horizon.edges) * seconds
            guess[:, : horizon.arrival] = impulse / horizon.fleet.mass_kg[:, None, None]
        scp = HoldingScp(horizon, solver=self._solver, delta_v=guess)
        if old:
            scp.max_solves_each = _SOLVES_IN_FLIGHT
        try:
            with watching(None):
                same_end = old is not None and old.edges[-1] == horizon.edges[-1]
                scp.run(keeps_sides=same_end and horizon.clearance.applies)
        except Unsolved:
            return None
        finally:
            rounds = scp.rounds
            timing.update_s, timing.solver_s = rounds.build_s, rounds.solver_s
            timing.iterations = rounds.solver_iterations
            timing.variables, timing.constraints, timing.nonzeros = rounds.largest
        return Itinerary.of(scp)

    def _limited(self, step: int, wanted_n: Array) -> Array:
        """Thrust too weak to give is owed until it adds up to the least (delta-sigma)."""
        self._wanted_n = wanted_n + self._owed_n
        return self._limits.hold(step, self._wanted_n, self.last_thrust_n, self._now.mass_kg)
