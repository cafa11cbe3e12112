"""The planners' convex program, with a limit on the thrust's step and a tolerance to hold.

The errors at the held edges are variables, each tied to the one before, so the program stays
sparse however long the hold is. Every condition on the state is soft: there is always a command.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.control.mpc.fuel.horizon import Hold, Horizon
from guidance.convex.builder import SLACK_PRICE, HalfSpaces, Legs, Subproblems

# What a metre costs, in multiples of the delta-v that moves a deputy by a metre. The prices of
# leaving the tolerance are above what staying inside costs, and below that of a close approach.
_WORST_PRICE, _PRICE_PER_RADIAN = 300.0, 10.0
# This is too little to burn for, so it only chooses the most central of the cheapest plans.
_CENTRING_PRICE = 0.3
# This is enough, so that a plan leaves no drift for the flight after it to undo.
_LAST_CENTRING_PRICE = 3.0


@dataclass(frozen=True, eq=False)
class Linearization:
    """What a program needs to know of the draft, for its legs."""

    free_m: Array
    """The held errors with no thrust, of the legs with slots."""
    newtons: Array
    """The force for each m/s in each block."""
    hopeless: Mask
    """Who will miss by far, and so should end the miss soon rather than shave its peak."""


class HoldingPrograms(Subproblems):
    def __init__(
        self, horizon: Horizon, legs: Legs, half_spaces: HalfSpaces, about: Linearization
    ) -> None:
        self._horizon, self._about = horizon, about
        super().__init__(horizon, legs, half_spaces)

    def _add_arrival(self) -> None:
        horizon = self._horizon
        if horizon.ends_on_goals:
            super()._add_arrival()
        else:
            self._arriving = np.zeros(self._goal.shape, dtype=bool)
            self._arrival_rows = np.empty(0, dtype=np.int64)
        if np.isfinite(horizon.max_thrust_step_n):
            self._add_step_limit()
        if horizon.hold and len(self._about.free_m):
            self._add_hold(horizon.hold)

    def _add_half_spaces(self) -> None:
        """Add a price by the metre to each breach, so that no tolerance is held at its cost."""
        super()._add_half_spaces()
        build, programs = self._assembly, self._legs.programs[self._half_spaces.legs.max(axis=1)]
        price = SLACK_PRICE * self._reach / self._horizon.time_scale_s
        rows = build.equal(programs, 0.0)
        build.put(rows, build.variables(programs, price), 1.0)
        build.put(rows, self._slacks, -1.0)

    def _add_step_limit(self) -> None:
        """Between blocks, the mean forces differ by at most a ramp from middle to middle."""
        horizon, legs, build = self._horizon, self._legs, self._assembly
        blocks = horizon.arrival
        lengths = np.where(horizon.open_steps[:blocks], np.diff(horizon.edges), 1)
        room_n = horizon.max_thrust_step_n * (lengths + np.append(1, lengths[:-1])) / 2
        now = self._enabled[:, :blocks]
        before = np.concatenate([np.zeros_like(now[:, :1]), now[:, :-1]], axis=1)
        can_bind = room_n < 2 * self._fleet.max_thrust_n[:, None]
        leg, block, axis = np.nonzero((now | before) & can_bind[:, :, None])
        scale = self._unit[leg] / room_n[block]
        last = horizon.last_thrust_n[legs.deputies[leg], axis] * (block == 0) / room_n[block]
        for sign in (1.0, -1.0):
            rows = build.at_most(legs.programs[leg], 1 + sign * last)
            for back, used in ((0, now), (1, before)):
                values = sign * (-1) ** back * scale * self._about.newtons[leg, block - back]
                columns = self._columns[leg, block - back, axis]
                build.put(rows, columns, values * used[leg, block, axis])

    def _add_hold(self, hold: Hold) -> None:
        horizon, build = self._horizon, self._assembly
        leg = np.flatnonzero(horizon.has_goal[self._legs.deputies])
        programs = self._legs.programs[leg]
        errors = self._add_errors(hold, leg)
        # The cost of an error of one tolerance, at a price of one.
        cost = horizon.tolerance_m / (horizon.time_scale_s * self._unit[leg])
        radians = horizon.response.grid.durations_s[hold.first_edge - 1 : horizon.arrival]
        prices = _PRICE_PER_RADIAN * np.minimum(radians / horizon.time_scale_s, 1)
        each = np.repeat(programs, len(prices))
        excess = build.nonnegative(each, np.outer(cost, prices).ravel())
        self._bound(hold, each, errors.reshape(-1, 6), np.tile(hold.shares, len(leg)), excess)
        # The next edge is spared the high price: it would answer noise with large burns.
        later = excess.reshape(len(leg), -1)[:, int(hold.first_edge == 1) :]
        rows = build.at_most(np.repeat(programs, later.shape[1]), 0.0).reshape(later.shape)
        build.put(rows, later, 1.0)
        price = np.where(self._about.hopeless[leg], 1.0, _WORST_PRICE)
        build.put(rows, build.nonnegative(programs, cost * price)[:, None], -1.0)
        self._add_centring(hold, programs, errors, cost)

    def _add_centring(self, hold: Hold, programs: Indices, errors: Indices, cost: Array) -> None:
        """Price the mean error of each orbit."""
        build, orbits = self._assembly, len(hold.orbit_means)
        prices = np.full(orbits, _CENTRING_PRICE / max(orbits, 1))
        prices[:1] += _LAST_CENTRING_PRICE * hold.goes_on
        each = np.repeat(programs, 6 * orbits)
        rows = build.equal(each, 0.0)
        orbit, edge = np.nonzero(hold.orbit_means)
        by_edge = rows.reshape(len(programs), orbits, 6)[:, orbit]
        build.put(by_edge, errors[:, edge], hold.orbit_means[orbit, edge, None])
        for sign in (1.0, -1.0):
            build.put(rows, build.nonnegative(each, np.repeat(np.outer(cost, prices), 6)), sign)

    def _add_errors(self, hold: Hold, leg: Indices) -> Indices:
        """Add the errors in units of the tolerance, and the dynamics that link them."""
        horizon, build, first = self._horizon, self._assembly, hold.first_edge
        gains, inputs = horizon.held_gains, horizon.response.inputs
        onward = gains[1:] @ np.linalg.inv(gains[:-1])
        known = self._about.free_m / horizon.tolerance_m
        known[:, 1:] -= (onward @ known[:, :-1, :, None])[..., 0]
        each = np.repeat(self._legs.programs[leg], known[0].size)
        errors = build.variables(each).reshape(known.shape)
        rows = build.equal(each, known.ravel()).reshape(known.shape)
        build.put(rows, errors, 1.0)
        build.put(rows[:, 1:, :, None], errors[:, :-1, None], -onward)
        # Commands before the first held edge all act on it, and each later one on the next edge.
        acts_on = np.maximum(np.arange(horizon.arrival) - (first - 1), 0)
        effects = gains[acts_on] @ inputs[: horizon.arrival]
        scale = self._unit[leg, None, None] / horizon.tolerance_m
        usable = (self._enabled[leg] * scale)[:, : horizon.arrival, None]
        columns = self._columns[leg, : horizon.arrival, None]
        build.put(rows[:, acts_on, :, None], columns, -effects * usable)
        return errors

    def _bound(
        self, hold: Hold, programs: Indices, errors: Indices, bounds: Array, excess: Indices
    ) -> None:
        """Keep each row of errors within its bound plus its excess."""
        build = self._assembly
        if hold.stations.elements is None:
            heads = np.column_stack([bounds, np.zeros((len(bounds), 3))]).ravel()
            rows = build.cones(programs, np.full(len(programs), 4), heads)
            build.put(rows, excess, -1.0)
            build.put(rows[:, None] + np.arange(1, 4), errors[:, :3], -1.0)
            return
        for sign in (1.0, -1.0):
            rows = build.at_most(np.repeat(programs, 6), np.repeat(bounds, 6)).reshape(-1, 6)
            build.put(rows, errors, sign)
            build.put(rows, excess[:, None], -1.0)
