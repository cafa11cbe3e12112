"""Frees the times of a few burns from the grid, and drops the burns that are not worth having.

To first order, an impulse dv moved by dt does G(t) dv + dt G'(t) dv0. That is linear, so each
step is a small conic program, with the moves held within a reach that shrinks.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.parallel import solve_all
from guidance.convex.program import Assembly
from guidance.planners.impulsive.burns import Burns
from guidance.planners.impulsive.gains import ImpulseGains
from guidance.planners.impulsive.primer import BurnLimits
from guidance.planners.impulsive.timeline import Timeline
from guidance.scp.transfer import Transfer

_REACHES = (1, 1, 0.5, 0.25, 0.1, 0.03, 0.003)
# In whitened rows an optimal dual is about one long, so at this price arrival is exact.
_MISS_PRICE = 100.0
# A burn that saves less than this share of its deputy's delta-v is dropped.
_WORTH_A_BURN = 2e-4
# Over a shorter reach, only the solver's tolerance would pull a burn off the end of its span.
_LEAST_FROM_AN_END = 0.2
_MOST_DROPS = 6
_NUDGE_RAD = 1e-4


@dataclass(frozen=True, eq=False)
class Slider:
    """Keeps each deputy's linear change to its final state, and ignores constraints."""

    timeline: Timeline
    gains: ImpulseGains
    changes: Array
    limits: BurnLimits

    @property
    def transfer(self) -> Transfer:
        return self.gains.iterate.transfer

    def slid(self, burns: Burns, deputies: Mask) -> tuple[Burns, Mask, Array]:
        """Return the burns with those deputies' moved, whose still arrive, and their duals."""
        moving = burns.take(deputies[burns.owners])
        duals = np.zeros_like(self.changes)
        if not len(moving):
            return burns, np.zeros_like(deputies), duals
        for reach in _REACHES:
            before = moving.times_s
            moving, duals = self._step(moving, reach)
            if np.abs(moving.times_s - before).max() < 1e-9 * self.transfer.time_scale_s:
                break
        arrives = deputies & (self._misses_m(moving) < self.transfer.accuracy_m / 2)
        return moving.where(arrives, burns), arrives, duals

    def pruned(self, burns: Burns, deputies: Mask) -> Burns:
        """Drop each deputy's smallest burn for as long as the others can do its work."""
        fleet = self.transfer.fleet
        allowed = burns.spent_m_s(fleet) * (1 + _WORTH_A_BURN)
        for _ in range(_MOST_DROPS):
            deputies = deputies & (np.bincount(burns.owners, minlength=len(fleet)) > 1)
            by_size = np.lexsort((burns.sizes(fleet), burns.owners))
            kept = np.ones(len(burns), dtype=bool)
            kept[by_size[np.unique(burns.owners, return_index=True)[1]]] = False
            fewer, deputies, _ = self.slid(burns.take(kept), deputies)
            deputies &= fewer.spent_m_s(fleet) <= allowed
            burns = fewer.where(deputies, burns)
            if not deputies.any():
                break
        return burns

    def _misses_m(self, burns: Burns) -> Array:
        transfer = self.transfer
        errors = self.changes.copy()
        made = np.einsum("bra,ba->br", self.gains.at(burns.owners, burns.times_s), burns.delta_v)
        np.subtract.at(errors, burns.owners, made)
        bases = self.gains.iterate.linearization.stacked("basis", transfer.everyone)
        reachable = np.einsum("nij,nj->ni", bases, errors * transfer.to_metres)
        return np.asarray(np.linalg.norm(reachable, axis=1))

    def _step(self, burns: Burns, reach: float) -> tuple[Burns, Array]:
        transfer, times = self.transfer, burns.times_s
        rows, programs = np.unique(burns.owners, return_inverse=True)
        whiten = self.gains.iterate.linearization.stacked("whiten", rows) * np.sqrt(
            transfer.open_steps.sum()
        )
        goals = np.einsum("nij,nj->ni", whiten, self.changes[rows])
        units = np.maximum(np.linalg.norm(goals, axis=1), 1e-300)
        reach_s = reach * np.maximum(2 * self.timeline.spacing_s(times), self.limits.gap_s / 2)
        if reach < _LEAST_FROM_AN_END:
            reach_s[(self._spans_s(burns) == times[:, None]).any(axis=1)] *= 1e-9
        nudge_s = _NUDGE_RAD / (
            transfer.model.chief.perigee_rate_rad_s or 1 / transfer.time_scale_s
        )
        now, later = np.split(
            self.gains.at(np.tile(burns.owners, 2), np.append(times, times + nudge_s)), 2
        )
        slopes = (whiten[programs] @ (later - now) @ burns.delta_v[:, :, None])[:, :, 0] / nudge_s

        build = Assembly(len(rows))
        arrival = build.equal(np.arange(len(rows)).repeat(6), (goals / units[:, None]).ravel())
        for sign in (1.0, -1.0):
            build.put(arrival, build.nonnegative(np.arange(len(rows)).repeat(6), _MISS_PRICE), sign)
        arrival = arrival.reshape(-1, 6)
        burn, axis = np.nonzero(transfer.fleet.axes[burns.owners])
        components = self._add_thrusters(build, burns.owners[burn], burn, programs, units)
        build.put(
            arrival[programs[burn]], components[:, None], (whiten[programs] @ now)[burn, :, axis]
        )
        moves = self._add_moves(build, burns, programs, reach_s)
        build.put(arrival[programs], moves[:, None], slopes * (reach_s / units[programs])[:, None])

        x, z = build.gather(solve_all(build.programs(), "clarabel"))
        x, z = np.nan_to_num(x), np.nan_to_num(z)  # a failure shows as a miss
        delta_v, duals = np.zeros_like(burns.delta_v), np.zeros_like(self.changes)
        delta_v[burn, axis] = x[components] * units[programs[burn]]
        duals[rows] = -np.einsum("ni,nij->nj", z[arrival], whiten)
        return Burns(burns.owners, self._moved(burns, x[moves], reach_s), delta_v), duals

    def _add_thrusters(
        self, build: Assembly, owners: Indices, burn: Indices, programs: Indices, units: Array
    ) -> Indices:
        """Add a variable for each component of each burn, in a cone for each thruster."""
        leads = self.transfer.fleet.per_axis[owners] | (np.diff(burn, prepend=-1) > 0)
        own = programs[burn[leads]]
        components, sizes = build.variables(programs[burn]), build.variables(own, 1.0)
        build.norm_epigraph(own, sizes, components, np.cumsum(leads) - 1)
        if np.isfinite(self.limits.max_impulse_m_s):
            caps = np.minimum(self.limits.max_impulse_m_s * (1 - 1e-6) / units[own], 1e4)
            build.put(build.at_most(own, caps), sizes, 1.0)
        return components

    def _add_moves(
        self, build: Assembly, burns: Burns, programs: Indices, reach_s: Array
    ) -> Indices:
        """Add each burn's move, in units of its reach, within its span and behind the next."""
        moves = build.variables(programs)
        spans = self._spans_s(burns)
        for sign, room_s in zip((-1, 1), np.abs(spans - burns.times_s[:, None]).T, strict=True):
            build.put(build.at_most(programs, np.minimum(room_s / reach_s, 1)), moves, sign)
        spare_s = np.maximum(burns.gaps_s - self.limits.gap_s, 0)
        near = np.flatnonzero(spare_s < reach_s[:-1] + reach_s[1:])
        rows = build.at_most(programs[near], spare_s[near] / reach_s[near])
        build.put(rows, moves[near], 1.0)
        build.put(rows, moves[near + 1], -reach_s[near + 1] / reach_s[near])
        return moves

    def _spans_s(self, burns: Burns) -> Array:
        return self.timeline.spans_s[self.timeline.span_of(burns.times_s)]

    def _moved(self, burns: Burns, moves: Array, reach_s: Array) -> Array:
        """Return the new times, with the solver's tolerance taken out of span ends and gaps."""
        times = burns.times_s + moves * reach_s
        start, end = self._spans_s(burns).T
        times = np.where(times > end - 1e-4 * reach_s, end, times)
        times = np.where(times < start + 1e-4 * reach_s, start, times)
        followed = np.flatnonzero(np.isfinite(burns.gaps_s))
        gap_s = self.limits.gap_s
        for k in followed:
            times[k + 1] = min(max(times[k + 1], times[k] + gap_s), end[k + 1])
        for k in followed[::-1]:
            times[k] = max(min(times[k], times[k + 1] - gap_s), start[k])
        return times
