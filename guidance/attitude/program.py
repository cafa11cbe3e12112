"""Apa's Problem 4: the convex program about a path.

The torque limit may be exceeded at a price, so that the program is never infeasible, and a slew
that cannot be flown shows how much torque it lacks.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.models.attitude import moved
from guidance.attitude.turn import Path, Turn
from guidance.convex.backends import solve
from guidance.convex.program import Assembly

# Per share of the limit, in units of the cost. The cost rises faster than the first only within
# about 0.01% of the least possible torque.
_EXCESS_PRICE, _RESERVE_PRICE = 100.0, 1.0
_SMALLEST_RAD = 1e-7


class Step(NamedTuple):
    """`duals` is what a defect of each block would add to the cost."""

    path: Path
    duals: Array


@dataclass(frozen=True, eq=False)
class Convexified:
    """A turn, with the units in which its programs are of order one."""

    turn: Turn
    state_unit: Array
    torque_unit: float
    limit_unit: float
    """The share of the limit that costs `_EXCESS_PRICE`."""

    @classmethod
    def about(cls, turn: Turn, path: Path) -> "Convexified":
        duration = turn.duration_s
        lengths = np.diff(path.edges)
        rate = max(path.pace_rad_s, np.clip(turn.libration_rad**2, _SMALLEST_RAD, 1) / duration)
        power = 1 if turn.objective == "effort" else 2
        sizes = np.linalg.norm(path.torques, axis=1)
        typical = np.average(sizes**power, weights=lengths) ** (1 / power)
        floor = 0.3 * np.linalg.eigvalsh(turn.body.inertia)[0] * rate / duration
        load = np.average(turn.body.load(path.torques), weights=lengths)
        state_unit = np.repeat([min(rate * duration, 1.0), rate], 3)
        return cls(turn, state_unit, float(max(typical, floor)), float(max(load, 1)))

    def cost(self, path: Path) -> float:
        """Return what the programs minimize."""
        turn = self.turn
        sizes = np.linalg.norm(path.torques, axis=1) / self.torque_unit
        sizes = sizes if turn.objective == "effort" else sizes**2
        excess = turn.body.load(path.torques).max() - 1
        price = _EXCESS_PRICE * max(excess, 0) / self.limit_unit
        price += _RESERVE_PRICE * np.clip(excess + turn.reserve, 0, turn.reserve)
        return float(
            np.average(sizes * turn.prices(path.edges), weights=np.diff(path.edges)) + price
        )

    def step(
        self, path: Path, linear: tuple[Array, Array, Array], stiffness: float, solver: str
    ) -> Step | None:
        """Return the best path in the linearized motion, held near `path` by `stiffness`."""
        assembly = Assembly()
        unit = self.state_unit
        shares = np.diff(path.edges) / (path.edges[-1] - path.edges[0])
        # A variable is a block's impulse, which stays of order one however short the block is.
        torque_units = self.torque_unit / shares[:, None]
        impulses = self._impulses(assembly, shares, self.turn.prices(path.edges))
        self._limit(assembly, impulses, torque_units / self.turn.body.limits)
        weights = stiffness * unit[0] * np.repeat(shares[1:] + shares[:-1], 6) / 2
        changes = assembly.variables(_one(len(weights)), quadratic=weights).reshape(-1, 6)

        transition, inputs, defect = linear
        known = (inputs @ path.torques[..., None])[..., 0] - defect
        rows = assembly.equal(_one(known.size), (known / unit).ravel()).reshape(-1, 6, 1)
        assembly.put(rows[1:], changes[:, None], transition[1:] * unit / unit[:, None])
        assembly.put(rows, impulses[:, None], inputs * torque_units[..., None] / unit[:, None])
        assembly.put(rows[:-1, :, 0], changes, -1.0)

        solution = solve(assembly.programs()[0], solver)
        if solution.status != "solved":
            return None
        values, duals = assembly.gather([solution])
        states = path.states.copy()
        states[1:-1] = moved(states[1:-1], values[changes] * unit)
        return Step(
            Path(path.edges, states, values[impulses] * torque_units), duals[rows[..., 0]] / unit
        )

    def _impulses(self, assembly: Assembly, shares: Array, prices: Array) -> Indices:
        """Add the controls and their cost."""
        count = len(shares)
        if self.turn.objective == "energy":
            weights = np.repeat(2 * prices / shares, 3)
            return assembly.variables(_one(3 * count), quadratic=weights).reshape(-1, 3)
        impulses = assembly.variables(_one(3 * count))
        sizes = assembly.variables(_one(count), prices)
        assembly.norm_epigraph(_one(count), sizes, impulses, np.arange(count).repeat(3))
        return impulses.reshape(-1, 3)

    def _limit(self, assembly: Assembly, impulses: Indices, loads: Array) -> None:
        """Hold each `loads * impulses` within one, less the reserve, plus the priced slacks."""
        count = len(impulses)
        reserve = self.turn.reserve
        if loads.max() < 1e-3:  # far out of reach, and such bounds would only spoil the scaling
            return
        slacks = assembly.nonnegative(_one(1), _EXCESS_PRICE)
        sizes = np.array([self.limit_unit])
        if reserve:
            used = assembly.nonnegative(_one(1), _RESERVE_PRICE)
            assembly.put(assembly.at_most(_one(1), reserve), used, 1.0)
            slacks, sizes = np.append(slacks, used), np.append(sizes, 1.0)
        loads = loads / self.limit_unit
        sizes = sizes / self.limit_unit
        free = 1 - reserve
        free /= self.limit_unit
        if self.turn.body.torque_limit == "norm":
            bounds = np.tile([free, 0, 0, 0], count)
            rows = assembly.cones(_one(count), np.full(count, 4), bounds)
            assembly.put(rows[:, None] + np.arange(1, 4), impulses, -loads)
        else:
            rows = assembly.at_most(_one(6 * count), free)
            assembly.put(rows.reshape(2, -1, 3), impulses, np.stack([loads, -loads]))
        assembly.put(rows[:, None], slacks, -sizes)


def _one(count: int) -> Indices:
    """Return the numbers that put `count` items in an assembly's only program."""
    return np.zeros(count, dtype=np.int64)
