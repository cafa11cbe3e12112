"""The one problem builder: the condensed convex program of a group of deputies.

The states are eliminated, so the variables are the velocity changes of each step and the sizes
that fuel is paid for. Each program has its own unit of velocity, which keeps it near order one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.program import Assembly, Solution
from guidance.convex.transfer import Transfer

# A breach of a half-space costs this many times the cheapest delta-v that would close it.
SLACK_PRICE = 1e3
# A limit this many times the expected size cannot bind, and would only spoil the scaling.
_HUGE = 1e4
# Under the balanced objective, the weight of everyone's fuel against the largest share.
_TIE_BREAK = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class Legs:
    """The deputies to solve for, with what the present round asks of each."""

    deputies: Indices
    programs: Indices
    """Which program each is in: ascending from zero."""
    need: Array
    """The change that thrust must make to the state at arrival; NaN if it is free."""
    caps: Array
    enabled: Mask
    """(legs, steps, 3): the components that may be nonzero."""
    floors: Array
    """(legs, steps, 3): a thruster must give at least this vector's length along it."""
    flown_m_s: Array
    """The delta-v of the last round, about which the propellant share is linearized."""
    soft_price: float | None


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Rows of the form: sum over both sides of gradient . dv[leg] >= bound, in metres.

    A side whose leg is -1 is not being solved for.
    """

    legs: Indices
    """(rows, 2)"""
    gradients: Array
    """(rows, 2, steps, 3)"""
    bounds: Array


@dataclass(frozen=True, eq=False)
class Answer:
    """NaN wherever the leg's program was not solved."""

    delta_v: Array
    arrival_duals: Array
    """Delta-v per unit of each leg's `need`."""
    half_space_duals: Array
    """Delta-v per metre."""
    slacks_m: Array


