"""Builds each plan's problem from what is known now."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dynamics.arrays import Array
from dynamics.models import Model
from guidance.actuators.burns.minimum_thrust import MinimumThrust
from guidance.actuators.thrust_rate import ThrustRate
from guidance.constraints.box import Box
from guidance.constraints.station_keeping import StationKeeping
from guidance.constraints.station_limits import Caution, StationLimits
from guidance.control.mpc.fuel.problem import MpcProblem
from guidance.control.mpc.fuel.schedule import Schedule
from guidance.control.mpc.fuel.stations import ABSORBED_STRAY, OrbitStations, stations_of
from guidance.control.reference import by_deputy
from guidance.navigation.disturbance import DisturbanceFilter
from guidance.navigation.protocol import Measurement
from guidance.problem import Reconfiguration
from guidance.problem.compiler import compile_in_flight
from guidance.records.commands import BurnHistory
from guidance.scp.actuator import Actuator
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

_SIGMAS = 3.0
# In the last orbits, an acceleration that the model lacks moves a deputy about this many times
# as far as in one radian. A miss that is left for that may take this share of the tolerance.
_UNFORESEEN, _USED_TOLERANCE = 45.0, 0.6
# Motion within the tolerance of a closed orbit is up to this fast, for each metre and radian.
_FASTEST = 4.0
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

    def station(
        self, slots: tuple[int | None, ...], caution: Caution | None = None
    ) -> tuple[StationKeeping, ...]:
        """Return the hold from the arrival on, if there is one."""
        problem, deputies = self._problem, np.flatnonzero([slot is not None for slot in slots])
        if self.stations is None or not self._schedule.holds:
            return ()
        width_m = problem.tolerance_m - (self._stray_m if caution else 0.0)
        limits = StationLimits(
            stations=self.stations,
            deputies=deputies,
            slots=np.array([slots[row] for row in deputies]),
            half_widths_m=np.full(6 if self.stations.is_box else 1, float(width_m)),
            from_s=float(problem.times_s[self._schedule.arrival]),
            caution=caution,
        )
        return (StationKeeping(limits),)

    @cached_property
    def _stray_m(self) -> float:
        """What plans take off the tolerance, so that it holds about a point at rest too."""
        problem = self._problem
        if not isinstance(self.stations, OrbitStations):
            return 0.0
        strays_m = self.stations.departures(problem.times_s[self._schedule.arrival])[0]
        return float(strays_m[strays_m <= ABSORBED_STRAY * problem.tolerance_m].max(initial=0))

    def problem(
        self,
        step: int,
        now: Measurement,
        slots: tuple[int | None, ...],
        last_thrust_n: Array,
        history: BurnHistory,
        estimate: DisturbanceFilter,
        back_off_m: float | None,
    ) -> MpcProblem:
        problem, schedule, edges = self._problem, self._schedule, self._schedule.edges(step)
        constraints = tuple(each for each in problem.path_constraints if not isinstance(each, Box))
        if last := self._last:
            # Obstacles are not measured: they fly in the model from the last plan's start.
            seconds = problem.times_s[step] - last.start_s
            constraints = tuple(each.coasted(last.model, seconds) for each in last.constraints)
        self._last = ocp = compile_in_flight(
            problem, self._model, self._settings, edges, now, constraints
        )
        grid, (goals, closed) = ocp.grid, self._goals(ocp, int(edges[-1]), slots)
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
            history=history,
            actuators=(*map(_without_search, ocp.actuators), *rate),
        )
        # Thrust is kept back for errors, and for ramps within blocks.
        needed_n = _SIGMAS * estimate.acceleration_m_s2 * ocp.fleet.mass_kg
        reserves = needed_n / np.maximum(ocp.fleet.max_thrust_n, 1e-300) + has_rate
        caution = Caution(
            replan_s=schedule.period_steps * schedule.step_s,
            covariance=estimate.next_covariance,
            is_rationed=problem.max_burns_per_day is not None,
        )
        boxes = (each for each in problem.constraints if isinstance(each, Box))
        # A miss is not worth mending while it is no more than the errors that are still to come.
        tau = 1 / problem.chief.mean_motion_rad_s
        unforeseen_m = _UNFORESEEN * estimate.acceleration_m_s2 * tau**2
        unforeseen_m += _SIGMAS * float(np.sqrt(np.diag(estimate.covariance) @ ocp.to_metres**2))
        leeway_m = min(unforeseen_m, _USED_TOLERANCE * problem.tolerance_m)
        return MpcProblem(
            base=base,
            edges=edges,
            stations=(
                *(box.keeping(ocp.scene, caution) for box in boxes),
                *self.station(slots, caution),
            ),
            leeway_m=leeway_m,
            patience=schedule.patience(step),
            reserves=np.clip(reserves, _LEAST_RESERVE, _MOST_RESERVE),
            closed_m_s=closed,
        )

    def _goals(
        self, ocp: Ocp, end: int, slots: tuple[int | None, ...]
    ) -> tuple[Array, Array | None]:
        """Return the goals, and for a hold the final velocities of the slots' closed orbits.

        A deputy that holds station has no goal, unless its final velocity needs one.
        """
        problem, stations, holds = self._problem, self.stations, self._schedule.holds
        if stations is None or end < self._schedule.final or (holds and stations.is_box):
            return ocp.goals_rtn, None
        goals = by_deputy(self.slots_rtn(end, ocp.chief_eci[ocp.arrival_node]), slots)
        if not (holds and isinstance(stations, OrbitStations)):
            return goals, None
        closed = by_deputy(stations.states_rtn(problem.times_s[-1:])[:, 0, 3:], slots)
        fastest = _FASTEST * problem.tolerance_m * problem.chief.perigee_rate_rad_s
        slips = np.linalg.norm(goals[:, 3:] - closed, axis=1)
        goals[slips + fastest < problem.arrival_speed_m_s] = np.nan
        return goals, closed


def _without_search(actuator: Actuator) -> Actuator:
    """Plans come too often to search each for whole steps of the minimum thrust."""
    is_minimum = isinstance(actuator, MinimumThrust)
    return MinimumThrust(tries_whole_steps=False) if is_minimum else actuator
