"""The fuel-optimal MPC: estimate, plan when the last plan is used up or wrong, fly it.

Plan. Each plan minimizes the delta-v under the model, linearized along the predicted orbit and
corrected against its nonlinear flight. It is a linear program for per-axis thrusters with ROE
targets, and else a cone program. Steps past the first half orbit are merged into blocks of about 18
degrees. Conditions on the state are exact penalties, so there is always a command.

Stations. Each box, and the hold, is a soft constraint with a tightening of its own. A plan aims
inside a half-width by 2% of it, by a quarter of it up to 5 m, and by six standard deviations of the
estimate. With `max_burns_per_day` it adds a fifth of the half-width, and the errors that grow until
the next plan. If a coast keeps half of all that, nothing is solved. A plan keeps back 0.5% to 5% of
the thrust, unless it needs that to arrive.

Terminal conditions. The along-track error is also bounded on a coast after the horizon, for up to
50 orbits. So a drift is slowed early, while that is cheap and the thrust suffices. An error whose
room drag would use up within three orbits is centred instead.

Replanning. A plan is flown for half an orbit or 32 steps, whichever is less; for a quarter of the
time to a distant arrival; or with `max_burns_per_day`, for up to six hours. It is replaced sooner
if a deputy strays by a fifth of a back-off, threatens another constraint, or may miss the target.
"""

from dataclasses import replace

from dynamics.arrays import Array
from dynamics.compiled import stopwatch
from dynamics.errors import InputError
from dynamics.models import Model
from guidance.control.back_off import BackOff
from guidance.control.mpc.fuel.advice import advice, warn_of_moving_points
from guidance.control.mpc.fuel.horizon import Horizon
from guidance.control.mpc.fuel.problem import solve_mpc
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.solution import MpcSolution
from guidance.control.mpc.fuel.stations import OrbitStations
from guidance.control.mpc.limits import ThrustLimits
from guidance.control.propulsion import Propulsion
from guidance.control.protocol import ControlRecord, Measurement
from guidance.control.risk_budget import RiskBudget
from guidance.control.supervised import StepTiming, Supervised
from guidance.navigation.navigator import KalmanNavigator
from guidance.planners.assignment.slots import assigned
from guidance.problem import Reconfiguration
from guidance.problem.compiler import chosen_settings, compile_problem
from guidance.problem.methods import make_model, model_name, slots_in_order
from guidance.progress import watching
from guidance.records.commands import Commands
from guidance.scp.settings import ScpSettings


