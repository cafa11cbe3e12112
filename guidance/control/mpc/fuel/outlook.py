"""Builds each plan's `Horizon` from what is known now."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.models import Model
from dynamics.orbits import Orbit
from dynamics.spacecraft import Fleet
from guidance.control.margin import Margin
from guidance.control.mpc.fuel.estimator import Disturbance
from guidance.control.mpc.fuel.horizon import Hold, Horizon
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.stations import Slots
from guidance.convex.transfer import Transfer
from guidance.obstacles import Obstacle
from guidance.problem import Reconfiguration

# The share of the tolerance that a plan may use: more in its first steps than later, so that the
# next plan has room for the errors in between (constraint tightening).
_NEAR_SHARE, _FAR_SHARE, _LEAST_SHARE = 0.84, 0.76, 0.2
_SIGMAS = 3.0
# A miss of the final state costs this many times the delta-v that moves a deputy as far.
_ARRIVAL_PRICE = 300.0


@dataclass(frozen=True, eq=False)
class Belief:
    """The formation at one step edge, and the model that starts there."""

    step: int
    model: Model
    fleet: Fleet
    states_rtn: Array


def model_from(model: Model, chief_eci: Array, later_s: float) -> Model:
    """Return the same model, with its time zero moved to a later state of the chief."""
    epoch = model.environment.epoch + timedelta(seconds=later_s)
    environment = replace(model.environment, epoch=epoch)
    return type(model)(Orbit.from_eci(chief_eci), environment, model.chief_spacecraft)


class Outlook:
    def __init__(
        self, problem: Reconfiguration, schedule: Schedule, step_n: float, solver: str
    ) -> None:
        self.problem, self.schedule, self.slots = problem, schedule, Slots(problem)
        self._step_n, self._solver = step_n, solver
        self.margin, self._obstacles = Margin(problem), tuple(problem.obstacles)
        self._obstacles_seen: Belief | None = None

    def horizon(
        self,
        now: Belief,
        slots: Indices,
        last_thrust_n: Array,
        disturbance: Disturbance,
        doubt: Array,
    ) -> Horizon:
        """`doubt` is the covariance of an RTN state."""
        problem, schedule, model = self.problem, self.schedule, now.model
        edges = schedule.edges(now.step)
        base = Transfer.of(problem, model, (edges - now.step) * schedule.step_s)
        times_s, open_steps = problem.times_s[edges], np.zeros_like(base.open_steps)
        open_steps[: base.arrival] = schedule.open_steps[edges[:-1]]
        chief = model.chief_eci(times_s - times_s[0])
        is_last = edges[-1] == schedule.final
        goals = self.slots.rtn(times_s[-1], chief[-1])
        if any(each.motion == "coasting" for each in self._obstacles):
            self._move_obstacles(now)
        rules = replace(base.clearance, obstacles=self._obstacles, margin_m=self.margin.metres)
        changed = {
            "open_steps": open_steps,
            "fleet": now.fleet,
            "initial_rtn": now.states_rtn,
            "goals_rtn": np.where(slots[:, None] < 0, np.nan, goals[slots]),
            "objective": "fuel",
            "clearance": rules,
            "soft_price": _ARRIVAL_PRICE,
        }
        return Horizon(
            **vars(base) | changed,
            edges=edges,
            slots=slots,
            pushes_m_s=disturbance.delta_v(model, base.response, times_s[0]),
            last_thrust_n=last_thrust_n,
            max_thrust_step_n=self._step_n,
            hold=self._hold(edges, chief, doubt) if schedule.holds else None,
            ends_on_goals=is_last and not (schedule.holds and self.slots.elements),
            is_linear_program=self._solver == "osqp",
        )

    def _hold(self, edges: Indices, chief_eci: Array, doubt: Array) -> Hold:
        schedule, tolerance_m = self.schedule, self.problem.tolerance_m
        first = max(int(np.searchsorted(edges, schedule.arrival)), 1)
        held = edges[first:]
        stations = self.slots.at(self.problem.times_s[held], chief_eci[first:])
        slopes = stations.slopes()
        sigma_m = stations.sizes_m(np.sqrt(np.einsum("kab,bc,kac->ka", slopes, doubt, slopes)))
        later = np.minimum((held - edges[0]) / schedule.single_steps, 1)
        near_m = np.maximum(
            _NEAR_SHARE * tolerance_m - _SIGMAS * sigma_m, _LEAST_SHARE * tolerance_m
        )
        bounds_m = near_m - later * np.minimum(
            (_NEAR_SHARE - _FAR_SHARE) * tolerance_m + sigma_m, near_m / 2
        )
        centring = None
        if edges[-1] < schedule.final:
            # The trapezoid rule over the last orbit.
            since = np.maximum(held, edges[-1] - schedule.per_orbit)
            spans = np.diff(since, prepend=since[0], append=since[-1])
            centring = (spans[:-1] + spans[1:]) / (2 * spans.sum())
        return Hold(
            first_edge=first, stations=stations, slopes=slopes, bounds_m=bounds_m, centring=centring
        )

    def _move_obstacles(self, now: Belief) -> None:
        """Obstacles are not measured: fly them in the model from the last plan's start."""
        then, self._obstacles_seen = self._obstacles_seen, now
        if then is None or then.step >= now.step:
            return
        response = then.model.discretize(np.array([0, now.step - then.step]) * self.schedule.step_s)
        fleet = Fleet.of([each.body for each in self._obstacles])
        states = np.array([each.rtn for each in self._obstacles])
        ends = then.model.fly(response, fleet, states, np.zeros((len(fleet), 1, 3)))[:, -1]

        def moved(obstacle: Obstacle, rtn: Array) -> Obstacle:
            return (
                replace(obstacle, rtn=rtn.tolist()) if obstacle.motion == "coasting" else obstacle
            )

        self._obstacles = tuple(map(moved, self._obstacles, ends))
