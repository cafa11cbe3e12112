"""The condensed convex subproblem of some deputies, about a reference trajectory.

The states are eliminated, so the variables are the commands u and the sizes s >= |u| that fuel is
paid for. Every variable and row is in m/s. Each program is then divided by a unit of its own,
which keeps it near order one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from dynamics.arrays import Array, Indices, Mask, lengths
from guidance.convex.program import Assembly, Batch, Solution
from guidance.scp.cuts import Cuts
from guidance.scp.interpolation import split_at_step
from guidance.scp.iterate import Iterate

# A limit this many times the expected size cannot bind, and would only spoil the scaling.
_HUGE = 1e4
_STIFFEST = 10.0

Addition = Callable[[Indices, Any], tuple[list[Any], Any]]
"""Takes one program's members and its CVXPY variable; gives more constraints, and a cost."""
# Past this many rows for each deputy, state variables make a smaller program than dense rows do.
_MOST_DENSE_ROWS = 24


@dataclass(frozen=True, eq=False)
class PlacedCuts:
    """Where some cuts of a table went in the assembly."""

    cuts: Cuts
    which: Indices
    members: Indices
    rows: Indices
    slacks: Indices
    reaches_s: Array
    """The metres of each cut in one m/s of its row."""


@dataclass(frozen=True, eq=False)
class Answer:
    """A row for each member; NaN wherever its program was not solved."""

    delta_v: Array
    duals: Array
    """Delta-v per unit of terminal residual."""
    cut_duals: list[Array]
    cut_slacks_m: list[Array]
    """These two follow `Subproblem.placed`."""


