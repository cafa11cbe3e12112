"""The propagator of a lumped-mass tether with a spacecraft at each end (Aliberti, chapter 3).

The modes span four orders of magnitude in frequency, so the integrator is implicit. A step costs
time in proportion to the nodes, and steps close in on every switch between slack and taut.
"""

import math
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.constants import RE_ENTRY_M
from dynamics.environment import Environment
from dynamics.errors import InputError
from dynamics.spacecraft import Fleet, Spacecraft
from dynamics.truth import tether_kernel
from dynamics.truth.ephemeris import DAY_S
from dynamics.truth.field import ForceField
from dynamics.truth.forces import MASS, Sky, add_natural
from dynamics.truth.kernel import FLYING, TOO_LOW
from dynamics.truth.propagator import FlightEnded
from dynamics.truth.tether_forces import TetherSegment, tensions
from dynamics.truth.tether_kernel import LEAST, MOST, NEXT_STEP, STEPS, Load

MAX_NODE_STEPS = 200_000_000
_MAX_STRAIN = 0.5
_FIRST_STEP_S = 0.01
_LIGHT_LOAD = 0.01  # of the tide: the least tension worth resolving
_SETTLING_ROUNDS = 30


class _Skies:
    """A force field's tables, kept for as long as they hold: flights advance in short pieces."""

    def __init__(self, field: ForceField) -> None:
        self.field = field
        self.until_s = -math.inf
        self.sky: Sky | None = None

    def renew(self, time_s: float, states_eci: Array, mass_kg: Array) -> None:
        self.until_s = time_s + min(self.field.longest_span_s, DAY_S)
        self.sky = self.field.sky(time_s, self.until_s, np.column_stack([states_eci, mass_kg]))


