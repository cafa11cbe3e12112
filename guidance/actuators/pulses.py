"""Turns each step's velocity change into thrust that starts and stops at any time.

A burn is a few neighbouring steps. Each gives its impulse at the thruster's level, so in less than
its own length, and the pieces are laid end to end about their centroid. That keeps the impulse and
its first moment, so the motion is that of the steps to second order in the burn's angle. SCP
corrects the rest, since the model flies the pulses.
"""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models import rocket
from guidance.commands import Commands
from guidance.scp.transfer import Transfer

# A switch this near a step's edge is on it.
_SNAP_S = 1e-7


@dataclass(frozen=True, eq=False)
class Burn:
    """One thruster in the steps from `first` to before `end`."""

    axes: Mask
    first: int
    end: int
    is_under_way: bool = False
    """Whether it goes on from before the transfer, so that it cannot start later."""


@dataclass(frozen=True, eq=False)
class Pulses:
    """Each deputy's burns, and the least force (deputies,) with which it fires them."""

    burns: tuple[tuple[Burn, ...], ...]
    levels_n: Array

    def switched(self, rows: Indices, held: Commands) -> Commands:
        pairs = enumerate(rows.tolist())
        return held.with_pulses([self._pulses(row, held, place) for place, row in pairs])

    def fly(self, transfer: Transfer, row: int, delta_v: Array) -> Array:
        rows, grid, model = np.array([row]), transfer.grid, transfer.model
        fleet = transfer.fleet.take(rows)
        held = Commands(grid.edges_s, rocket.thrust_n(fleet, delta_v[None], grid.durations_s))
        fired = self.switched(rows, held)
        fired = fired.on(np.union1d(fired.times_s, grid.nodes_s))
        response, seconds = model.discretize(fired.times_s), np.diff(fired.times_s)
        steps = np.searchsorted(grid.edges_s, fired.times_s[:-1], "right") - 1
        pieces = np.zeros((1, len(steps), delta_v.shape[1]))
        pieces[..., :3] = rocket.delta_v_m_s(fleet, fired.thrust_rtn_n, seconds)
        if delta_v.shape[1] > 3:
            response = model.with_drag_input(response)
            assert response.air_impulses is not None
            whole = np.maximum(np.bincount(steps, response.air_impulses), 1e-300)
            pieces[0, :, 3] = delta_v[steps, 3] * response.air_impulses / whole[steps]
        if (disturbance := transfer.disturbance_m_s) is not None:
            shares = seconds / grid.durations_s[steps]
            pieces[0, :, : disturbance.shape[2]] += disturbance[row, steps] * shares[:, None]
        path = model.fly(response, fleet, transfer.initial_rtn[rows], pieces)[0]
        nodes = response.grid.edge_nodes[np.searchsorted(fired.times_s, grid.nodes_s)]
        return np.asarray(path[nodes])

    def _pulses(self, row: int, held: Commands, place: int) -> Array:
        """Return rows of start, end and force."""
        if not self.levels_n[row]:
            return held.pulses(place)
        forces, level = held.thrust_rtn_n[place], float(self.levels_n[row])
        laid = (_laid(burn, held.times_s, forces * burn.axes, level) for burn in self.burns[row])
        return np.concatenate([np.empty((0, 5)), *laid])


def _laid(burn: Burn, edges_s: Array, forces_n: Array, level_n: float) -> Array:
    steps = burn.first + np.flatnonzero(forces_n[burn.first : burn.end].any(axis=1))
    if not len(steps):
        return np.empty((0, 5))
    lengths, sizes = np.diff(edges_s)[steps], np.linalg.norm(forces_n[steps], axis=1)
    seconds, impulses = lengths * np.minimum(sizes / level_n, 1), lengths * sizes
    offsets = np.append(0, np.cumsum(seconds))
    shift = np.average(edges_s[steps] + lengths / 2 - offsets[:-1] - seconds / 2, weights=impulses)
    earliest, latest = edges_s[steps[0]], edges_s[steps[-1] + 1] - offsets[-1]
    times = offsets + (edges_s[0] if burn.is_under_way else max(min(shift, latest), earliest))
    near = edges_s[np.minimum(np.searchsorted(edges_s, times - _SNAP_S), len(edges_s) - 1)]
    times = np.where(np.abs(times - near) <= _SNAP_S, near, times)
    # A hair above, so that the level holds however a reader rounds the norm.
    fired = forces_n[steps] / sizes[:, None] * np.maximum(sizes, level_n * (1 + 1e-14))[:, None]
    return np.column_stack([times[:-1], times[1:], fired])
