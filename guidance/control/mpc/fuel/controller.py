"""The fuel-optimal MPC: estimate, plan when the last plan is used up or wrong, fly it."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.compiled import stopwatch
from dynamics.models import Model
from guidance.control.mpc.fuel.estimator import Estimator
from guidance.control.mpc.fuel.itinerary import Itinerary
from guidance.control.mpc.fuel.outlook import Belief, Outlook, model_from
from guidance.control.mpc.fuel.planning import HoldingScp
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.limits import ThrustLimits
from guidance.control.protocol import ControlRecord, Measurement
from guidance.control.reference import slots_in_order
from guidance.control.supervised import StepTiming, Supervised
from guidance.convex.backends import load_solver
from guidance.convex.transfer import Transfer
from guidance.methods import make_model
from guidance.planners.draft import Unsolved
from guidance.planners.pair_costs import PairCosts
from guidance.problem import Reconfiguration
from guidance.progress import watching
from guidance.results import Track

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
        self._schedule = Schedule(problem, horizon_steps, arrive_s)
        self._limits = ThrustLimits(problem, max_thrust_step_n)
        self._solver = load_solver(solver)
        self.counts["unclear_plans"] = 0
        with stopwatch() as elapsed:
            self._model = make_model(problem, model)
            self._outlook = Outlook(problem, self._schedule, self._limits.step_n, self._solver)
            self._estimator = Estimator(problem, self._model)
            self._now = Belief(0, self._model, problem.fleet, problem.initial_rtn)
            self._measured: Belief | None = None
            self._owed_n = np.zeros_like(self.last_thrust_n)
            self._slots = self._assign()
            self._itinerary: Itinerary | None = None
            self._itinerary = self._proposed = self._first = self._plan(StepTiming())
        self._set_up_s = elapsed.seconds

    def observe(self, step: int, measured: Measurement) -> None:
        fleet, then = self.problem.fleet, self._measured
        left_kg = np.maximum(fleet.propellant_kg - (fleet.mass_kg - measured.mass_kg), 0)
        fleet = replace(fleet, mass_kg=measured.mass_kg, propellant_kg=left_kg)
        model = model_from(self._model, measured.chief_eci, self.problem.times_s[step])
        self._measured = now = Belief(step, model, fleet, measured.states_rtn)
        if then and then.step == step - 1:
            self._learn(then, now)
        else:
            self._estimator.restart()
        self._now = replace(now, states_rtn=now.states_rtn + self._estimator.corrections_rtn)

    def is_due(self, step: int) -> bool:
        itinerary = self._itinerary
        if itinerary is None or not 0 <= step - itinerary.edges[0] < self._schedule.single_steps:
            return True
        strayed = self._now.states_rtn - itinerary.states_rtn[:, step - itinerary.edges[0]]
        strayed_m = np.linalg.norm(strayed * self._outlook.slots.to_metres, axis=1).max()
        return bool(self._schedule.open_steps[step] and strayed_m > itinerary.leeway_m)

    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        self._proposed = itinerary = self._plan(timing)
        return None if itinerary is None else self._limited(step, itinerary.command_n(step))

    def accept(self) -> None:
        assert self._proposed is not None
        self._itinerary = self._proposed
        self.counts["unclear_plans"] += not self._itinerary.is_clear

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
        )

    def _held_miss_m(self, track: Track) -> Array:
        misses, first = np.zeros(track.states_rtn.shape[:2]), self._schedule.arrival
        rows = np.flatnonzero(self._slots >= 0)
        stations = self._outlook.slots.at(track.times_s[first:], track.chief_eci[first:])
        errors = stations.errors_m(track.states_rtn[rows, first:], self._slots[rows])
        misses[rows, first:] = stations.sizes_m(errors)
        return misses

    def _assign(self) -> Indices:
        """Return each deputy's slot, or -1. With `assign`, those of least fuel to arrive."""
        problem, schedule = self.problem, self._schedule
        slots = slots_in_order(problem)
        if problem.assign:
            edges = schedule.edges(0)
            edges_s = problem.times_s[edges[edges <= max(schedule.arrival, schedule.single_steps)]]
            transfer = replace(Transfer.of(problem, self._model, edges_s), objective="fuel")
            targets = self._outlook.slots.rtn(edges_s[-1], self._model.chief_eci(edges_s[-1:])[0])
            slots = PairCosts(transfer, targets).assign()[0].slots
        return np.array([-1 if slot is None else slot for slot in slots])

    def _learn(self, then: Belief, now: Belief) -> None:
        step_s = self._schedule.step_s
        response = then.model.discretize(np.array([0.0, step_s]))
        mass_kg = (then.fleet.mass_kg + now.fleet.mass_kg) / 2
        delta_v = (self.last_thrust_n * step_s / mass_kg[:, None])[:, None]
        expected = then.model.fly(response, then.fleet, then.states_rtn, delta_v)[:, -1]
        self._estimator.advance(then.model, response, then.step * step_s, now.states_rtn - expected)
        self._outlook.margin.learn(now.states_rtn - expected)

    def _plan(self, timing: StepTiming) -> Itinerary | None:
        old, estimator = self._itinerary, self._estimator
        horizon = self._outlook.horizon(
            self._now, self._slots, self.last_thrust_n, estimator.disturbance, estimator.doubt
        )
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
        return self._limits.hold(step, wanted_n, self.last_thrust_n, self._now.fleet.mass_kg)