class Subproblem:
    """Independent programs, built in one vectorized pass. Each deputy in them is a member.

    The order is: constraints add their rows, `add_cost`, actuators add theirs, and `finish`.
    """

    def __init__(
        self,
        reference: Iterate,
        deputies: Indices,
        programs: Indices,
        miss_weight: float | None,
        pattern: tuple[Mask, Array] | None = None,
    ) -> None:
        """`programs` numbers each member's program, ascending from zero.

        With a `pattern` of enabled components and floors for each member, the members are
        copies of one deputy.
        """
        transfer = reference.transfer
        self.reference, self.transfer, self.settings = reference, transfer, reference.settings
        self.deputies, self.programs, self._are_copies = deputies, programs, pattern is not None
        self.fleet = transfer.fleet_of(deputies)
        self.assembly = Assembly(int(programs[-1]) + 1)
        self.bounds_m_s, flown = reference.bounds_m_s.take(deputies, 0), reference.delta_v[deputies]
        self.spent_m_s = self._effort_m_s = self.fleet.effort(flown).sum(axis=1)
        if flown.shape[2] > 3:
            self._effort_m_s = self.spent_m_s + flown[:, :, 3:].sum(axis=(1, 2))
        floors = None if transfer.floors is None else transfer.floors[deputies]
        enabled, self.floors = pattern or (transfer.enabled.take(deputies, 0), floors)
        self.enabled = enabled.copy()
        self.enabled[:, :, :3] &= (self.bounds_m_s > 0)[:, :, None]
        self.commands = np.zeros(self.enabled.shape, dtype=np.int64)
        """The variable of each enabled component, (members, steps, inputs)."""
        member = self.enabled.nonzero()[0]
        weights = self._proximal_weights()[member]
        pull = -weights * flown[self.enabled]
        self.commands[self.enabled] = self.assembly.variables(programs[member], pull, weights)
        self.placed: list[PlacedCuts] = []
        self.additions: list[Addition] = []
        self._expected = np.maximum(self._effort_m_s, transfer.accuracy_m / transfer.time_scale_s)
        if self.floors is not None:
            self.expect(np.arange(len(deputies)), np.abs(self.floors).max(axis=(1, 2)))
        self._add_terminal(flown, miss_weight)

    def members_of(self, owners: Indices) -> tuple[Indices, Indices]:
        """Return the rows of `owners` that hold a member, and those rows as members, or -1."""
        member_of = np.full(len(self.transfer.fleet) + 1, -1)
        member_of[self.deputies] = np.arange(len(self.deputies))
        members = member_of[owners]
        which = (members.max(axis=1) >= 0).nonzero()[0]
        members = members.take(which, 0)
        if not self._are_copies:
            return which, members
        copy, row = np.indices((len(self.deputies), len(which))).reshape(2, -1)
        return which[row], np.where(members[row] >= 0, copy[:, None], -1)

    def expect(self, members: Indices, delta_v_m_s: Array | float) -> None:
        """Say that these members will spend about this much, so that the unit suits it."""
        np.maximum.at(self._expected, members, delta_v_m_s)

    def carry(self, members: Indices, edges: Indices, maps: Array, free: Array) -> Indices:
        """Add the variables z[e] = free[e] + maps[e] c[e] at ascending edges, (members, edges, 6).

        c[e] is the sum of inputs[k] u[k] over the steps before edge e, so maps[e] is some measure
        of the state times the transition matrix. Each z is tied to the one before, which keeps
        the program sparse however many there are. The members must share one linearization.
        """
        linearization, build = self.reference.linearization, self.assembly
        inputs = linearization.responses[linearization.kinds[self.deputies[members[0]]]].inputs
        onward = maps[1:] @ np.linalg.inv(maps[:-1])
        known = free.copy()
        known[:, 1:] -= (onward @ free[:, :-1, :, None])[..., 0]
        each = np.repeat(self.programs[members], known[0].size)
        states = build.variables(each).reshape(known.shape)
        rows = build.equal(each, known.ravel()).reshape(known.shape)
        build.put(rows, states, 1.0)
        build.put(rows[:, 1:, :, None], states[:, :-1, None], -onward)
        last = int(edges[-1])
        acts_on = np.searchsorted(edges, np.arange(last), "right")
        effects = maps[acts_on] @ inputs[:last] * self.enabled[members, :last, None]
        build.put(rows[:, acts_on, :, None], self.commands[members, :last, None], -effects)
        return states

    def add_cost(self) -> None:
        """Add each thruster's size in each step, its bounds, and the objective on the sizes."""
        build, objective = self.assembly, self.transfer.objective
        firsts = self.programs.searchsorted(np.arange(build.count))
        expected = np.maximum.reduceat(self._expected, firsts)
        largest = np.maximum.reduceat(self.bounds_m_s.max(axis=1), firsts)
        self._units = np.where(largest > 0, np.minimum(expected, largest), expected)
        self._expected = expected[self.programs]
        limited = self.can_bind(self.bounds_m_s)
        apart = self.fleet.per_axis
        if objective == "energy":
            # With no limit on the norm, energy is a sum over the axes, and no cone is needed.
            is_free = ~(limited & (self.bounds_m_s > 0)).any(axis=1)
            is_free &= ~self.can_bind(self.transfer.budgets_m_s[self.deputies, None])[:, 0]
            has_floor = self.floors is not None and self.floors.any(axis=(1, 2))
            apart = apart | (is_free & np.logical_not(has_floor))
        thrusts = self.enabled[:, :, :3]
        member, step, _ = thrusts.nonzero()
        leads = (thrusts.cumsum(axis=2) == 1)[thrusts] | apart[member]
        thruster, components = leads.cumsum() - 1, self.commands[:, :, :3][thrusts]
        self.size_members, step = member[leads], step[leads]
        programs = self.programs[self.size_members]
        surcharges: Array | float = 0.0
        if self.transfer.surcharges is not None:
            surcharges = self.transfer.surcharges[self.deputies, :, :3][thrusts][leads]
        if objective == "energy":
            weights = self._burning_s.sum() / self._burning_s[step] / expected[programs]
            self.sizes = build.variables(programs, surcharges, weights)
        else:
            weight = self.settings.total_fuel_weight if objective == "balanced" else 1.0
            self.sizes = build.variables(programs, weight + surcharges)
        build.norm_epigraph(programs, self.sizes, components, thruster)
        places = self.size_members * limited.shape[1] + step
        capped = limited.take(places)
        bounds = self.bounds_m_s.take(places[capped])
        build.put(build.at_most(programs[capped], bounds), self.sizes[capped], 1.0)
        if self.floors is not None:
            self._add_floors(self.floors[:, :, :3][thrusts], components, thruster, programs)
        if objective == "balanced":
            self._add_largest_share()

    def can_bind(self, limits_m_s: Array) -> Mask:
        """Return which limits (members, ...) are small enough to be worth a row."""
        return np.asarray(limits_m_s < _HUGE * self._expected[:, None])

    def finish(self) -> Batch:
        self._programs = self.assembly.programs(self._units)
        return self._programs

    def answer(self, solutions: Sequence[Solution]) -> Answer:
        x, z = self.assembly.gather(solutions)
        delta_v = np.zeros(self.enabled.shape)
        delta_v[self.enabled] = x[self.commands[self.enabled]]
        duals = np.zeros(self._is_arriving.shape)
        duals[self._is_arriving] = -z[self._terminal_rows]
        return Answer(
            delta_v,
            (duals[:, None] @ self._whiten)[:, 0],
            [z[each.rows] / each.reaches_s for each in self.placed],
            [x[each.slacks] * each.reaches_s for each in self.placed],
        )

    def expression(self, member: int, x: Any) -> Any:
        """Return a member's commands (steps, inputs) in m/s, from its program's CVXPY variable."""
        program, enabled = self.programs[member], self.enabled[member].ravel()
        columns = self.assembly.variable_places[self.commands[member].ravel()[enabled]]
        columns -= self._programs.lefts[program]
        entries = np.full(len(columns), self._units[program]), (np.flatnonzero(enabled), columns)
        pick = scipy.sparse.csr_array(entries, (len(enabled), x.size))
        return (pick @ x).reshape(self.enabled.shape[1:], order="C")

    def unit_m_s(self, member: int) -> float:
        """Return what 1 of a variable of the member's program is."""
        return float(self._units[self.programs[member]])

    def cost_unit(self, member: int) -> float:
        """Return what 1 of the member's program's cost is: in m/s, or for energy in m^2/s^3."""
        unit = self._units[self.programs[member]]
        if self.transfer.objective == "energy":
            return float(2 * unit * self._expected[member] / self._burning_s.sum())
        return float(unit)

    @property
    def _burning_s(self) -> Array:
        return self.transfer.grid.burning_s * self.transfer.open_steps

    def _proximal_weights(self) -> Array:
        """Return w of the trust region's penalty w |u - u_ref|^2 / 2, which is mostly zero.

        Far from the chief, the optimum can lie between two linear ones that lead to each other.
        """
        reference, rows, settings = self.reference, self.deputies, self.settings
        if not np.count_nonzero(reference.linearization.own):
            return np.zeros(len(rows))
        late = np.minimum(reference.setbacks, reference.solves)[rows] - settings.free_solves
        cycles = reference.linearization.own[rows] & (late >= 0) & (self._effort_m_s > 0)
        cycles &= self.transfer.objective != "energy"
        weights = np.minimum(settings.proximal_weight * 4.0 ** np.minimum(late, 20), _STIFFEST)
        return np.asarray(np.divide(weights, self._effort_m_s, 0 * weights, where=cycles))

    def _add_terminal(self, flown: Array, miss_weight: float | None) -> None:
        """Add W G u = W (r + G u_ref). With a weight, each component may miss at that price."""
        reference, rows, build = self.reference, self.deputies, self.assembly
        linearization, has_goal = reference.linearization, self.transfer.has_goal[rows]
        needed = reference.residuals(rows) + linearization.effect(rows, flown)
        self._whiten = whiten = linearization.stacked("whiten", rows)
        goal = np.vecdot(whiten, needed[:, None]) * has_goal[:, None]
        spread = max(self.transfer.open_count, 1) ** 0.5
        self._expected = np.maximum(self._expected, spread * lengths(goal))
        self._is_arriving = whiten.any(axis=2) & has_goal[:, None]
        member, row = self._is_arriving.nonzero()
        self._terminal_rows = equal = build.equal(self.programs[member], goal[self._is_arriving])
        values = linearization.stacked("rows", rows)[member, :, row] * self.enabled.take(member, 0)
        build.put(equal[:, None, None], self.commands.take(member, 0), values)
        if miss_weight is None:
            return
        # A miss of one metre in any component counts as 1 / tau m/s.
        per_miss = whiten * (self.transfer.time_scale_s / self.transfer.to_metres)
        for sign in (1.0, -1.0):
            misses = np.zeros((len(rows), 6), dtype=np.int64)
            owners = np.repeat(self.programs[has_goal], 6)
            misses[has_goal] = build.nonnegative(owners, miss_weight).reshape(-1, 6)
            build.put(equal[:, None], misses[member], sign * per_miss[member, row])

    def _add_floors(
        self, floors: Array, components: Indices, thruster: Indices, programs: Indices
    ) -> None:
        length = np.sqrt(np.bincount(thruster, floors**2))
        held, rows = length > 0, np.zeros(len(length), dtype=np.int64)
        rows[held] = self.assembly.at_most(programs[held], -length[held])
        on = held[thruster]
        self.assembly.put(rows[thruster[on]], components[on], -floors[on] / length[thruster[on]])

    def _add_largest_share(self) -> None:
        """Minimize a level above every deputy's share of its propellant, which is linearized."""
        build, programs = self.assembly, self.programs
        share, slope = self.transfer.propellant_shares(self.deputies, self.spent_m_s)
        steepest = np.zeros(build.count)
        np.maximum.at(steepest, programs, slope)
        scale = np.maximum(steepest, 1e-300)[programs]
        level = build.nonnegative(np.arange(build.count), np.bincount(programs).astype(float))
        rows = build.at_most(programs, (slope * self.spent_m_s - share) / scale)
        build.put(rows[self.size_members], self.sizes, (slope / scale)[self.size_members])
        build.put(rows, level[programs], -1.0)


