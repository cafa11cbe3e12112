"""Flies a problem's bodies through the truth step by step, and keeps the track."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from dynamics.arrays import Array
from dynamics.frames import state_eci_to_rtn, state_rtn_to_eci
from dynamics.truth.propagator import Arc, Propagator
from dynamics.truth.separation import closest_approach, pair_extremes
from guidance.problem import Reconfiguration
from guidance.results import Approach, Impulse, Track

Burn = tuple[float, int, Sequence[float]]
"""An impulse: its time, its deputy and its RTN velocity change."""


class Truth(Protocol):
    """What the loop needs of a propagator. Its rows are those of `launch`."""

    time_s: float

    @property
    def states_eci(self) -> Array: ...

    @property
    def mass_kg(self) -> Array: ...

    @property
    def delta_v_m_s(self) -> Array: ...

    def advance(self, until_s: float, thrust_rtn_n: Array, disturbance_rtn_n: Array) -> Arc: ...


@runtime_checkable
class Kicked(Protocol):
    """A truth that can also fly impulses."""

    def kick(self, delta_v_rtn_m_s: Array) -> None: ...


def launch(problem: Reconfiguration, copies: Sequence[int] = ()) -> Propagator:
    """Return the truth of the chief, the deputies, the obstacles, and copies of some deputies."""
    chief, obstacles = problem.chief.eci, problem.obstacles
    rows = [
        *problem.initial_rtn,
        *(each.rtn for each in obstacles),
        *problem.initial_rtn[list(copies)],
    ]
    # A fixed obstacle does not fly: it rides with the chief here, and `pin_obstacles` places it.
    for row, obstacle in enumerate(obstacles, problem.deputy_count):
        rows[row] = obstacle.rtn if obstacle.motion == "coasting" else np.zeros(6)
    crafts = [problem.chief_body or problem.deputies[0], *problem.deputies]
    crafts += [*(each.body for each in obstacles), *(problem.deputies[row] for row in copies)]
    states = np.vstack([chief, state_rtn_to_eci(chief, np.array(rows))])
    return Propagator(states, crafts, problem.environment, virtual_chief=problem.virtual_chief)


def pin_obstacles(problem: Reconfiguration, states_eci: Array) -> None:
    """Put the fixed obstacles at their places, in states shaped (..., bodies, 6)."""
    for row, obstacle in enumerate(problem.obstacles, 1 + problem.deputy_count):
        if obstacle.motion == "fixed":
            states_eci[..., row, :] = state_rtn_to_eci(states_eci[..., 0, :], obstacle.rtn)


def burns_in_order(impulses: Sequence[Sequence[Impulse]]) -> list[Burn]:
    burns = [(b.time_s, row, b.delta_v_rtn_m_s) for row, own in enumerate(impulses) for b in own]
    return sorted(burns, key=lambda burn: burn[0])


class Recorder:
    """A state at a step edge is the one after any impulse at that time, except at time zero."""

    def __init__(
        self,
        problem: Reconfiguration,
        impulses: Sequence[Sequence[Impulse]] = (),
        truth: Truth | None = None,
    ) -> None:
        self.problem = problem
        self.truth: Truth = truth or launch(problem)
        self.names = ("the chief", *problem.names, *problem.obstacle_names)
        self.deputies = slice(1, 1 + problem.deputy_count)
        self._impulses = tuple(map(tuple, impulses)) or ((),) * problem.deputy_count
        self._burns = burns_in_order(impulses)[::-1]
        self._states, self._masses = [self.truth.states_eci], [self.truth.mass_kg]
        self._thrust: list[Array] = []
        self._disturbance: list[Array] = []
        self._separation: list[float] = []
        self._closest = (np.inf, 0.0, -1, -1)
        self._farthest = Approach(-1.0, 0.0, "", "")
        self._by_obstacle = [Approach(np.inf, 0.0, "", "")] * len(problem.obstacles)

    def step(self, until_s: float, thrust_n: Array, disturbance_n: Array) -> None:
        """Fly one step. If the flight ends in it, the track stops at the step's start."""
        force, push = np.zeros((2, len(self.names), 3))
        force[self.deputies], push[self.deputies] = thrust_n, disturbance_n
        truth, least = self.truth, np.inf
        while True:
            while self._burns and self._burns[-1][0] <= truth.time_s:
                _, row, delta_v = self._burns.pop()
                kick = np.zeros_like(force)
                kick[1 + row] = delta_v
                assert isinstance(truth, Kicked)
                truth.kick(kick)
            if truth.time_s >= until_s:
                break
            stop = min(until_s, self._burns[-1][0]) if self._burns else until_s
            least = min(least, self._measure(truth.advance(stop, force, push)))
        self._separation.append(least)
        self._thrust.append(force[self.deputies])
        self._disturbance.append(push[self.deputies])
        self._states.append(truth.states_eci)
        self._masses.append(truth.mass_kg)
        self._spent = truth.delta_v_m_s[self.deputies]

    def track(self, slots: Sequence[int | None]) -> Track | None:
        if not self._thrust:
            return None
        problem, eci = self.problem, np.array(self._states)
        pin_obstacles(problem, eci)
        rtn = state_eci_to_rtn(eci[:, :1], eci).swapaxes(0, 1)
        states, chief = rtn[self.deputies], eci[-1, 0]
        targets, miss = np.full_like(states[:, 0], np.nan), np.full(len(states), np.nan)
        placed = [row for row, slot in enumerate(slots) if slot is not None]
        if problem.slots is not None and placed and len(self._thrust) == problem.step_count:
            taken = np.array([slots[row] for row in placed])
            targets[placed] = problem.slots.rtn(chief)[taken]
            miss[placed] = problem.slots.miss_m(chief, states[placed, -1], taken)
        errors = np.linalg.norm((states[:, -1] - targets).reshape(-1, 2, 3), axis=2)
        distance, time_s, first, second = self._closest
        closest = Approach(distance, time_s, self.names[first], self.names[second])
        times = problem.times_s[: len(eci)]
        return Track(
            times_s=times,
            chief_eci=eci[:, 0],
            states_rtn=states,
            mass_kg=np.array(self._masses).T[self.deputies],
            thrust_rtn_n=np.stack(self._thrust, axis=1),
            disturbance_rtn_n=np.stack(self._disturbance, axis=1),
            impulses=tuple(
                tuple(b for b in own if b.time_s <= times[-1]) for own in self._impulses
            ),
            delta_v_m_s=self._spent,
            target_rtn=targets,
            position_error_m=errors[:, 0],
            velocity_error_m_s=errors[:, 1],
            miss_m=miss,
            separation_m=np.array(self._separation),
            closest=closest if np.isfinite(distance) else None,
            farthest=self._farthest if problem.max_distance_m else None,
            obstacles_rtn=rtn[self.deputies.stop :],
            obstacle_approaches=tuple(self._by_obstacle),
        )

    def _measure(self, arc: Arc) -> float:
        """Update the extremes of distance, and return the arc's closest approach."""
        problem, skipped = self.problem, int(self.problem.virtual_chief)
        formation = arc.states_eci[:, skipped : self.deputies.stop]
        distance, time_s, first, second = closest_approach(arc.times_s, formation)
        if distance < self._closest[0]:
            self._closest = distance, time_s, first + skipped, second + skipped
        if problem.max_distance_m:
            far = self._extreme(arc, 0, greatest=True)
            self._farthest = max(self._farthest, far, key=lambda each: each.distance_m)
        pin_obstacles(problem, arc.states_eci)
        for row, nearest in enumerate(self._by_obstacle):
            near = self._extreme(arc, self.deputies.stop + row, greatest=False)
            self._by_obstacle[row] = min(nearest, near, key=lambda each: each.distance_m)
        return distance

    def _extreme(self, arc: Arc, body: int, greatest: bool) -> Approach:
        rows = np.arange(self.deputies.start, self.deputies.stop)
        found = pair_extremes(
            *arc, np.column_stack([rows, np.full_like(rows, body)]), greatest=greatest
        )
        row = found[:, 0].argmax() if greatest else found[:, 0].argmin()
        distance, time_s = found[row].tolist()
        return Approach(distance, time_s, self.names[rows[row]], self.names[body])
