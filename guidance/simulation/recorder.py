"""Flies a problem's bodies through the truth step by step, and keeps the track."""

from collections.abc import Sequence

import numpy as np

from dynamics.arrays import Array
from dynamics.frames import state_eci_to_rtn
from dynamics.truth.propagator import Arc
from dynamics.truth.separation import closest_approach
from guidance.navigation.protocol import Measurement
from guidance.problem import Reconfiguration
from guidance.records.commands import Commands
from guidance.records.figures import Approach, Impulse, Track
from guidance.simulation.replay import Flyer, Truth, launch, pin_obstacles

# Past this many states the arcs are let go, and flown again for whoever needs them.
_MOST_KEPT_STATES = 1_000_000


def body_names(problem: Reconfiguration) -> tuple[str, ...]:
    return ("the chief", *problem.names, *problem.obstacle_names)


def closest_in(problem: Reconfiguration, arc: Arc) -> tuple[float, float, int, int]:
    """Return the closest approach of the formation in an arc: distance, time and both bodies."""
    first = int(problem.virtual_chief)
    formation = arc.states_eci[:, first : 1 + problem.deputy_count]
    distance_m, time_s, one, other = closest_approach(arc.times_s, formation)
    return distance_m, time_s, one + first, other + first


class Recorder:
    """A state at a step edge is the one after any impulse at that time, except at time zero."""

    def __init__(
        self,
        problem: Reconfiguration,
        impulses: Sequence[Sequence[Impulse]] = (),
        truth: Truth | None = None,
    ) -> None:
        self.problem = problem
        self.names = body_names(problem)
        self.truth: Truth = truth or launch(problem)
        self.deputies = slice(1, 1 + problem.deputy_count)
        self.arcs: list[Arc] | None = []
        """The flight in continuous time, or None if it was too large to keep."""
        # Another's truth cannot be flown again.
        self._room = _MOST_KEPT_STATES if truth is None else np.inf
        self._impulses = tuple(map(tuple, impulses)) or ((),) * problem.deputy_count
        self._flyer = Flyer(problem, self.truth, impulses)
        self._states, self._masses = [self.truth.states_eci], [self.truth.mass_kg]
        self._commands: list[Commands] = []
        self._disturbance: list[Array] = []
        self._closest: list[tuple[float, float, int, int]] = []

    def now(self) -> Measurement:
        """Return the formation as it truly is."""
        states = self.truth.states_eci
        relative = state_eci_to_rtn(states[0], states[self.deputies])
        return Measurement(states[0], relative, self.truth.mass_kg[self.deputies])

    def step(self, commands: Commands, disturbances_n: Array) -> None:
        """Fly one step, with errors shaped like its thrust.

        If the flight ends in it, the track stops at the step's start.
        """
        arcs = []
        closest = []
        states = []
        masses = []
        for interval in range(len(commands)):
            found = []
            for arc in self._flyer.arcs(commands, interval, disturbances_n[:, interval]):
                found.append(closest_in(self.problem, arc))
                self._room -= arc.states_eci.size // 6
                arcs += [arc] if self._room >= 0 else []
            closest.append(min(found))
            states.append(self.truth.states_eci)
            masses.append(self.truth.mass_kg)
        if self.arcs is None or self._room < 0:
            self.arcs = None
        else:
            self.arcs += arcs
        self._closest += closest
        self._commands.append(commands)
        self._disturbance.append(disturbances_n)
        self._states += states
        self._masses += masses
        self._spent = self.truth.delta_v_m_s[self.deputies]

    def track(self, slots: Sequence[int | None]) -> Track | None:
        """Return what was flown. The verdict adds what the constraints measure."""
        if not self._commands:
            return None
        problem = self.problem
        eci = np.array(self._states)
        pin_obstacles(problem, eci)
        rtn = state_eci_to_rtn(eci[:, :1], eci).swapaxes(0, 1)
        states = rtn[self.deputies]
        chief = eci[-1, 0]
        targets = np.full_like(states[:, 0], np.nan)
        miss = np.full(len(states), np.nan)
        placed = [row for row, slot in enumerate(slots) if slot is not None]
        if problem.slots is not None and placed and len(self._commands) == problem.step_count:
            taken = np.array([slots[row] for row in placed])
            targets[placed] = problem.slots.rtn(chief)[taken]
            miss[placed] = problem.slots.miss_m(chief, states[placed, -1], taken)
        errors = np.linalg.norm((states[:, -1] - targets).reshape(-1, 2, 3), axis=2)
        distance, time_s, first, second = min(self._closest)
        closest = Approach(distance, time_s, self.names[first], self.names[second])
        commands = Commands.joined(self._commands)
        times = commands.times_s
        return Track(
            times_s=times,
            chief_eci=eci[:, 0],
            states_rtn=states,
            mass_kg=np.array(self._masses).T[self.deputies],
            thrust_rtn_n=commands.thrust_rtn_n,
            drag_area_m2=commands.drag_area_m2,
            disturbance_rtn_n=np.concatenate(self._disturbance, axis=1),
            impulses=tuple(
                tuple(b for b in own if b.time_s <= times[-1]) for own in self._impulses
            ),
            delta_v_m_s=self._spent,
            target_rtn=targets,
            position_error_m=errors[:, 0],
            velocity_error_m_s=errors[:, 1],
            miss_m=miss,
            separation_m=np.array([each[0] for each in self._closest]),
            closest=closest if np.isfinite(distance) else None,
            farthest=None,
            obstacles_rtn=rtn[self.deputies.stop :],
            obstacle_approaches=(),
        )
