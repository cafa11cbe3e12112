"""One thruster that is fixed to the body, which can turn only so fast.

About a reference, each step gets a direction and a cone about it. The directions keep the limit.
The reference's burns have theirs first, largest first, and then the idle steps point as near the
primer vector as they can, since that is where a new burn would pay. Each cone is half as wide as
the room to its neighbours, so any commands in the cones keep the limit exactly. But burns that are
at the limit cannot turn at all. So in a deputy's first solves its burns get wider cones, as a trust
region, and the limit between them is linearized.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.spacecraft import Fleet
from guidance.actuators.slew.pointing import angles_rad, pointing, unit
from guidance.records.commands import BurnHistory, Commands
from guidance.records.figures import Margin
from guidance.records.trajectory import FlownPath
from guidance.scp.actuator import Actuator, Situation
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows
from guidance.scp.subproblem import Subproblem
from guidance.scp.transfer import Transfer

# A thruster that cannot come this near the direction asked for waits, while the body turns.
_USEFUL_RAD = math.radians(45)
_ROUNDING_RAD = 1e-8
# Plans turn a hair slower than the limit, so that rounding never has a command cut.
_INSIDE = 1 - 1e-6
# A command under this share of the largest has no say in the directions.
_BURN_SHARE = 1e-3
_NARROWEST_RAD = 1e-4
_WIDEST_RAD = math.radians(70)
_SHRINK, _FREE_SOLVES, _PROGRESS = 0.6, 2, 0.9


def clock_rad(transfer: Transfer, deputy: int, last_burns: Array) -> Array:
    """Return the slew rate times the middle time of the last burn so far, and of each step.

    A pulse may lie anywhere among its steps, so with pulses only closed steps are time to turn.
    """
    edges = transfer.grid.edges_s
    middles = np.append(last_burns[deputy, 3] - transfer.start_s, (edges[1:] + edges[:-1]) / 2)
    if transfer.modulation is not None:
        middles[1:] = np.cumsum(np.diff(edges) * ~transfer.enabled[deputy, :, :3].any(axis=1))
    return np.asarray(transfer.fleet.max_slew_rad_s[deputy] * _INSIDE * middles)


def _can_bind(transfer: Transfer) -> Mask:
    """Return who cannot make a half turn from one command to the next."""
    rates = transfer.fleet.max_slew_rad_s
    if transfer.modulation is not None:
        return np.isfinite(rates)
    return np.asarray(rates * transfer.grid.durations_s.min() < math.pi)


def directions_of(
    transfer: Transfer, deputy: int, last_burns: Array, burns: Array, idle: Array | None = None
) -> Array:
    """Return directions that keep the limit: of the last burn before the transfer, then each step.

    Without `idle` (steps, 3), for which they would aim, steps that have no burn get zero.
    """
    sizes = np.linalg.norm(burns, axis=1)
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    wanted = unit(burns)
    if idle is not None:
        rest = np.flatnonzero((sizes == 0) & transfer.enabled[deputy, :, :3].any(axis=1))
        wanted[rest] = unit(idle[rest])
        rest = rest[np.argsort(-np.linalg.norm(idle[rest], axis=1), kind="stable")]
        order = np.append(order, rest)
    last = last_burns[deputy, :3]
    clock = clock_rad(transfer, deputy, last_burns)
    axes = transfer.fleet.axes[deputy]
    return pointing(np.vstack([last, wanted]), np.append(0, order + 1), clock, axes)


@dataclass(frozen=True, eq=False, kw_only=True)
class SlewRows(Rows):
    """Each array has a row for each deputy."""

    last_burns: Array
    """As in `BurnHistory`."""
    explored: Indices
    """How many solves have explored. From `exploring_solves` on, they are exact."""
    solves: Indices
    spent_m_s: Array
    misses_m: Array
    modulation: object
    """These four are the reference's."""

    @classmethod
    def about(
        cls, reference: Iterate, last_burns: Array, previous: "SlewRows | None"
    ) -> "SlewRows":
        """A deputy is stale from its first breach or solve, until it has had an exact solve."""
        transfer, settings = reference.transfer, reference.settings
        spent, misses, most = reference.spent_m_s, reference.misses_m, settings.exploring_solves
        is_limited = _can_bind(transfer)
        if previous is None or previous.modulation is not transfer.modulation:
            explored, stale = np.zeros_like(reference.solves), np.zeros_like(is_limited)
            for row in np.flatnonzero(is_limited).tolist():
                burns = reference.delta_v[row, :, :3]
                turned = directions_of(transfer, row, last_burns, burns)[1:] - unit(burns)
                stale[row] = np.abs(turned).max() > 1e-9
        else:
            was_solved, was_exact = reference.solves > previous.solves, previous.explored >= most
            is_settled = np.abs(spent - previous.spent_m_s) <= settings.saving_share * spent
            explored = np.where(is_settled & ~reference.unconverged, most, previous.explored + 1)
            # One who falls short goes on exploring, for as long as that brings it nearer.
            is_nearer = misses < _PROGRESS * previous.misses_m
            retries = reference.has_shortfall & (is_nearer | was_exact & (reference.shortfalls < 3))
            retries &= reference.solves < settings.max_solves - most
            explored = np.where(retries, np.minimum(previous.explored, most // 2), explored)
            explored = np.where(was_solved, explored, previous.explored)
            stale = np.where(was_solved, is_limited & (retries | ~was_exact), previous.stale)
        solves = reference.solves.copy()
        return cls(
            stale=stale,
            last_burns=last_burns,
            explored=explored,
            solves=solves,
            spent_m_s=spent,
            misses_m=misses,
            modulation=transfer.modulation,
        )

    def add_to(self, program: Subproblem) -> None:
        for member in np.flatnonzero(_can_bind(program.transfer)[program.deputies]).tolist():
            _Cones(program, member, self).add()


class _Cones:
    """One member's rows. Place 0 is the last burn so far, and step k is place k + 1."""

    def __init__(self, program: Subproblem, member: int, rows: SlewRows) -> None:
        reference = program.reference
        row = int(program.deputies[member])
        self._build = program.assembly
        self._number = program.programs[member]
        self._explored = int(rows.explored[row])
        self._settings = program.settings
        self._enabled = np.pad(program.enabled[member, :, :3], ((1, 0), (0, 0)))
        self._commands = np.pad(program.commands[member, :, :3], ((1, 0), (0, 0)))
        burns = reference.delta_v[row, :, :3]
        linear = reference.linearization
        sizes = np.linalg.norm(burns, axis=1)
        is_burn = (sizes > _BURN_SHARE * sizes.max()) & self._enabled[1:].any(axis=1)
        primer = reference.duals[row] @ linear.terminals[linear.kinds[row]].gains[:, :, :3]
        primer *= self._enabled[1:]
        self._has_primer = bool(primer.any())
        self._clock = clock_rad(program.transfer, row, rows.last_burns)
        self._directions = directions_of(
            program.transfer, row, rows.last_burns, burns * is_burn[:, None], primer
        )
        self._is_aimed: Mask = np.asarray(self._directions.any(axis=1))
        self._sizes = np.append(sizes.max() + 1e-300, sizes)
        self._burns = np.flatnonzero(np.append(True, is_burn) & self._is_aimed)
        # The second tangent is the missing axis if there is one, which leaves it no row.
        spare = np.eye(3)[
            (np.abs(self._directions) + 2 * program.fleet.axes[member]).argmin(axis=1)
        ]
        first = unit(np.cross(self._directions, spare))
        self._tangents = np.stack([first, np.cross(self._directions, first)], axis=1)

    def add(self) -> None:
        widths = self._exact_widths_rad()
        is_bound = self._enabled.any(axis=1)
        if self._explored < self._settings.exploring_solves:
            trust = math.radians(self._settings.slew_trust_deg) * _SHRINK**self._explored
            widths[self._burns] = np.maximum(widths[self._burns], trust)
            self._add_turns(widths)
            if self._explored < _FREE_SOLVES:
                is_bound &= self._to_burns_rad() < (math.pi if self._has_primer else math.pi / 2)
        elif not (self._has_primer or len(self._burns)):
            return  # There is nothing to aim at, and any burn is projected.
        self._add_cones(np.flatnonzero(is_bound), np.minimum(widths, _WIDEST_RAD))

    def _exact_widths_rad(self) -> Array:
        aimed = np.flatnonzero(self._is_aimed)
        widths = np.zeros(len(self._clock))
        allowed = np.diff(self._clock[aimed])
        directions = self._directions[aimed]
        rooms = np.where(
            allowed < math.pi, allowed - angles_rad(directions[:-1], directions[1:]), 9
        )
        if len(aimed):
            widths[aimed] = np.minimum(np.append(rooms, 9), np.append(9, rooms)) / 2
        return widths

    def _to_burns_rad(self) -> Array:
        """Return how far the body can turn between each step and the nearest burn."""
        clocks = np.concatenate([[-np.inf], self._clock[self._burns], [np.inf]])
        after = np.searchsorted(clocks, self._clock)
        return np.asarray(np.minimum(clocks[after] - self._clock, self._clock - clocks[after - 1]))

    def _add_cones(self, places: Indices, widths: Array) -> None:
        """Add |tangents . u| <= tan(width) direction . u. The narrowest cones are rays."""
        build, directions = self._build, self._directions
        closed = places[~self._is_aimed[places]]
        self._equal_zero(closed, np.tile(np.eye(3), (len(closed), 1, 1)))
        places = places[self._is_aimed[places]]
        rays, cones = (places[(widths[places] < _NARROWEST_RAD) == each] for each in (True, False))
        self._equal_zero(rays, self._tangents[rays])
        rows = build.at_most(np.full(len(rays), self._number), 0.0)
        self._put(rows[:, None], rays, -directions[rays, None])
        heads = build.cones(np.full(len(cones), self._number), np.full(len(cones), 3))
        axis = directions[cones, None] * np.tan(widths[cones, None, None])
        terms = np.concatenate([axis, self._tangents[cones]], axis=1)
        self._put(heads[:, None] + np.arange(3), cones, -terms)

    def _add_turns(self, widths: Array) -> None:
        """Add |d[k] - d[j]| <= the chord of the allowed angle, between successive burns.

        A burn of size s along d turns to d + P u / s, to first order, with P across d.
        """
        early = self._burns[:-1]
        late = self._burns[1:]
        directions = self._directions
        allowed = self._clock[late] - self._clock[early]
        widest = angles_rad(directions[early], directions[late]) + widths[early] + widths[late]
        can_bind = (allowed < math.pi) & (widest > allowed)
        early, late, allowed = early[can_bind], late[can_bind], allowed[can_bind]
        scales = np.minimum(self._sizes[early], self._sizes[late])[:, None]
        chords = np.column_stack(
            [
                2 * np.sin(np.maximum(allowed, _NARROWEST_RAD) / 2),
                directions[late] - directions[early],
            ]
        )
        count = len(early)
        heads = self._build.cones(
            np.full(count, self._number), np.full(count, 4), (chords * scales).ravel()
        )
        for places, sign in ((early, 1.0), (late, -1.0)):
            across = self._tangents[places].mT @ self._tangents[places]
            slopes = sign * across * (scales / self._sizes[places, None])[:, :, None]
            self._put(heads[:, None] + np.arange(1, 4), places, slopes)

    def _equal_zero(self, places: Indices, terms: Array) -> None:
        has_row = np.abs(terms * self._enabled[places, None]).max(axis=2) > 1e-9
        at = np.nonzero(has_row)[0]
        rows = self._build.equal(np.full(len(at), self._number), 0.0)
        self._put(rows[:, None], places[at], terms[has_row][:, None])

    def _put(self, deputies: Indices, places: Indices, terms: Array) -> None:
        """Put terms (places, rows each, 3) on the commands at these places."""
        values = terms * self._enabled[places, None]
        self._build.put(deputies[:, :, None], self._commands[places, None], values)


@dataclass(frozen=True, eq=False)
class SlewLimit(Actuator, Constraint):
    """`max_slew_deg_s`: angle(u[j], u[k]) <= rate (t[k] - t[j]), for successive commands that are
    not zero, with t the middles of their steps.

    That is not convex, so it is a constraint as well: the relaxation leaves it out, and `SlewRows`
    stands in for it about each reference.

    In flight, a force that turns too fast is given along the nearest direction in reach, or dropped
    if that is over 45 degrees off.
    """

    rates_rad_s: Array
    history: BurnHistory

    @property
    def key(self) -> str:
        return "max_slew_deg_s"

    def linearize(self, reference: Iterate, previous: SlewRows | None) -> SlewRows:
        return SlewRows.about(reference, self.history.last_burns, previous)

    def resumed(self, history: BurnHistory) -> Self:
        return replace(self, history=history)

    def project(self, transfer: Transfer, deputies: Indices, delta_v: Array) -> Array:
        """Turn the smaller burns as far as the larger ones require."""
        delta_v = delta_v.copy()
        for place in np.flatnonzero(np.isfinite(self.rates_rad_s[deputies])).tolist():
            row = int(deputies[place])
            thrust = delta_v[place, :, :3]
            directions = directions_of(transfer, row, self.history.last_burns, thrust)[1:]
            thrust[:] = directions * np.maximum((thrust * directions).sum(axis=1), 0)[:, None]
        return delta_v

    def permit(self, fleet: Fleet, commands: Commands, now: Situation) -> Commands:
        """Turn each force to the nearest direction that the body can reach, at the same size."""
        thrust = commands.thrust_rtn_n.copy()
        times = commands.times_s
        for row in np.flatnonzero(np.isfinite(self.rates_rad_s) & thrust.any(axis=(1, 2))):
            last = now.history.last_burns[row]
            for k in np.flatnonzero(thrust[row].any(axis=1)):
                wanted = unit(thrust[row, k])
                middle_s = (times[k] + times[k + 1]) / 2
                clock = self.rates_rad_s[row] * np.array([last[3], middle_s])
                if angles_rad(last[:3], wanted) > clock[1] - clock[0]:
                    both = np.array([last[:3], wanted])
                    given = pointing(both, np.arange(2), clock, fleet.axes[row])[1]
                    is_useful = given @ wanted > math.cos(_USEFUL_RAD)
                    thrust[row, k] = given * np.linalg.norm(thrust[row, k]) * is_useful
                if thrust[row, k].any():
                    last = np.append(unit(thrust[row, k]), middle_s)
        return replace(commands, thrust_rtn_n=fleet.saturate(thrust))

    def margin(self, flown: FlownPath) -> Margin | None:
        times = flown.track.times_s
        found = []
        for row in np.flatnonzero(np.isfinite(self.rates_rad_s)).tolist():
            fires = flown.track.thrust_rtn_n[row].any(axis=1)
            forces = flown.track.thrust_rtn_n[row, fires]
            middles = (times[1:] + times[:-1])[fires] / 2
            if len(forces) > 1:
                turns = np.maximum(angles_rad(forces[:-1], forces[1:]) - _ROUNDING_RAD, 0)
                rooms = np.degrees(self.rates_rad_s[row] - turns / np.diff(middles))
                when_s = float(middles[rooms.argmin() + 1])
                who = (flown.scene.names[row],)
                found.append(Margin(float(rooms.min()), "deg/s", when_s, who))
        return min(found, key=lambda each: each.margin, default=None)