class FuelMpc(Supervised):
    """Arrives by `arrive_s` for the least fuel, then stays within the problem's tolerance.

    The first plan is made here, from the problem's initial states, so that even a first solve
    that fails or is late leaves something to fly.

    Each plan is `solve` on a moving horizon, from the estimate of a Kalman filter that also learns
    the acceleration that the model lacks. It is flown for half an orbit, or until a deputy strays.
    """

    wants_filter = True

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
        settings: ScpSettings | None = None,
    ) -> None:
        super().__init__(problem, deadline_s)
        if problem.in_deep_space:
            remedy = 'the fuel-optimal MPC needs a chief in orbit; in deep space use "closed-loop"'
            raise InputError("method", "mpc", remedy)
        if problem.slots is None and arrive_s is not None:
            raise InputError("arrive_s", arrive_s, "there is no target to arrive at; remove it")
        self._limits = ThrustLimits(problem, max_thrust_step_n)
        self._schedule = Schedule(problem, horizon_steps, arrive_s, self._limits.step_n)
        self.horizon_steps = self._schedule.ahead
        settings = chosen_settings(settings, solver)
        # No tolerance is held at the cost of a breach, however cheap that breach would be to mend.
        self._settings = replace(
            settings, breach_weight=settings.breach_weight or settings.cut_weight
        )
        if settings.solver == "osqp":
            remedy = 'OSQP does not converge on the fuel-optimal MPC\'s programs; use "clarabel"'
            raise InputError("solver", solver, remedy)
        self.counts["unclear_plans"] = 0
        with stopwatch() as elapsed:
            self._model = make_model(problem, model)
            self._horizon = Horizon(
                problem, type(self._model), settings, self._schedule, self._limits.step_n
            )
            self._navigator = KalmanNavigator(problem, self._model)
            self._back_off = BackOff(problem)
            self._step = 0
            self._budget = RiskBudget(problem)
            self._now = Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)
            self._propulsion = Propulsion(problem)
            self._slots = self._assign()
            self._solution: MpcSolution | None = None
            self._proposed = self._first = self._plan(StepTiming())
            self._follow(self._first)
        self._set_up_s = elapsed.seconds
        if self._schedule.holds and isinstance(stations := self._horizon.stations, OrbitStations):
            warn_of_moving_points(problem, stations, self._slots, self._schedule.arrival)

    @property
    def navigator(self) -> KalmanNavigator:
        """Its own filter, which the loop uses in place of another."""
        return self._navigator

    def timed(self, step: int, thrust_n: Array, measured: Measurement) -> Array | Commands:
        planned = self._solution.switches if self._solution else None
        span_s = self.problem.times_s[step : step + 2]
        areas_m2 = self._solution.areas_m2(span_s) if self._solution else None
        return self._propulsion.timed(step, thrust_n, planned, areas_m2, measured)

    def mend(self, step: int, measured: Measurement) -> Measurement:
        """A deputy that is not measured is taken to be on its plan, so that the others go on."""
        return self._navigator.filled(step, measured)

    def observe(self, step: int, measured: Measurement) -> None:
        navigator, outliers = self._navigator, self._navigator.outliers
        measured = self._propulsion.told(measured)
        now = navigator.update(self.problem.times_s[step], measured, self.last_thrust_n)
        self.counts["bad_measurements"] += navigator.outliers - outliers
        if navigator.innovations is not None:
            self._back_off.learn(navigator.innovations)
        self._step, self._now = step, now

    def is_due(self, step: int) -> bool:
        plan = self._solution
        if plan is None or not plan.predictor.covers(step):
            return True
        may_thrust = self._schedule.open_steps[step]
        return bool(may_thrust and not plan.still_holds(step, self._now.states_rtn))

    def solve(self, step: int, measured: Measurement, timing: StepTiming) -> Array | None:
        try:
            self._proposed = solution = self._plan(timing)
        except InputError:  # an outlier, whose path has no orbital elements
            return None
        return None if solution is None else self._limited(step, solution)

    def accept(self) -> None:
        assert self._proposed is not None
        self._follow(self._proposed)
        self.counts["unclear_plans"] += not self._proposed.is_clear

    def fallback(self, step: int, measured: Measurement) -> Array:
        """Go on with the last plan, which keeps every limit; without one, ramp down to rest."""
        if self._solution is None:
            return self._limits.safe(step, self.last_thrust_n)
        return self._limited(step, self._solution)

    def record(self) -> ControlRecord:
        return ControlRecord(
            method="mpc",
            model=model_name(type(self._model)),
            solver=self._settings.solver,
            slots=self._slots,
            counts=dict(self.counts),
            set_up_s=self._set_up_s,
            prediction=self._budget.prediction(),
            constraints=self._horizon.holds(self._slots),
            advice=advice(self.problem, self._schedule, self._limits, self._first, self.counts),
        )

    def _follow(self, solution: MpcSolution | None) -> None:
        self._solution = solution
        if solution:
            self._budget.follow(self._planned)
        self._navigator.predictor = solution.predictor if solution else None

    def _assign(self) -> tuple[int | None, ...]:
        """Return each deputy's slot. With `assign`, those of least fuel to arrive."""
        problem, schedule = self.problem, self._schedule
        if problem.slots is None or not problem.assign:
            return slots_in_order(problem)
        edges = schedule.edges(0)
        edges = edges[edges <= max(schedule.arrival, schedule.period_steps)]
        convex = [each for each in problem.path_constraints if each.convex]
        ocp = compile_problem(problem, self._model, self._settings, problem.times_s[edges], convex)
        targets = self._horizon.slots_rtn(edges[-1], ocp.chief_eci[-1])
        return assigned(replace(ocp, objective="fuel"), targets, self._settings).slots

    def _plan(self, timing: StepTiming) -> MpcSolution | None:
        old, step, estimate = self._solution, self._step, self._navigator.filter
        posed = self._horizon.problem(
            step,
            self._now,
            self._slots,
            self.last_thrust_n,
            self._propulsion.history,
            estimate,
            self._back_off.tightening,
        )
        replan_s = self._schedule.flown_steps(step) * self._schedule.step_s
        ocp = self._budget.posed(posed.base, self._now, replan_s)
        posed = replace(posed, base=ocp)
        settings = self._settings
        guess = None
        if old:
            settings = replace(settings, max_solves=settings.max_replanning_solves)
            guess = ocp.unfired(old.nominal.held)
        with watching(None):
            keeps_sides = old is not None and old.edges[-1] == posed.edges[-1]
            result = solve_mpc(posed, settings, guess, keeps_sides)
        timing.add(result.effort)
        if result.failure:
            return None
        self._planned, flown = result, self._schedule.flown_steps(step)
        return MpcSolution.of(posed, result, estimate, self.problem.times_s, flown)

    def _limited(self, step: int, solution: MpcSolution) -> Array:
        wanted_n = solution.command_n(self.problem.times_s[step : step + 2])
        return self._limits.hold(step, wanted_n, self.last_thrust_n, self._now.mass_kg)