class TetherPropagator:
    """Flies a chain of nodes beside a chief that feels only gravity.

    `offsets_eci` has a row of GCRF position and velocity for each node of `nodes`, relative to
    `chief_eci`. `step_error_m` bounds each node's estimated error in a step.
    """

    def __init__(
        self,
        chief_eci: Array,
        offsets_eci: Array,
        nodes: Fleet,
        segment: TetherSegment,
        environment: Environment,
        step_error_m: float,
    ) -> None:
        self.time_s = 0.0
        self._segment = segment
        self._step_error_m = step_error_m
        self._rows = np.vstack([chief_eci, offsets_eci])
        self._fleet = nodes.take(np.append(0, np.arange(len(nodes))))
        self._mass = self._fleet.mass_kg.astype(float)
        self._skies = _Skies(ForceField(environment, self._fleet, virtual_chief=True))
        self._floor_m = 0.0 if environment.atmosphere is None else RE_ENTRY_M
        self._log = np.array([_FIRST_STEP_S, 0.0, math.inf, 0.0])
        self._idle = np.zeros(len(self._rows)), np.zeros((len(self._rows), 3))
        tide = self._skies.field.forces.mu / np.linalg.norm(chief_eci[:3]) ** 3
        load_n = tide * nodes.mass_kg @ np.linalg.norm(offsets_eci[:, :3], axis=1) / 2
        self._stretch_m = float(_LIGHT_LOAD * load_n / segment.stiffness_n * segment.length_m)
        self.delta_v_m_s = np.zeros(len(nodes))

    @property
    def chief_eci(self) -> Array:
        return np.array(self._rows[0])

    @property
    def offsets_eci(self) -> Array:
        return self._rows[1:].copy()

    @property
    def mass_kg(self) -> Array:
        return self._mass[1:].copy()

    @property
    def tension_n(self) -> Array:
        found = np.empty(len(self._rows) - 2)
        tensions(self._rows[1:], self._segment, found)
        return found

    @property
    def tension_range_n(self) -> tuple[float, float]:
        """The least and the most in any segment, after any step so far."""
        return float(min(self._log[LEAST], self._log[MOST])), float(self._log[MOST])

    @property
    def steps(self) -> int:
        return int(self._log[STEPS])

    def recentre(self) -> None:
        """Move the chief to the centre of mass."""
        centre = self._mass[1:] @ self._rows[1:] / self._mass[1:].sum()
        self._rows[0] += centre
        self._rows[1:] -= centre

    def straighten(self, direction: Array, turning: Array, least_tension_n: float = 0.0) -> None:
        """Lay the nodes along a unit vector that changes at `turning`, stretched so as not to ring.

        The centre of mass is at the chief. `least_tension_n` stands for thrust that pulls the ends
        apart until no segment has less.
        """
        segment = self._segment
        mass = self._mass[1:]
        strain = np.zeros(len(mass) - 1)
        work = np.empty((2, len(self._rows), MASS + 1))
        load = Load(self.time_s, self._mass, *self._idle)
        for _ in range(_SETTLING_ROUNDS):
            places = np.append(0.0, np.cumsum(segment.length_m * (1 + strain)))
            places -= mass @ places / mass.sum()
            self._rows[1:] = np.outer(places, np.append(direction, turning))
            sky = self._sky()
            forces = self._skies.field.forces
            tether_kernel.external(self.time_s, self._rows, load, forces, sky, work)
            outward = work[1, 1:, 3:6] @ direction + turning @ turning * places
            tension = -np.cumsum(mass * (outward - mass @ outward / mass.sum()))[:-1]
            if least_tension_n:
                tension += max(least_tension_n - tension.min(), 0)
            before = strain
            strain = np.maximum(tension, 0) / segment.stiffness_n
            if not strain.max() < _MAX_STRAIN:
                remedy = f"the tether would stretch by over {_MAX_STRAIN:.0%}; this is EA, in N"
                raise InputError("stiffness_n", segment.stiffness_n, remedy)
            if np.abs(strain - before).max() <= 1e-9 * strain.max():
                break

    def displace(self, change_eci: Array) -> None:
        """Add a row of position and velocity to each node."""
        self._rows[1:] += change_eci

    def advance(
        self,
        until_s: float,
        thrust_rtn_n: Array | None = None,
        disturbance_rtn_n: Array | None = None,
    ) -> None:
        """Fly to `until_s`. Each force has a row per node; a disturbance burns no propellant.

        The `body` of a `FlightEnded` is a node.
        """
        flow, force = self._idle
        if thrust_rtn_n is not None or disturbance_rtn_n is not None:
            force = np.zeros_like(force)
            force[1:] += 0.0 if thrust_rtn_n is None else thrust_rtn_n
            effort = self._fleet.effort(force)
            force[1:] += 0.0 if disturbance_rtn_n is None else disturbance_rtn_n
            flow = effort / self._fleet.exhaust_m_s
            self._spend(effort, flow, until_s - self.time_s)
        while self.time_s < until_s:
            self._fly(until_s, Load(self.time_s, self._mass, flow, force))

    def _spend(self, effort: Array, flow: Array, seconds: float) -> None:
        burnt = flow * seconds
        for row in np.flatnonzero((burnt > 0) & (self._mass - burnt < self._skies.field.dry_kg)):
            reason = f"runs out of propellant by {self.time_s + seconds:.6g} s; raise propellant_kg"
            raise FlightEnded("empty-tank", int(row) - 1, reason)
        share = np.maximum(burnt / self._mass, 1e-300)
        # The rocket equation, in a form that holds for no flow too.
        self.delta_v_m_s += (effort * seconds / self._mass * (-np.log1p(-share) / share))[1:]

    def _fly(self, until_s: float, load: Load) -> None:
        sky = self._sky()
        skies = self._skies
        self.time_s, fault, row = tether_kernel.integrate(
            self._rows, float(min(until_s, skies.until_s)), load, self._segment, skies.field.forces,
            sky, self._step_error_m, self._stretch_m, self._floor_m, self._log,
        )  # fmt: skip
        self._mass = load.mass_kg - load.flow_kg_s * (self.time_s - load.start_s)
        when = f"by {self.time_s:.6g} s"
        if fault == TOO_LOW:
            event = f"falls below {self._floor_m / 1e3:g} km {when}"
            raise FlightEnded(
                "re-entry", row - 1, f"{event}; raise the orbit or shorten the flight"
            )
        if fault != FLYING or self.steps * len(self._rows) > MAX_NODE_STEPS:
            pace = f"needs steps of {self._log[NEXT_STEP]:.2g} s {when}, too many to follow"
            remedy = "raise step_error_m or damping_n_s, or use fewer lumps"
            raise FlightEnded("failed", 0, f"is on a tether that {pace}; {remedy}")

    def _sky(self) -> Sky | None:
        if self.time_s >= self._skies.until_s:
            states = np.vstack([self._rows[0], self._rows[0] + self._rows[1:]])
            self._skies.renew(self.time_s, states, self._mass)
        return self._skies.sky


def ram_pressure_pa(environment: Environment, times_s: Array, states_eci: Array) -> Array:
    """Return half the density times the airspeed squared, along a path of GCRF states."""
    # Two probes of unit mass differ only in that the second has a unit of drag area.
    probes = replace(Fleet.of([Spacecraft(1.0)] * 2), drag_m2=np.array([0.0, 1.0]))
    skies = _Skies(ForceField(environment, probes))
    bodies = np.ones((2, MASS + 1))
    felt = np.zeros((len(times_s), 2, 6))
    for time_s, state, out in zip(times_s.tolist(), states_eci, felt, strict=True):
        bodies[:, :6] = state
        if time_s >= skies.until_s:
            skies.renew(time_s, bodies[:, :6], bodies[:, MASS])
        add_natural(time_s, bodies, skies.field.forces, skies.sky, out)
    return np.asarray(np.linalg.norm(felt[:, 1] - felt[:, 0], axis=1))
