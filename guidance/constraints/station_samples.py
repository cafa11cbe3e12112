"""The instants at which errors from a station are bounded, and how they follow the commands."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.station_limits import StationLimits
from guidance.scp.iterate import Iterate
from guidance.scp.linearization import Linearization
from guidance.scp.subproblem import Subproblem

# Within a step, one node in this many is a sample: at most 0.4 rad apart.
_STRIDE = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class StationSamples:
    """Every step edge in the span of the limits, and some nodes between those far apart."""

    limits: StationLimits
    linearization: Linearization
    nodes: Indices
    """All nodes of the span, from the edge at or before its start."""
    picks: Indices
    """The samples, as places in `nodes`."""
    is_bounded: Mask
    """Which samples lie in the span, and after the present."""
    places: Array
    """The deputies' slots at the nodes."""
    slopes: dict[int, Array]
    """For each kind of deputy, d(error)/d(state) at the samples, (samples, 6, 6)."""
    maps: dict[int, Array]
    """Those times the transition matrices."""

    @classmethod
    def of(cls, limits: StationLimits, reference: Iterate) -> "StationSamples | None":
        """Return None if the transfer has no time in the span."""
        transfer, linear, grid = (
            reference.transfer,
            reference.linearization,
            reference.transfer.grid,
        )
        times = transfer.start_s + grid.nodes_s[: transfer.arrival_node + 1]
        from_s, to_s = limits.from_s * (1 + 1e-12), limits.to_s * (1 - 1e-12)
        first = max(int(np.searchsorted(times, from_s, "right")) - 1, 0)
        last = min(int(np.searchsorted(times, to_s)), len(times) - 1)
        if last < max(first, 1) or times[-1] < limits.from_s * (1 - 1e-12):
            return None
        starts = grid.edge_nodes[np.searchsorted(grid.edge_nodes, np.arange(last + 1), "right") - 1]
        nodes = np.arange(starts[first], last + 1)
        is_pick = ((nodes - starts[nodes]) % _STRIDE == 0) & (nodes >= first)
        picks = np.flatnonzero(is_pick | np.isin(nodes, [nodes[0], first, last]))
        at = nodes[picks]
        slopes = {
            kind: limits.stations.slopes(
                transfer.chief_eci[at], linear.centres[kind][at], transfer.to_metres
            )
            for kind, _ in linear.groups(limits.deputies)
        }
        return cls(
            limits=limits,
            linearization=linear,
            nodes=nodes,
            picks=picks,
            is_bounded=at >= max(first, 1),
            places=limits.stations.places(times[nodes])[limits.slots],
            slopes=slopes,
            maps={k: each @ linear.responses[k].transition[at] for k, each in slopes.items()},
        )

    def errors_m(self, reference: Iterate, paths: Array) -> Array:
        """Return the deputies' errors at the nodes, (deputies, nodes, 6)."""
        states = paths[self.limits.deputies][:, self.nodes]
        chief = reference.transfer.chief_eci[self.nodes]
        return self.limits.stations.errors_m(chief, states, self.places)

    def bulges_m(self, sizes_m: Array) -> Array:
        """Return how far the sizes at the nodes rise over the samples on either side of each."""
        ends = sizes_m[:, self.picks]
        peaks = np.maximum.reduceat(sizes_m, self.picks, axis=1)[:, :-1]
        rises = np.maximum(peaks - np.maximum(ends[:, :-1], ends[:, 1:]), 0)
        padded = np.pad(rises, ((0, 0), (1, 1), (0, 0)))
        return np.asarray(np.maximum(padded[:, :-1], padded[:, 1:]))

    def effects_m(self, delta_v: Array) -> Array:
        """Return what the deputies' commands add to their errors, (deputies, samples, 6)."""
        effects = np.empty((len(delta_v), len(self.picks), 6))
        for kind, at in self.linearization.groups(self.limits.deputies):
            response = self.linearization.responses[kind]
            pushes = (
                response.interval_inputs @ delta_v[at][:, response.grid.interval_steps, :, None]
            )
            carried = np.cumsum(np.pad(pushes, ((0, 0), (1, 0), (0, 0), (0, 0))), axis=1)
            effects[at] = (self.maps[kind] @ carried[:, self.nodes[self.picks]])[..., 0]
        return effects

    def reaches_s(self, kind: int) -> Array:
        """Return about the most metres that 1 m/s before each sample moves each of its errors."""
        first = self.linearization.responses[kind].inputs[0, :, :3]
        return np.maximum.accumulate(np.linalg.norm(self.maps[kind] @ first, axis=2))

    def variables(
        self, program: Subproblem, members: Indices, kind: int, reaches_s: Array
    ) -> Indices:
        """Add what the commands do to the errors, over their reaches, (members, samples, 6)."""
        response, at = self.linearization.responses[kind], self.nodes[self.picks]
        maps, free = self.maps[kind] / reaches_s[..., None], np.zeros((len(members), len(at), 6))
        steps = np.searchsorted(response.grid.edge_nodes, at, "right") - 1
        is_edge = response.grid.edge_nodes[steps] == at
        errors, build = np.zeros(free.shape, dtype=np.int64), program.assembly
        errors[:, is_edge] = program.carry(members, steps[is_edge], maps[is_edge], free[:, is_edge])
        if len(inner := np.flatnonzero(~is_edge)):
            # Within a step, an error follows from the one at its start, and from its command.
            start, step = np.searchsorted(steps, steps[inner]), steps[inner]
            onward = maps[inner] @ np.linalg.inv(maps[start])
            shape = len(members), len(inner), 6
            each = program.programs[members].repeat(6 * len(inner))
            errors[:, inner] = build.variables(each).reshape(shape)
            rows = build.equal(each, 0.0).reshape(shape)
            effects = maps[inner] @ response.inputs_so_far[at[inner]]
            effects = effects * program.enabled[members][:, step, None]
            build.put(rows, errors[:, inner], 1.0)
            build.put(rows[..., None], errors[:, start, None], -onward)
            build.put(rows[..., None], program.commands[members][:, step, None], -effects)
        return errors
