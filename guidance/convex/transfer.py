"""A problem in numbers: on a grid, about a model, with each deputy's goal chosen."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import exprel

from dynamics.arrays import Array, Indices, Mask
from dynamics.errors import InputError
from dynamics.models import Model, rocket
from dynamics.models.discretization import NODE_SPACING_RAD, Response
from dynamics.spacecraft import Fleet
from guidance.convex.terminal import Terminal
from guidance.obstacles import Obstacle
from guidance.problem import Reconfiguration

MAX_PATH_NODES = 20_000_000
MAX_NODES = 500_000
_LIGHTEST_SHARE = 0.01
_STRAY = 3.0


@dataclass(frozen=True)
class Clearance:
    """The distance limits. They are enforced from time zero up to `horizon_s`."""

    keep_out_m: float = 0.0
    margin_m: float | None = None
    chief_is_obstacle: bool = True
    obstacles: tuple[Obstacle, ...] = ()
    max_distance_m: float | None = None
    passive_safety_s: float | None = None
    horizon_s: float = np.inf

    @property
    def applies(self) -> bool:
        return bool(self.keep_out_m or self.obstacles or self.max_distance_m)


@dataclass(frozen=True, eq=False, kw_only=True)
class Transfer:
    """Unlike a `Reconfiguration`, this is not validated, so a controller can start it anywhere."""

    model: Model
    response: Response
    arrival: int
    """The edge at which the goals hold. Later steps are drift, for passive safety."""
    open_steps: Mask
    """Where thrust is allowed. A step of no length is an impulse of at most `max_impulse_m_s`."""
    fleet: Fleet
    initial_rtn: Array
    goals_rtn: Array
    """NaN for a deputy whose final state is free."""
    objective: str = "fuel"
    clearance: Clearance = Clearance()
    max_impulse_m_s: float = np.inf
    tolerance_m: float = 5.0
    soft_price: float | None = None
    """If set, arrival is not a constraint: a miss costs this many times its natural delta-v."""
    linear: bool = False
    """Whether to believe the linear response instead of the model's flight."""

    @classmethod
    def of(cls, problem: Reconfiguration, model: Model, edges_s: Array | None = None) -> "Transfer":
        """Return the problem with no goals yet, by default on its own steps."""
        edges = problem.times_s if edges_s is None else edges_s
        arrival, open_steps = len(edges) - 1, problem.may_thrust(edges)
        if problem.passive_safety_s:
            edges = np.append(edges, edges[-1] + problem.passive_safety_s)
            open_steps = np.append(open_steps, False)
        _check_size(problem, edges, model)
        return cls(
            model=model,
            response=model.discretize(edges),
            arrival=arrival,
            open_steps=open_steps,
            fleet=problem.fleet,
            initial_rtn=problem.initial_rtn,
            goals_rtn=np.full((problem.deputy_count, 6), np.nan),
            objective=problem.objective,
            clearance=Clearance(
                problem.keep_out_m,
                problem.keep_out_margin_m,
                not problem.virtual_chief,
                tuple(problem.obstacles),
                problem.max_distance_m,
                problem.passive_safety_s,
            ),
            tolerance_m=problem.tolerance_m,
        )

    def only(self, rows: Indices) -> "Transfer":
        """Return the transfer of some deputies, which may repeat, for least fuel and each alone."""
        return replace(
            self,
            fleet=self.fleet.take(rows),
            initial_rtn=self.initial_rtn[rows],
            goals_rtn=self.goals_rtn[rows],
            objective="fuel",
            clearance=Clearance(),
        )

    def fly(self, rows: Indices, delta_v: Array) -> Array:
        """Return the paths of some deputies in the model, (rows, nodes, 6)."""
        if self.linear:
            return self.response.states(self.initial_rtn[rows], delta_v)
        return self.model.fly(self.response, self.fleet.take(rows), self.initial_rtn[rows], delta_v)

    def least_squares(self, goals_rtn: Array) -> Array:
        """Return the linear transfers of least squared size, without limits; none for NaN goals."""
        terminal, whiten, _ = self.terminal(np.arange(len(self.fleet)))
        need = whiten @ np.nan_to_num(goals_rtn - self._linear_coasts)[:, :, None]
        return np.asarray(np.einsum("nkra,nr->nka", terminal, need[:, :, 0]))

    def first_guess(self) -> Array:
        """Return commands to linearize about: none, unless coasting would stray far from the goal.

        The model's error grows with the square of the distance from the chief.
        """
        start, end, goal = (
            np.linalg.norm(states * self.to_metres, axis=1)
            for states in (self.initial_rtn, self._linear_coasts, self.goals_rtn)
        )
        strays = end > _STRAY * np.maximum(start, goal)
        if not strays.any():
            return np.zeros((len(self.fleet), len(self.open_steps), 3))
        return self.least_squares(np.where(strays[:, None], self.goals_rtn, np.nan))

    @property
    def _linear_coasts(self) -> Array:
        return np.asarray(self.initial_rtn @ self.response.transition[self.arrival_node].T)

    def effect(self, delta_v: Array) -> Array:
        """Return the linear change that commands make to the state at arrival."""
        gains = self.gains.transpose(0, 2, 1).reshape(-1, 6)
        return np.asarray(delta_v.reshape(len(delta_v), -1) @ gains)

    @property
    def accuracy_m(self) -> float:
        """The defect at which SCP stops correcting."""
        return min(1e-3, self.tolerance_m / 10)

    @property
    def arrival_node(self) -> int:
        return int(self.response.grid.edge_nodes[self.arrival])

    @cached_property
    def has_goal(self) -> Mask:
        return ~np.isnan(self.goals_rtn[:, 0])

    @cached_property
    def gains(self) -> Array:
        """How the state at arrival depends on each open step's velocity change."""
        return np.asarray(self.response.gains(self.arrival) * self.open_steps[:, None, None])

    @cached_property
    def time_scale_s(self) -> float:
        """About how far a velocity change of 1 m/s moves a deputy, in metres."""
        duration = float(self.response.grid.edges_s[self.arrival])
        return duration / max(1.0, duration * self.model.chief.mean_motion_rad_s)

    @cached_property
    def to_metres(self) -> Array:
        """Factors that make positions and velocities comparable."""
        return np.repeat([1.0, self.time_scale_s], 3)

    @cached_property
    def terminals(self) -> tuple[list[Terminal], Indices]:
        """The arrival condition for each set of thrust axes, and which one each deputy has."""
        _, first, kinds = np.unique(
            self.fleet.axes @ [1, 2, 4], return_index=True, return_inverse=True
        )
        terminals = [Terminal.of(self.gains, self.fleet.axes[row], self.to_metres) for row in first]
        return terminals, kinds

    def terminal(self, rows: Indices) -> tuple[Array, Array, Indices]:
        """Return the fields of `Terminal` stacked for some deputies."""
        terminals, kinds = self.terminals
        return (
            np.array([each.rows for each in terminals])[kinds[rows]],
            np.array([each.whiten for each in terminals])[kinds[rows]],
            np.array([each.rank for each in terminals])[kinds[rows]],
        )

    @cached_property
    def budgets_m_s(self) -> Array:
        # A hair is kept back, so that rounding cannot run a tank dry in flight.
        return rocket.delta_v_budget_m_s(self.fleet) * (1 - 1e-7)

    def propellant_shares(self, rows: Indices, spent_m_s: Array) -> tuple[Array, Array]:
        """Return the share of its propellant that each delta-v takes, and its slope per m/s.

        A deputy without a budget counts its whole mass. Rows run along the last axis.
        """
        mass, exhaust = self.fleet.mass_kg[rows], self.fleet.exhaust_m_s[rows]
        tank = np.minimum(self.fleet.propellant_kg[rows], mass)
        masses_per_tank = np.divide(mass, tank, np.zeros_like(mass), where=tank > 0)
        burnt = -np.expm1(-spent_m_s / exhaust)
        return burnt * masses_per_tank, (1 - burnt) / exhaust * masses_per_tank

    def step_sizes(self, rows: Indices, mass_kg: Array, thrust_n: Array) -> Array:
        """Return what a force gives one thruster in each step, from the mass at its start."""
        durations = self.response.grid.durations_s
        plain = thrust_n[rows, None] / mass_kg * np.where(durations > 0, durations, 1.0)
        exhaust = self.fleet.exhaust_m_s[rows, None]
        burnt = np.where(np.isfinite(plain), plain, 0) / exhaust
        # The logarithmic mean mass of a step in which only this thruster fires.
        burnt = np.clip(burnt, 1e-300, 1 - _LIGHTEST_SHARE)
        return np.asarray(plain * (-np.log1p(-burnt) / burnt))

    def caps(self, rows: Indices, delta_v: Array) -> Array:
        """Return each thruster's greatest velocity change in each step, given the others."""
        fleet = self.fleet.take(rows)
        if not fleet.per_axis.any():
            return self._caps(rows, rocket.masses_kg(fleet, delta_v)[:, :-1])
        # The other axes lighten the spacecraft during the step as well. This is the starting mass
        # with which the busiest thruster alone would see the same mean, so it is exact at the cap.
        alone = exprel(-fleet.peak(delta_v) / fleet.exhaust_m_s[:, None])
        return self._caps(rows, rocket.mean_masses_kg(fleet, delta_v) / alone)

    def generous_caps(self, rows: Indices, spent_m_s: Array | float = np.inf) -> Array:
        """Return caps that no plan can exceed which spends at most `spent_m_s`."""
        fleet, grid = self.fleet.take(rows), self.response.grid
        most = np.minimum(self.budgets_m_s[rows], spent_m_s)
        wet = np.isfinite(fleet.exhaust_m_s)
        most = np.where(wet, most, 0)
        lightest = fleet.mass_kg * np.maximum(np.exp(-most / fleet.exhaust_m_s), _LIGHTEST_SHARE)
        thrusters = np.where(fleet.per_axis, fleet.axes.sum(axis=1), 1)
        flow = np.minimum(fleet.max_thrust_n, 1e30) * thrusters / fleet.exhaust_m_s
        burning_s = np.cumsum(grid.durations_s * self.open_steps)
        burning_s = burning_s - grid.durations_s * self.open_steps / thrusters[:, None]
        mass = fleet.mass_kg[:, None] - flow[:, None] * burning_s
        return self._caps(rows, np.maximum(mass, lightest[:, None]))

    def _caps(self, rows: Indices, mass_kg: Array) -> Array:
        caps = self.step_sizes(rows, mass_kg, self.fleet.max_thrust_n)
        caps[:, self.response.grid.durations_s == 0] = self.max_impulse_m_s
        caps[:, ~self.open_steps] = 0
        caps[(self.budgets_m_s[rows] <= 0) | (self.fleet.max_thrust_n[rows] <= 0)] = 0
        return caps


def _check_size(problem: Reconfiguration, edges_s: Array, model: Model) -> None:
    nodes = len(edges_s) + edges_s[-1] * model.chief.perigee_rate_rad_s / NODE_SPACING_RAD
    paths = problem.deputy_count + len(problem.obstacles)
    field, value = "duration_s", problem.duration_s
    if problem.passive_safety_s:
        paths += problem.deputy_count * len(edges_s)
        field, value = "passive_safety_s", problem.passive_safety_s
    if nodes > MAX_NODES or paths * nodes > MAX_PATH_NODES:
        remedy = (
            f"planning would follow {paths:,} paths through {nodes:,.0f} points each, and the "
            f"limits are {MAX_NODES:,} each and {MAX_PATH_NODES:,} in all; "
            "use less time, or fewer steps or deputies"
        )
        raise InputError(field, value, remedy)
