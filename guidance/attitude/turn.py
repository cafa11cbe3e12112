"""One deputy's slew as the planner sees it, and where it expects the deputies to be."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from dynamics.arrays import Array, Indices
from dynamics.frames import state_eci_to_rtn, state_rtn_to_eci
from dynamics.models.attitude import RigidModel, tide_at
from guidance.attitude.body import Attitudes, RigidBody
from guidance.attitude.slew import Slew
from guidance.problem.methods import make_model
from guidance.results import Plan

_TIDE_STEP_RAD = 0.002  # straight lines between the samples then err by 1e-6
_MOST_TIDE_STEPS = 100_000
_RESERVE, _SETTLING_STEPS = 0.2, 4
_BLOCKS, _BLOCKS_PER_RAD, _MOST_BLOCKS = 40, 3, 600


class Path(NamedTuple):
    """States at the given step edges, and the torques held between them."""

    edges: Indices
    states: Array
    torques: Array

    @property
    def pace_rad_s(self) -> float:
        return float(np.linalg.norm(self.states[:, 4:], axis=1).max())


@dataclass(frozen=True, eq=False, kw_only=True)
class Turn:
    """From `start` at the edge `first` to `goal` at the edge `last`.

    A turn in a `closed_loop` leaves room for corrections, where that costs little.
    """

    body: RigidBody
    model: RigidModel
    start: Array
    goal: Array
    first: int
    last: int
    step_s: float
    objective: str
    closed_loop: bool = False

    @property
    def reserve(self) -> float:
        """The share of the torque limit to leave unused."""
        return _RESERVE if self.closed_loop else 0.0

    def prices(self, edges: Indices) -> Array:
        """Return the weight of each block's cost.

        In a closed loop the last steps are dear, so that the body brakes before them, and what an
        error of its inertia leaves over can still be measured and trimmed.
        """
        settling = min(_SETTLING_STEPS, self.last // 20) * self.closed_loop
        return np.asarray(1.0 + np.maximum(edges[1:] - self.last + settling, 0) ** 2)

    @property
    def duration_s(self) -> float:
        return (self.last - self.first) * self.step_s

    def times_s(self, edges: Indices) -> Array:
        return np.asarray(edges * self.step_s, dtype=float)

    def blocks(self, turning_rad: float) -> Indices:
        """Return the edges of the blocks of steps that share a torque.

        Blocks are single steps at both ends, where a least-effort slew burns. So a program's size
        depends on how far the body turns, and not on the number of steps.
        """
        steps = self.last - self.first
        count = min(_BLOCKS + _BLOCKS_PER_RAD * (turning_rad + self.libration_rad), _MOST_BLOCKS)
        if steps <= count:
            return np.arange(self.first, self.last + 1)
        angles = np.linspace(0, np.pi / 2, math.ceil(count / 2) + 1)
        ends = np.arange(_SETTLING_STEPS + 2)
        half = np.append(np.round(steps * (1 - np.cos(angles)) / 2), ends).astype(np.int64)
        return self.first + np.unique(np.concatenate([half, steps - half]))

    @property
    def libration_rad(self) -> float:
        """About how far the gravity gradient alone can swing the body in this time."""
        return float(np.abs(self.model.tide).max()) * self.duration_s

    def resumed(self, path: Path) -> Path:
        """Return what is left of an earlier step-by-step path, in blocks, from `start`."""
        rates = np.linalg.norm(path.states[self.first - path.edges[0] :, 4:], axis=1)
        edges = self.blocks(float(rates.sum()) * self.step_s)
        rows = edges - path.edges[0]
        torques = np.add.reduceat(path.torques, rows[:-1]) / np.diff(rows)[:, None]
        return Path(edges, np.vstack([self.start, path.states[rows[1:]]]), torques)

    def stepwise(self, path: Path) -> Path:
        """Return a path in blocks as one in single steps, with torques cut to the limit."""
        edges = np.arange(self.first, self.last + 1)
        lengths = np.diff(path.edges)
        torques = self.body.saturate(np.repeat(path.torques, lengths, axis=0))
        restarts = path.edges[:-1] - self.first
        times = self.times_s(edges)
        starts = path.states[:-1]
        return Path(
            edges, self.model.fly(starts, torques, times, path.pace_rad_s, restarts), torques
        )

    def end_of(self, path: Path) -> Array:
        """Return where the torques of a stepwise path take the model from `start`, open loop."""
        left = self.last - self.first
        torques = path.torques[-left:]
        times = self.times_s(path.edges[-left - 1 :])
        return np.asarray(self.model.fly(self.start[None], torques, times, path.pace_rad_s)[-1])


class Forecast:
    """The deputies' positions in the translation's model: coasting, or on a plan."""

    def __init__(self, slew: Slew, translation: Plan | None = None) -> None:
        formation, self._slew = slew.formation, slew
        turn = slew.duration_s * formation.chief.perigee_rate_rad_s
        count = min(math.ceil(turn / _TIDE_STEP_RAD) + 1, _MOST_TIDE_STEPS)
        self._times = np.linspace(0, slew.duration_s, count + 1)
        model = make_model(formation, None)
        self._chief = model.chief_eci(self._times)
        if translation is None or translation.states_rtn is None:
            times = formation.times_s
            rtn = (model.transition(times) @ formation.initial_rtn.T).transpose(2, 0, 1)
        else:
            times, rtn = translation.problem.times_s, translation.states_rtn
        self._paths = [CubicHermiteSpline(times, own[:, :3], own[:, 3:]) for own in rtn]

    def turn(self, row: int, step: int = 0, measured: tuple[Array, Array] | None = None) -> Turn:
        """Return what is left for a deputy, from the start or from its GCRF and attitude states."""
        slew = self._slew
        path = self._paths[row]
        rtn = np.hstack([path(self._times), path(self._times, 1)])
        eci = state_rtn_to_eci(self._chief, rtn)
        if measured is None:
            start = Attitudes(slew.initial[row : row + 1]).states(eci[:1])[0]
        else:
            # The deputy is taken to keep its present offset from the forecast.
            expected = CubicHermiteSpline(self._times, eci[:, :3], eci[:, 3:])
            now = np.concatenate([expected(step * slew.step_s, order) for order in (0, 1)])
            shift = state_eci_to_rtn(now, measured[0])
            start = measured[1]
            eci = eci if slew.formation.in_deep_space else state_rtn_to_eci(eci, shift)
        body = slew.body[row]
        return Turn(
            body=body,
            model=RigidModel(body.inertia, tide_at(eci[:, :3], slew.mu), float(self._times[1])),
            start=start,
            goal=Attitudes(slew.target[row : row + 1]).states(eci[-1:])[0],
            first=step,
            last=slew.step_count,
            step_s=slew.step_s,
            objective=slew.objective,
        )
