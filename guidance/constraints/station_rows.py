"""Bounds on the errors from a station, as rows of a subproblem.

Every row is soft, so that a controller always has a command. What a metre costs is given as a
multiple of the least delta-v that moves a deputy by a metre, by that time.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.station_drift import Tail, orbit_means
from guidance.constraints.station_samples import StationSamples
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.scp.subproblem import Subproblem

# Leaving the limits costs more than staying inside does, and less than a close approach.
_PEAK_WEIGHT, _WEIGHT_PER_RADIAN = 300.0, 10.0
# A drift that would leave them after the horizon costs this many times the burn that ends it.
_TAIL_WEIGHT = 5.0
# This is too little to burn for, so it only chooses the most central of the cheapest plans.
_CENTRING_WEIGHT = 0.3
# This is enough, so that a plan leaves no drift for the flight after it to undo.
_LAST_CENTRING_WEIGHT = 3.0
# The least unit of a program moves a deputy by no more than this, however wide its limits.
_LARGEST_UNIT_M = 5.0
_FARTHEST = 10.0


class _Errors(NamedTuple):
    """The errors at the bounded samples are `free_m` + `reaches_s` times the variables."""

    free_m: Array
    reaches_s: Array
    changes: Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class StationRows(Rows):
    """Arrays have a row for each deputy of the limits."""

    samples: StationSamples
    key: str
    free_m: Array
    """The errors with no commands, to first order, (deputies, samples, 6)."""
    sizes_m: Array
    """On the reference, each with the bulge between samples, (deputies, samples, sizes)."""
    bulges_m: Array
    bounds_m: Array
    """Of those sizes."""
    is_centred: Mask
    """(deputies, 6): errors whose limit is so narrow that its room is not worth using."""
    tail: Tail | None

    @property
    def rooms_m(self) -> Array:
        """The least room of each deputy in each size."""
        worst = self.sizes_m[:, self.samples.is_bounded].max(axis=1)
        return np.asarray(self.samples.limits.half_widths_m - worst)

    def worst_breach(self, reference: Iterate) -> Breach | None:
        samples, transfer = self.samples, reference.transfer
        over = (self.sizes_m - samples.limits.half_widths_m).max(axis=2)[:, samples.is_bounded]
        if over.max() <= 0:
            return None
        row, at = np.unravel_index(over.argmax(), over.shape)
        node = samples.nodes[samples.picks[samples.is_bounded][at]]
        name = transfer.scene.names[samples.limits.deputies[row]]
        when_s = transfer.start_s + transfer.grid.nodes_s[node]
        fault = f"{name} is {over.max():.4g} m outside the {self.key} at {when_s:.0f} s"
        return Breach(float(over.max()), fault, f"widen the {self.key}")

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, back_off_m: float | None
    ) -> bool:
        samples, limits = self.samples, self.samples.limits
        nodes = samples.nodes[samples.picks]
        at = np.flatnonzero(samples.is_bounded & (nodes > first) & (nodes <= last))
        for kind, rows in samples.linearization.groups(limits.deputies):
            moved = deviations[limits.deputies[rows]][:, nodes[at] - first, :, None]
            moved_m = limits.stations.sizes_m((samples.slopes[kind][at] @ moved)[..., 0])
            if (moved_m > np.abs(limits.half_widths_m - self.sizes_m[rows][:, at]) / 2).any():
                return True
        return False

    def add_to(self, program: Subproblem) -> None:
        limits, tau = self.samples.limits, program.transfer.time_scale_s
        all_members = np.flatnonzero(np.isin(program.deputies, limits.deputies))
        for kind, at in self.samples.linearization.groups(program.deputies[all_members]):
            if not len(members := all_members[at]):
                continue
            rows = np.searchsorted(limits.deputies, program.deputies[members])
            reaches_s, used = np.maximum(self.samples.reaches_s(kind), tau), self.samples.is_bounded
            if not limits.stations.is_box:
                reaches_s[:, :3] = reaches_s[:, :3].max(axis=1, keepdims=True)
            changes = self.samples.variables(program, members, kind, reaches_s)
            errors = _Errors(self.free_m[rows][:, used], reaches_s[used], changes[:, used])
            self._add_bounds(program, members, rows, errors)
            self._add_centring(program, members, self.is_centred[rows], errors)
            self._add_tail(program, members, rows)

    def _times_s(self, program: Subproblem) -> Array:
        samples = self.samples
        return program.transfer.grid.nodes_s[samples.nodes[samples.picks[samples.is_bounded]]]

    def _add_bounds(
        self, program: Subproblem, members: Indices, rows: Indices, errors: _Errors
    ) -> None:
        """Keep each size within its bound, plus an excess that is paid for."""
        build, limits, times = program.assembly, self.samples.limits, self._times_s(program)
        programs, tau = program.programs[members], program.transfer.time_scale_s
        each, changes = programs.repeat(len(times)), errors.changes.reshape(-1, 6)
        radians = np.clip(np.gradient(np.append(0, times))[1:] / tau, 1e-3, 1)
        excess = build.nonnegative(each, np.tile(_WEIGHT_PER_RADIAN * radians, len(members)))
        bounds_m = np.maximum(self.bounds_m - self.bulges_m, 0)[rows][:, self.samples.is_bounded]
        bounds, free = bounds_m / errors.reaches_s, errors.free_m / errors.reaches_s
        if limits.stations.is_box:
            at = np.flatnonzero(np.isfinite(limits.half_widths_m))
            needed = (np.abs(free) - bounds)[..., at].max(axis=(1, 2))
            # A side that the thrusters could never reach is brought nearer, for the scaling.
            farthest = _FARTHEST * program.bounds_m_s[members].sum(axis=1) + np.abs(needed)
            for sign in (1.0, -1.0):
                rooms = np.minimum((bounds - sign * free)[..., at], farthest[:, None, None])
                sides = build.at_most(each.repeat(len(at)), rooms.ravel()).reshape(len(each), -1)
                build.put(sides, changes[:, at], sign)
                build.put(sides, excess[:, None], -1.0)
        else:
            needed = (np.linalg.norm(free[..., :3], axis=2) - bounds[..., 0]).max(axis=1)
            offsets = np.concatenate([bounds[..., :1], free[..., :3]], axis=2)
            heads = build.cones(each, np.full(len(each), 4), offsets.ravel())
            build.put(heads, excess, -1.0)
            build.put(heads[:, None] + np.arange(1, 4), changes[:, :3], -1.0)
        # A deputy at rest on its station has nothing else to scale by than its limits.
        least_m = min(limits.half_widths_m.min(), _LARGEST_UNIT_M)
        program.expect(members, np.maximum(needed, least_m / tau))
        # A controller's first step is spared the weight on the peak: it would answer noise with
        # large burns.
        spared = (times <= program.transfer.grid.edges_s[1]).sum() if limits.caution else 0
        later = excess.reshape(len(members), -1)[:, spared:]
        peaks = build.at_most(programs.repeat(later.shape[1]), 0.0).reshape(later.shape)
        build.put(peaks, later, 1.0)
        gives_up = np.broadcast_to(limits.gives_up, len(program.transfer.fleet))
        weights = np.where(gives_up[program.deputies[members]], 1.0, _PEAK_WEIGHT)
        build.put(peaks, build.nonnegative(programs, weights)[:, None], -1.0)

    def _add_centring(
        self, program: Subproblem, members: Indices, is_centred: Mask, errors: _Errors
    ) -> None:
        """Pay for the mean error of each whole orbit."""
        transfer, build, (member, part) = program.transfer, program.assembly, is_centred.nonzero()
        times = transfer.start_s + self._times_s(program)
        means = orbit_means(times, transfer.scene.chief.period_s)
        if not len(member) * len(means):
            return
        weights = np.full(len(means), _CENTRING_WEIGHT / len(means))
        end_s = min(transfer.scene.duration_s, self.samples.limits.to_s)
        weights[0] += _LAST_CENTRING_WEIGHT * (times[-1] < end_s * (1 - 1e-12))
        each = program.programs[members[member]].repeat(len(means))
        means, (orbit, at) = means / transfer.time_scale_s, np.nonzero(means)
        rows = build.equal(each, -(errors.free_m[member, :, part] @ means.T).ravel())
        by_sample = rows.reshape(len(member), len(means))[:, orbit]
        values = means[orbit, at] * errors.reaches_s.T[part][:, at]
        build.put(by_sample, errors.changes[member, :, part][:, at], values)
        for sign in (1.0, -1.0):
            build.put(rows, build.nonnegative(each, np.tile(weights, len(member))), sign)

    def _add_tail(self, program: Subproblem, members: Indices, rows: Indices) -> None:
        """Bound the along-track error on the coast after the horizon."""
        if self.tail is None:
            return
        members, rows = (each[~self.is_centred[rows, 1]] for each in (members, rows))
        build, free_m = program.assembly, self.tail.free_m[rows]
        gains = self.tail.gains_s[rows] * program.enabled[members, None]
        reaches = np.maximum(np.abs(gains).max(axis=(2, 3)), program.transfer.time_scale_s)
        bounds_m = (along_track(self.bounds_m[:, -1]) - self.tail.swings_m)[rows, None]
        slacks = build.nonnegative(program.programs[members], _TAIL_WEIGHT)
        for sign in (1.0, -1.0):
            each = program.programs[members].repeat(free_m.shape[1])
            sides = build.at_most(each, ((bounds_m - sign * free_m) / reaches).ravel())
            sides = sides.reshape(free_m.shape)
            values = sign * gains / reaches[:, :, None, None]
            build.put(sides[:, :, None, None], program.commands[members, None], values)
            build.put(sides, slacks[:, None], -1.0)


def along_track(sizes: Array) -> Array:
    """Return the one of the sizes (..., 6 or 1) that bounds the error along track."""
    return sizes[..., min(1, sizes.shape[-1] - 1)]