def add_cuts(program: Subproblem, table: Cuts) -> None:
    """Add the cuts that act on the program's members, each with a penalized slack.

    A cut is divided by its reach: the most metres that 1 m/s in any one step moves it. Its slack
    is then the least delta-v that would close the breach.
    """
    which, sides = program.members_of(table.owners)
    if not len(which):
        return
    cuts, members, build = table.take(which), sides.max(axis=1), program.assembly
    weights = np.concatenate([cuts.normals[:, None], cuts.matrices], axis=1)
    values = np.concatenate([(cuts.values - cuts.back_offs_m)[:, None], cuts.offsets], axis=1)
    terms = _on_states if _suits_states(program, cuts, members) else _on_commands
    columns, slopes, flown, reaches = terms(program, cuts, sides, weights)
    bounds = (values - flown) / reaches[:, None]
    program.expect(members, lengths(bounds[:, 1:]) - bounds[:, 0])
    programs, width = program.programs[members], values.shape[1]
    if width == 1:
        heads = build.at_most(programs, bounds[:, 0])
    else:
        heads = build.cones(programs, np.full(len(cuts), width), bounds.ravel())
    rows = heads[:, None] + np.arange(width)
    build.put(rows[:, :, None], columns[:, None], slopes / -reaches[:, None, None])
    settings, tau = program.settings, program.transfer.time_scale_s
    prices = settings.cut_weight + settings.breach_weight / tau * reaches
    slacks = build.nonnegative(programs, prices)
    build.put(heads, slacks, -1.0)
    program.placed.append(PlacedCuts(table, which, members, heads, slacks, reaches))


