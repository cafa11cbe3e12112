"""From its arrival on, each deputy stays within the tolerance of its moving slot.

Every row here is soft, so that a controller always has a command. What a metre costs is given as
a multiple of the delta-v that moves a deputy by a metre.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.records import Margin
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.linearization import Linearization
from guidance.scp.rows import Rows
from guidance.scp.subproblem import Subproblem
from guidance.statuses import Status
from guidance.trajectory import Instants, Trajectory

# The share of the tolerance that a plan may use: more in its first steps than later, so that the
# next plan has room for the errors in between (constraint tightening).
_NEAR_SHARE, _FAR_SHARE, _LEAST_SHARE = 0.84, 0.76, 0.2
_SIGMAS = 3.0
# Leaving the tolerance costs more than staying inside does, and less than a close approach.
_PEAK_WEIGHT, _WEIGHT_PER_RADIAN = 300.0, 10.0
# This is too little to burn for, so it only chooses the most central of the cheapest plans.
_CENTRING_WEIGHT = 0.3
# This is enough, so that a plan leaves no drift for the flight after it to undo.
_LAST_CENTRING_WEIGHT = 3.0
_NEARLY_WHOLE_ORBIT = 0.1
# A held error may be this many times less accurate than a final state.
_LOOSER = 5


class Stations(ABC):
    """The moving slots, and the measure of an error from one: six numbers in metres."""

    is_box: bool
    """Whether the tolerance bounds each of the six, or else the length of the first three."""

    @abstractmethod
    def measure(self, chief_eci: Array, states_rtn: Array) -> Array:
        """Return states (..., times, 6) in this measure."""

    @abstractmethod
    def places(self, times_s: Array) -> Array:
        """Return the slots in this measure, (slots, times, 6)."""

    def errors_m(self, chief_eci: Array, states_rtn: Array, places: Array) -> Array:
        """Return the errors that a plan is linearized about."""
        return np.asarray(self.measure(chief_eci, states_rtn) - places)

    def sizes_m(self, errors_m: Array) -> Array:
        if self.is_box:
            return np.asarray(np.abs(errors_m).max(axis=-1))
        return np.asarray(np.linalg.norm(errors_m[..., :3], axis=-1))

    def slopes(self, chief_eci: Array, states_rtn: Array, to_metres: Array) -> Array:
        """Return d(measure)/d(state) about states (times, 6), shaped (times, 6, 6)."""
        probes = np.diag(1 / to_metres)[:, None]
        change = self.measure(chief_eci, states_rtn + probes) - self.measure(
            chief_eci, states_rtn - probes
        )
        return np.asarray(change.transpose(1, 2, 0) / 2 * to_metres)


@dataclass(frozen=True, eq=False, kw_only=True)
class StationKeeping(Constraint):
    stations: Stations
    slots: Indices
    """Each deputy's slot, or -1."""
    from_s: float
    tolerance_m: float
    replan_s: float
    """The usual time between plans."""
    covariance: Array
    """(6, 6): of an RTN state, one step from now."""
    gives_up: Mask
    """Who will miss by far, and so should end the miss soon rather than shave its peak."""

    convex = True

    def linearize(self, reference: Iterate, previous: "StationRows | None") -> "StationRows":
        transfer, held = reference.transfer, self.slots >= 0
        times = transfer.start_s + transfer.grid.edges_s[: transfer.arrival + 1]
        edges = np.arange(
            max(int(np.searchsorted(times, self.from_s * (1 - 1e-12))), 1), len(times)
        )
        nodes = transfer.grid.edge_nodes[edges]
        places = previous.places if previous else self.stations.places(times[edges])[self.slots]
        errors = self.stations.errors_m(
            transfer.chief_eci[nodes], reference.paths[:, nodes], places
        )
        rows = StationRows(
            constraint=self,
            edges=edges,
            places=places,
            errors_m=errors * held[:, None, None],
            delta_v=reference.delta_v.copy(),
            linearization=reference.linearization,
            maps=self._maps(reference, nodes, previous),
            stale=held,
            allows_correction=False,
        )
        if previous is None:
            return rows
        defects = self.stations.sizes_m(rows.errors_m - previous.predicted_m(rows.delta_v)).max(
            axis=1
        )
        return replace(rows, stale=held & (defects > _LOOSER * transfer.accuracy_m))

    def margin(self, flown: Trajectory) -> Margin | None:
        def room(at: Instants) -> Array:
            times, when = np.unique(at.times_s, return_inverse=True)
            places = self.stations.places(times)[self.slots[at.deputies], when]
            errors = self.stations.measure(at.chief_eci, at.states_rtn) - places
            return np.asarray(self.tolerance_m - self.stations.sizes_m(errors))

        held = np.flatnonzero(self.slots >= 0).tolist()
        least = flown.least(room, "m", from_s=self.from_s, deputies=held) if held else None
        if least is None or least.series is None:
            return None
        last_s = least.series[0][least.series[1] < 0].max(initial=least.time_s)
        fault = (
            f"{least.who[0]} is {self.tolerance_m - least.margin:.4g} m from its slot at "
            f"{least.time_s:.0f} s, over tolerance_m = {self.tolerance_m:g}, "
            f"which is last broken at about {last_s:.0f} s"
        )
        return replace(least, fault=fault, status=Status.MISSED)

    def _maps(
        self, reference: Iterate, nodes: Indices, previous: "StationRows | None"
    ) -> list[Array]:
        """Return the measure's slopes times the transition matrices, for each kind of deputy."""
        transfer, linear = reference.transfer, reference.linearization
        if previous and previous.linearization is linear:
            return previous.maps
        return [
            self.stations.slopes(transfer.chief_eci[nodes], about[nodes], transfer.to_metres)
            @ response.transition[nodes]
            for response, about in zip(linear.responses, linear.centres, strict=True)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class StationRows(Rows):
    """Bounds on the errors at the step edges, which are variables of the program."""

    constraint: StationKeeping
    edges: Indices
    places: Array
    errors_m: Array
    """(deputies, edges, 6), on the reference."""
    delta_v: Array
    """The reference's commands."""
    linearization: Linearization
    maps: list[Array]

    @property
    def worst_shares(self) -> Array:
        """Each deputy's largest error, as a share of the tolerance."""
        sizes = self.constraint.stations.sizes_m(self.errors_m)
        return np.asarray(sizes.max(axis=1) / self.constraint.tolerance_m)

    def predicted_m(self, delta_v: Array) -> Array:
        """Return the errors under other commands, to first order."""
        change, errors = delta_v - self.delta_v, self.errors_m.copy()
        for kind, rows in self.linearization.groups(np.arange(len(change))):
            inputs = self.linearization.responses[kind].inputs
            carried = np.cumsum(inputs @ change[rows, :, :, None], axis=1)
            errors[rows] += (self.maps[kind] @ carried[:, self.edges - 1])[..., 0]
        return errors

    def add_to(self, program: Subproblem) -> None:
        tau, held = program.transfer.time_scale_s, self.constraint.slots[program.deputies] >= 0
        free = self.predicted_m(0 * self.delta_v)[program.deputies] / tau
        # A deputy at rest on its station has nothing else to scale by, so it takes the tolerance.
        needed = np.maximum(np.abs(free[:, 0]).max(axis=1), self.constraint.tolerance_m / tau)
        program.expect(np.flatnonzero(held), needed[held])
        for kind, members in self.linearization.groups(program.deputies):
            if len(members := members[held[members]]):
                errors = program.carry(members, self.edges, self.maps[kind] / tau, free[members])
                self._add_bounds(program, members, errors, self._shares(program, kind))
                self._add_centring(program, members, errors)

    def _shares(self, program: Subproblem, kind: int) -> Array:
        """Return the part of the tolerance that may be used at each edge."""
        limit, grid = self.constraint, program.transfer.grid
        transition = self.linearization.responses[kind].transition[grid.edge_nodes[self.edges]]
        slopes = self.maps[kind] @ np.linalg.inv(transition)
        sigmas = np.sqrt(np.einsum("kab,bc,kac->ka", slopes, limit.covariance, slopes))
        sigma = limit.stations.sizes_m(sigmas) / limit.tolerance_m
        near = np.maximum(_NEAR_SHARE - _SIGMAS * sigma, _LEAST_SHARE)
        later = np.minimum(grid.edges_s[self.edges] / limit.replan_s, 1)
        return np.asarray(near - later * np.minimum(_NEAR_SHARE - _FAR_SHARE + sigma, near / 2))

    def _add_bounds(
        self, program: Subproblem, members: Indices, errors: Indices, shares: Array
    ) -> None:
        """Keep each error within its share of the tolerance, plus an excess that is paid for."""
        transfer, build, limit = program.transfer, program.assembly, self.constraint
        programs, tau = program.programs[members], transfer.time_scale_s
        each, errors = programs.repeat(len(self.edges)), errors.reshape(-1, 6)
        radians = np.minimum(transfer.grid.durations_s[self.edges - 1] / tau, 1)
        excess = build.nonnegative(each, np.tile(_WEIGHT_PER_RADIAN * radians, len(members)))
        bounds = np.tile(shares * limit.tolerance_m / tau, len(members))
        if limit.stations.is_box:
            for sign in (1.0, -1.0):
                rows = build.at_most(each.repeat(6), bounds.repeat(6)).reshape(-1, 6)
                build.put(rows, errors, sign)
                build.put(rows, excess[:, None], -1.0)
        else:
            heads = build.cones(each, np.full(len(each), 4), np.outer(bounds, [1, 0, 0, 0]).ravel())
            build.put(heads, excess, -1.0)
            build.put(heads[:, None] + np.arange(1, 4), errors[:, :3], -1.0)
        # The next edge is spared the weight on the peak: it would answer noise with large burns.
        later = excess.reshape(len(members), -1)[:, int(self.edges[0] == 1) :]
        peaks = build.at_most(programs.repeat(later.shape[1]), 0.0).reshape(later.shape)
        build.put(peaks, later, 1.0)
        weights = np.where(limit.gives_up[program.deputies[members]], 1.0, _PEAK_WEIGHT)
        build.put(peaks, build.nonnegative(programs, weights)[:, None], -1.0)

    def _add_centring(self, program: Subproblem, members: Indices, errors: Indices) -> None:
        """Pay for the mean error of each whole orbit."""
        transfer, build = program.transfer, program.assembly
        times = transfer.start_s + transfer.grid.edges_s[self.edges]
        means = _orbit_means(times, transfer.scene.chief.period_s)
        weights = np.full(len(means), _CENTRING_WEIGHT / max(len(means), 1))
        weights[:1] += _LAST_CENTRING_WEIGHT * (times[-1] < transfer.scene.duration_s * (1 - 1e-12))
        each = program.programs[members].repeat(6 * len(means))
        rows, (orbit, edge) = build.equal(each, 0.0), np.nonzero(means)
        by_edge = rows.reshape(len(members), len(means), 6)[:, orbit]
        build.put(by_edge, errors[:, edge], means[orbit, edge, None])
        for sign in (1.0, -1.0):
            build.put(rows, build.nonnegative(each, np.tile(weights.repeat(6), len(members))), sign)


def _orbit_means(times_s: Array, period_s: float) -> Array:
    """Return the trapezoid rule's weights for each whole orbit, counted back from the end."""
    orbits = int((times_s[-1] - times_s[0]) / period_s + _NEARLY_WHOLE_ORBIT)
    ends = times_s[-1] - period_s * np.arange(orbits)[:, None]
    within = np.clip(times_s, ends - period_s, ends)
    spans = np.diff(within, prepend=within[:, :1], append=within[:, -1:])
    return np.asarray((spans[:, :-1] + spans[:, 1:]) / (2 * spans.sum(axis=1, keepdims=True)))