class Subproblems:
    """The programs of one round, and the way back from their solutions."""

    def __init__(self, transfer: Transfer, legs: Legs, half_spaces: HalfSpaces) -> None:
        self._transfer, self._legs, self._half_spaces = transfer, legs, half_spaces
        self._fleet = transfer.fleet.take(legs.deputies)
        self._assembly = Assembly(int(legs.programs[-1]) + 1)
        self._enabled = legs.enabled & (legs.caps > 0)[:, :, None]
        self._rows, self._whiten, self._rank = transfer.terminal(legs.deputies)
        self._goal = (self._whiten @ np.nan_to_num(legs.need)[:, :, None])[:, :, 0]
        self._choose_units()
        self._add_thrusters()
        self._add_arrival()
        self._add_half_spaces()
        self.programs = self._assembly.programs()

    def answer(self, solutions: Sequence[Solution]) -> Answer:
        x, z = self._assembly.gather(solutions)
        delta_v = np.zeros(self._enabled.shape)
        delta_v[self._enabled] = x[self._columns[self._enabled]]
        duals = np.zeros_like(self._goal)
        duals[self._arriving] = -z[self._arrival_rows]
        return Answer(
            delta_v * self._unit[:, None, None],
            (duals[:, None] @ self._whiten)[:, 0],
            z[self._half_space_rows] / self._reach,
            x[self._slacks] * self._reach * self._unit[self._half_spaces.legs.max(axis=1)],
        )

    def expression(self, leg: int, x: Any) -> Any:
        """Return a leg's velocity changes (steps, 3) in m/s, from its program's CVXPY variable."""
        program, enabled = self._legs.programs[leg], self._enabled[leg].ravel()
        columns = self._assembly.variable_places[self._columns[leg].ravel()[enabled]]
        columns -= sum(len(earlier.linear) for earlier in self.programs[:program])
        values = np.full(len(columns), self._unit[leg])
        pick = sparse.csr_array(
            (values, (np.flatnonzero(enabled), columns)), (len(enabled), x.size)
        )
        return (pick @ x).reshape((len(enabled) // 3, 3), order="C")

    def cost_unit(self, leg: int) -> float:
        """Return what 1 of the leg's program's cost is: in m/s, or for energy in m^2/s^3."""
        if self._transfer.objective == "energy":
            return float(2 * self._unit[leg] * self._expected[leg] / self._burning_s.sum())
        return float(self._unit[leg])

    def _choose_units(self) -> None:
        legs, walls, transfer = self._legs, self._half_spaces, self._transfer
        first_legs = np.searchsorted(legs.programs, np.arange(self._assembly.count))
        steps = max(int(transfer.open_steps.sum()), 1)
        expected = np.sqrt(steps * (self._goal**2).sum(axis=1))
        expected = np.maximum(expected, np.maximum(legs.flown_m_s, np.abs(legs.floors).max((1, 2))))
        usable = walls.gradients * self._enabled[walls.legs] * (walls.legs >= 0)[:, :, None, None]
        self._gradients = usable
        self._reach = np.sqrt((usable**2).sum(axis=3).max(axis=(1, 2)))
        self._reach = np.maximum(self._reach, 1e-3 * transfer.time_scale_s)
        np.maximum.at(expected, walls.legs.max(axis=1), walls.bounds / self._reach)
        expected = np.maximum(expected, transfer.accuracy_m / transfer.time_scale_s)
        expected = np.maximum.reduceat(expected, first_legs)
        largest_cap = np.maximum.reduceat(legs.caps.max(axis=1), first_legs)
        unit = np.where(largest_cap > 0, np.minimum(expected, largest_cap), expected)
        self._expected, self._unit = expected[legs.programs], unit[legs.programs]
        durations = transfer.response.grid.durations_s
        self._burning_s = np.where(durations > 0, durations, 1.0) * transfer.open_steps

    def _add_thrusters(self) -> None:
        """Add dv and, for each thruster in each step, a size >= |dv| that is limited and paid."""
        legs, build, objective = self._legs, self._assembly, self._transfer.objective
        huge = _HUGE * self._expected
        limited = legs.caps < huge[:, None]
        budgets = self._transfer.budgets_m_s[legs.deputies]
        apart = self._fleet.per_axis
        if objective == "energy":
            # With no limit on the norm, energy is a sum over the axes, and no cone is needed.
            is_free = ~(limited & (legs.caps > 0)).any(axis=1) & (budgets >= huge)
            apart = apart | (is_free & ~legs.floors.any(axis=(1, 2)))
        leg, step, _ = np.nonzero(self._enabled)
        place = (np.cumsum(self._enabled, axis=2) - 1)[self._enabled] * ~apart[leg]
        thruster = np.cumsum(place == 0) - 1
        owner, when = leg[place == 0], step[place == 0]
        programs, unit = legs.programs[owner], self._unit[owner]

        components = build.variables(legs.programs[leg])
        self._columns = np.zeros(self._enabled.shape, dtype=np.int64)
        self._columns[self._enabled] = components
        if objective == "energy":
            weight = self._burning_s.sum() / self._burning_s[when] * unit / self._expected[owner]
            sizes = build.variables(programs, quadratic=weight)
        else:
            sizes = build.variables(programs, _TIE_BREAK if objective == "balanced" else 1.0)

        width = np.bincount(thruster, minlength=len(owner))
        is_cone = width[thruster] > 1
        heads = np.zeros(len(owner), dtype=np.int64)
        heads[width > 1] = build.cones(programs[width > 1], width[width > 1] + 1)
        build.put(heads[width > 1], sizes[width > 1], -1.0)
        build.put((heads[thruster] + 1 + place)[is_cone], components[is_cone], -1.0)
        if not is_cone.all():
            for sign in (1.0, -1.0):
                rows = build.at_most(programs[width == 1], 0.0)
                build.put(rows, components[~is_cone], sign)
                build.put(rows, sizes[width == 1], -1.0)

        capped = limited[owner, when]
        caps = (legs.caps[owner, when] / unit)[capped]
        build.put(build.at_most(programs[capped], caps), sizes[capped], 1.0)
        if legs.floors.any():
            self._add_floors(components, thruster, programs, unit)
        if (budgets < huge).any():
            self._add_budgets(sizes, owner, np.where(budgets < huge, budgets, np.inf))
        if objective == "balanced":
            self._add_largest_share(sizes, owner)

    def _add_floors(
        self, components: Indices, thruster: Indices, programs: Indices, unit: Array
    ) -> None:
        floors = self._legs.floors[self._enabled]
        length = np.sqrt(np.bincount(thruster, floors**2))
        held, rows = length > 0, np.zeros(len(length), dtype=np.int64)
        rows[held] = self._assembly.at_most(programs[held], -(length / unit)[held])
        on = held[thruster]
        self._assembly.put(rows[thruster[on]], components[on], -floors[on] / length[thruster[on]])

    def _add_budgets(self, sizes: Indices, owner: Indices, budgets: Array) -> None:
        limited, rows = np.isfinite(budgets), np.zeros(len(budgets), dtype=np.int64)
        # Inside the budget by more than the solver's tolerance and the later polish.
        bounds = (budgets * (1 - 1e-5) / self._unit)[limited]
        rows[limited] = self._assembly.at_most(self._legs.programs[limited], bounds)
        self._assembly.put(rows[owner[limited[owner]]], sizes[limited[owner]], 1.0)

    def _add_largest_share(self, sizes: Indices, owner: Indices) -> None:
        """Minimize a level above every deputy's share of its propellant, which is linearized."""
        build, legs = self._assembly, self._legs
        share, slope = self._transfer.propellant_shares(legs.deputies, legs.flown_m_s)
        steepest = np.zeros(build.count)
        np.maximum.at(steepest, legs.programs, slope)
        scale = np.maximum(steepest, 1e-300)[legs.programs]
        offset = (share - slope * legs.flown_m_s) / (scale * self._unit)
        level = build.variables(np.arange(build.count), np.bincount(legs.programs).astype(float))
        rows = build.at_most(legs.programs, -offset)
        build.put(rows[owner], sizes, (slope / scale)[owner])
        build.put(rows, level[legs.programs], -1.0)

    def _add_arrival(self) -> None:
        legs, build = self._legs, self._assembly
        has_goal = ~np.isnan(legs.need[:, 0])
        self._arriving = (np.arange(6) < self._rank[:, None]) & has_goal[:, None]
        leg, row = np.nonzero(self._arriving)
        rows = build.equal(legs.programs[leg], self._goal[leg, row] / self._unit[leg])
        self._arrival_rows = rows
        values = self._rows[leg, :, row] * self._enabled[leg]
        build.put(rows[:, None, None], self._columns[leg], values)
        if legs.soft_price is None:
            return
        # A miss in each component of the state, in units that make a metre cost 1 / time scale.
        per_miss = self._whiten * (self._transfer.time_scale_s / self._transfer.to_metres)
        for sign in (1.0, -1.0):
            misses = np.zeros((len(has_goal), 6), dtype=np.int64)
            owners = np.repeat(legs.programs[has_goal], 6)
            misses[has_goal] = build.nonnegative(owners, legs.soft_price).reshape(-1, 6)
            build.put(rows[:, None], misses[leg], sign * per_miss[leg, row])

    def _add_half_spaces(self) -> None:
        walls, build = self._half_spaces, self._assembly
        leg = walls.legs.max(axis=1)
        programs = self._legs.programs[leg]
        rows = build.at_most(programs, -walls.bounds / (self._reach * self._unit[leg]))
        values = -self._gradients / self._reach[:, None, None, None]
        build.put(rows[:, None, None, None], self._columns[walls.legs], values)
        self._half_space_rows, self._slacks = rows, build.nonnegative(programs, SLACK_PRICE)
        build.put(rows, self._slacks, -1.0)
