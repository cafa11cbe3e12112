"""Builds each plan's problem from what is known now."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.models import Model
from guidance.actuators.thrust_rate import ThrustRate
from guidance.compiler import compile_in_flight
from guidance.constraints.station_keeping import StationKeeping
from guidance.control.mpc.fuel.problem import MpcProblem
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.stations import OrbitStations, stations_of
from guidance.control.reference import by_deputy
from guidance.navigation.disturbance import DisturbanceFilter
from guidance.navigation.protocol import Measurement
from guidance.problem import Reconfiguration
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

_SIGMAS = 3.0
# A least-fuel plan ends at full thrust, with nothing left for errors unless some is kept back.
_LEAST_RESERVE, _MOST_RESERVE = 0.005, 0.05


class Horizon:
    """`step_n` is the most that the thrust may change in one step."""

    def __init__(
        self,
        problem: Reconfiguration,
        model: type[Model],
        settings: ScpSettings,
        schedule: Schedule,
        step_n: float,
    ) -> None:
        self._problem, self._model, self._settings = problem, model, settings
        self._schedule, self._step_n = schedule, step_n
        self.stations = None if problem.slots is None else stations_of(problem)
        self._last: Ocp | None = None

    def slots_rtn(self, edge: int, chief_eci: Array) -> Array:
        """Return the slots' RTN states at a step edge."""
        problem = self._problem
        assert problem.slots is not None
        if isinstance(self.stations, OrbitStations) and edge < problem.step_count:
            return self.stations.states_rtn(problem.times_s[[edge]])[:, 0]
        return problem.slots.rtn(chief_eci)

    def station(self, slots: tuple[int | None, ...], covariance: Array) -> StationKeeping | None:
        """Return the hold from the arrival on, if there is one."""
        problem, schedule, fleet = self._problem, self._schedule, self._problem.fleet
        if self.stations is None or not schedule.holds:
            return None
        # Rounding to the least impulse errs evenly within half of it.
        rounding = (fleet.min_thrust_n / fleet.mass_kg * schedule.step_s).max() ** 2 / 12
        return StationKeeping(
            stations=self.stations,
            slots=np.array([-1 if slot is None else slot for slot in slots]),
            from_s=float(problem.times_s[schedule.arrival]),
            tolerance_m=problem.tolerance_m,
            replan_s=schedule.period_steps * schedule.step_s,
            covariance=covariance + np.diag([0, 0, 0, *(rounding * fleet.axes.any(axis=0))]),
            gives_up=np.zeros(len(slots), dtype=bool),
        )

    def problem(
        self,
        step: int,
        now: Measurement,
        slots: tuple[int | None, ...],
        last_thrust_n: Array,
        estimate: DisturbanceFilter,
        back_off_m: float | None,
    ) -> MpcProblem:
        problem, schedule, edges = self._problem, self._schedule, self._schedule.edges(step)
        constraints = problem.path_constraints
        if last := self._last:
            # Obstacles are not measured: they fly in the model from the last plan's start.
            seconds = problem.times_s[step] - last.start_s
            constraints = tuple(each.coasted(last.model, seconds) for each in last.constraints)
        self._last = ocp = compile_in_flight(
            problem, self._model, self._settings, edges, now, constraints
        )
        grid, goals, closed = ocp.grid, ocp.goals_rtn, None
        is_last = edges[-1] == schedule.final
        if is_last and self.stations and not (schedule.holds and self.stations.is_box):
            goals = by_deputy(self.slots_rtn(edges[-1], ocp.chief_eci[ocp.arrival_node]), slots)
            if schedule.holds and isinstance(self.stations, OrbitStations):
                closed = by_deputy(self.stations.states_rtn(problem.times_s[-1:])[:, 0, 3:], slots)
        shapes = estimate.shapes(grid, ocp.chief_eci, ocp.start_s)
        # Later plans correct this one, so its end need only be near when it is far ahead.
        radians = grid.edges_s[ocp.arrival] * ocp.model.chief.mean_motion_rad_s
        loosest_m = problem.tolerance_m / 50 * schedule.patience(step)
        has_rate = np.isfinite(self._step_n)
        rate = (ThrustRate(self._step_n, schedule.step_s, last_thrust_n),) if has_rate else ()
        base = replace(
            ocp,
            goals_rtn=goals,
            objective="fuel",
            miss_weight=self._settings.shortfall_weight,
            accuracy_m=min(2 * self._settings.accuracy_m * (1 + 5 * radians), loosest_m),
            back_off_m=back_off_m,
            disturbance_m_s=estimate.disturbance_m_s2(shapes) * grid.durations_s[:, None],
            actuators=ocp.actuators + rate,
        )
        # Thrust is kept back for errors, and for ramps within blocks.
        needed_n = _SIGMAS * estimate.acceleration_m_s2 * ocp.fleet.mass_kg
        reserves = needed_n / np.maximum(ocp.fleet.max_thrust_n, 1e-300) + has_rate
        return MpcProblem(
            base=base,
            edges=edges,
            station=self.station(slots, estimate.next_covariance),
            reserves=np.clip(reserves, _LEAST_RESERVE, _MOST_RESERVE),
            closed_m_s=closed,
        )
