"""Builds each plan's `Horizon` from what is known now."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.models import Model
from dynamics.spacecraft import Fleet
from guidance.control.course import coasted, fleet_at, model_at
from guidance.control.margin import Margin
from guidance.control.mpc.fuel.estimator import Estimator
from guidance.control.mpc.fuel.forecast import Forecast
from guidance.control.mpc.fuel.horizon import Hold, Horizon
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.stations import Slots
from guidance.convex.transfer import Clearance, Transfer
from guidance.problem import Reconfiguration

# The share of the tolerance that a plan may use: more in its first steps than later, so that the
# next plan has room for the errors in between (constraint tightening).
_NEAR_SHARE, _FAR_SHARE, _LEAST_SHARE = 0.84, 0.76, 0.2
_SIGMAS = 3.0
_NEAR_ORBITS = 2.0
# A least-fuel plan ends at full thrust, with nothing left for errors unless some is kept back.
_LEAST_RESERVE, _MOST_RESERVE = 0.005, 0.05
# A miss of the final state costs this many times the delta-v that moves a deputy as far.
_ARRIVAL_PRICE = 300.0


@dataclass(frozen=True, eq=False)
class Belief:
    """The formation at one step edge."""

    step: int
    chief_eci: Array
    states_rtn: Array
    mass_kg: Array


class Outlook:
    def __init__(
        self,
        problem: Reconfiguration,
        model: type[Model],
        schedule: Schedule,
        step_n: float,
    ) -> None:
        self.problem, self.schedule, self.slots = problem, schedule, Slots(problem)
        self._model, self._step_n = model, step_n
        self.margin, self._obstacles = Margin(problem), tuple(problem.obstacles)
        self._obstacles_seen: tuple[int, Model] | None = None

    def horizon(
        self, now: Belief, slots: Indices, last_thrust_n: Array, estimator: Estimator
    ) -> Horizon:
        problem, schedule = self.problem, self.schedule
        model = model_at(problem, self._model, now.step, now.chief_eci)
        fleet = fleet_at(problem, now.mass_kg)
        edges = schedule.edges(now.step)
        base = Transfer.of(problem, model, problem.times_s[edges - now.step])
        open_steps = np.zeros_like(base.open_steps)
        open_steps[: base.arrival] = schedule.open_steps[edges[:-1]]
        grid = base.response.grid
        chief = model.chief_eci(grid.nodes_s)
        shapes = estimator.shapes(grid, chief, problem.times_s[now.step])
        chief = chief[grid.edge_nodes[: len(edges)]]
        is_last = edges[-1] == schedule.final
        goals = self.slots.rtn(edges[-1], chief[-1])
        changed: dict[str, Any] = {
            "open_steps": open_steps,
            "fleet": fleet,
            "initial_rtn": now.states_rtn,
            "goals_rtn": np.where(slots[:, None] < 0, np.nan, goals[slots]),
            "objective": "fuel",
            "clearance": self._clearance(base.clearance, now.step, model),
            "soft_price": _ARRIVAL_PRICE,
        }
        return Horizon(
            **vars(base) | changed,
            edges=edges,
            flown_steps=min(schedule.flown_steps(now.step), len(edges) - 1),
            patience=max(schedule.orbits_to_go(now.step) / _NEAR_ORBITS, 1.0),
            slots=slots,
            reserves=self._reserves(fleet, estimator),
            shapes=shapes,
            pushes_m_s=estimator.disturbance_m_s2(shapes) * grid.durations_s[:, None],
            last_thrust_n=last_thrust_n,
            max_thrust_step_n=self._step_n,
            hold=self._hold(edges, chief, estimator.doubt) if schedule.holds else None,
            ends_on_goals=is_last and not (schedule.holds and self.slots.elements),
        )

    def forecast(self, then: Belief, thrust_m_s2: Array, estimator: Estimator) -> Forecast:
        """Return the forecast of one step that no plan covers."""
        problem, step_s = self.problem, self.schedule.step_s
        model = model_at(problem, self._model, then.step, then.chief_eci)
        response, delta_v = model.discretize(np.array([0, step_s])), thrust_m_s2[:, None] * step_s
        paths = model.fly(response, fleet_at(problem, then.mass_kg), then.states_rtn, delta_v)
        chief = model.chief_eci(response.grid.nodes_s)
        shapes = estimator.shapes(response.grid, chief, problem.times_s[then.step])
        return Forecast.of(then.step, 1, response, paths, delta_v, shapes)

    def _hold(self, edges: Indices, chief_eci: Array, doubt: Array) -> Hold:
        """`doubt` is the covariance of an RTN state."""
        schedule, fleet = self.schedule, self.problem.fleet
        first = max(int(np.searchsorted(edges, schedule.arrival)), 1)
        held = edges[first:]
        stations = self.slots.at(held, chief_eci[first:])
        every_slope = self.slots.at(edges, chief_eci).slopes()
        slopes = every_slope[first:]
        # Rounding to the least impulse errs evenly within half of it.
        rounding = (fleet.min_thrust_n / fleet.mass_kg * schedule.step_s).max() ** 2 / 12
        doubt = doubt + np.diag([0, 0, 0, *(rounding * fleet.axes.any(axis=0))])
        sigma_m = stations.sizes_m(np.sqrt(np.einsum("kab,bc,kac->ka", slopes, doubt, slopes)))
        sigma = sigma_m / self.problem.tolerance_m
        near = np.maximum(_NEAR_SHARE - _SIGMAS * sigma, _LEAST_SHARE)
        later = np.minimum((held - edges[0]) / schedule.period_steps, 1)
        shares = near - later * np.minimum(_NEAR_SHARE - _FAR_SHARE + sigma, near / 2)
        return Hold(
            first_edge=first,
            stations=stations,
            slopes=every_slope,
            shares=shares,
            orbit_means=schedule.orbit_means(held),
            goes_on=edges[-1] < schedule.final,
        )

    def _reserves(self, fleet: Fleet, estimator: Estimator) -> Array:
        """Return the share of each thrust limit to keep for errors, and for ramps in blocks."""
        needed_n = _SIGMAS * estimator.acceleration_m_s2 * fleet.mass_kg
        share = needed_n / np.maximum(fleet.max_thrust_n, 1e-300) + np.isfinite(self._step_n)
        return np.asarray(np.clip(share, _LEAST_RESERVE, _MOST_RESERVE))

    def _clearance(self, rules: Clearance, step: int, model: Model) -> Clearance:
        """Obstacles are not measured: fly them in the model from the last plan's start."""
        then, old_model = self._obstacles_seen or (step, model)
        self._obstacles = coasted(self._obstacles, old_model, (step - then) * self.schedule.step_s)
        self._obstacles_seen = step, model
        return replace(rules, obstacles=self._obstacles, margin_m=self.margin.metres)