def _suits_states(program: Subproblem, cuts: Cuts, members: Indices) -> bool:
    """Return whether the cuts are many, and each on one deputy that does not fail."""
    rows = len(cuts) * (1 + cuts.offsets.shape[1])
    return bool(
        rows > _MOST_DENSE_ROWS
        and (cuts.owners[:, 1] < 0).all()
        and (cuts.cutoffs[:, 0] >= len(program.transfer.open_steps)).all()
        and rows > _MOST_DENSE_ROWS * len(np.unique(members))
    )


# Each function below writes the weighted states as slopes . (variables - their reference values).
# It returns the variables (cuts, n), the slopes (cuts, rows, n), slopes . reference, and the reach.


def _on_commands(
    program: Subproblem, cuts: Cuts, sides: Indices, weights: Array
) -> tuple[Indices, Array, Array, Array]:
    reference, shape = program.reference, (len(cuts), 1, -1)
    gradients = cuts.gradients(reference, weights, sides >= 0)
    slopes = gradients.reshape(*weights.shape[:2], -1)
    flown = np.vecdot(slopes, reference.delta_v.take(cuts.owners, 0).reshape(shape))
    slopes *= program.enabled.take(sides, 0).reshape(shape)
    reaches = lengths(slopes.reshape(len(cuts), -1, gradients.shape[-1])).max(axis=1)
    least = 1e-3 * program.transfer.time_scale_s
    columns = program.commands.take(sides, 0).reshape(len(cuts), -1)
    return columns, slopes, flown, np.maximum(reaches, least)


def _on_states(
    program: Subproblem, cuts: Cuts, sides: Indices, weights: Array
) -> tuple[Indices, Array, Array, Array]:
    """The variables are the change of state at the start of the cut's step, and that command."""
    reference, transfer = program.reference, program.transfer
    tau, grid, linearization = transfer.time_scale_s, transfer.grid, reference.linearization
    columns = np.zeros((len(cuts), 6 + program.enabled.shape[-1]), dtype=np.int64)
    slopes, flown = np.zeros((*weights.shape[:2], columns.shape[1])), np.zeros(weights.shape[:2])
    for member in np.unique(sides[:, 0]).tolist():
        at, deputy = np.flatnonzero(sides[:, 0] == member), program.deputies[member]
        response, delta_v = linearization.responses[linearization.kinds[deputy]], reference.delta_v
        carried, partial = split_at_step(response, cuts.intervals[at], cuts.shares[at], weights[at])
        step = grid.interval_steps[cuts.intervals[at]]
        edges, place = np.unique(step, return_inverse=True)
        maps = (transfer.to_metres / tau)[:, None] * response.transition[grid.edge_nodes[edges]]
        pushes = response.inputs @ delta_v[deputy, :, :, None]
        free = -(maps @ (np.cumsum(pushes, axis=0) - pushes)[edges])[None, :, :, 0]
        states = program.carry(np.array([member]), edges, maps, free)[0]
        columns[at] = np.hstack([states[place], program.commands[member, step]])
        slopes[at, :, :6] = carried @ np.linalg.inv(maps)[place]
        slopes[at, :, 6:] = partial * program.enabled[member, step, None]
        flown[at] = (partial @ delta_v[deputy, step, :, None])[:, :, 0]
    return columns, slopes, flown, np.full(len(cuts), tau)
