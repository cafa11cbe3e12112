"""The propagator that every plan and controller is flown through."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array
from dynamics.constants import J2
from dynamics.environment import Environment
from dynamics.errors import InputError, check_rows
from dynamics.frames import rtn_axes
from dynamics.orbits import Orbit
from dynamics.spacecraft import Fleet, Spacecraft
from dynamics.truth.kernel import MASS, SPENT, Forces, integrate

_STEP_RAD = 0.05


class Arc(NamedTuple):
    """GCRF states (samples, bodies, 6), close enough in time for cubic interpolation."""

    times_s: Array
    states_eci: Array


class FlightEnded(Exception):
    """The flight cannot go on. `body` is the row of the spacecraft at fault."""

    def __init__(self, status: str, body: int, reason: str) -> None:
        super().__init__(status, body, reason)
        self.status, self.body, self.reason = status, body, reason


class Propagator:
    """Flies a chief (row 0) and its deputies. Forces are constant in the chief's RTN axes.

    A virtual chief feels only gravity.
    """

    def __init__(
        self,
        states_eci: ArrayLike,
        spacecraft: Sequence[Spacecraft],
        environment: Environment | None = None,
        *,
        virtual_chief: bool = False,
    ) -> None:
        states = check_rows("states_eci", states_eci)
        if len(spacecraft) != len(states):
            raise InputError("spacecraft", None, f"give {len(states)}, one for each state")
        environment = environment or Environment()
        self.time_s = 0.0
        self._fleet = fleet = Fleet.of(spacecraft)
        self._bodies = np.column_stack([states, fleet.mass_kg, np.zeros(len(states))])
        self._dry_kg = np.maximum(fleet.mass_kg - fleet.propellant_kg, 0.0)
        self._max_step_s = _STEP_RAD / Orbit.from_eci(states[0]).perigee_rate_rad_s
        drag_m2 = fleet.drag_m2.copy()
        drag_m2[0] *= not virtual_chief
        self._forces = Forces(
            j2=J2 if environment.gravity == "j2" else 0.0,
            density=float(environment.density_kg_m3 or 0),
            reference_altitude=float(environment.reference_altitude_m or 0),
            scale_height=float(environment.scale_height_m or 1),
            drag_m2=drag_m2,
            exhaust=fleet.exhaust_m_s,
        )

    @property
    def states_eci(self) -> Array:
        return self._bodies[:, :6].copy()

    @property
    def mass_kg(self) -> Array:
        return self._bodies[:, MASS].copy()

    @property
    def delta_v_m_s(self) -> Array:
        """What each spacecraft has spent so far."""
        return self._bodies[:, SPENT].copy()

    def advance(
        self,
        until_s: float,
        thrust_rtn_n: Array | None = None,
        disturbance_rtn_n: Array | None = None,
    ) -> Arc:
        """Fly to `until_s`. Each force has a row per body; a disturbance burns no propellant."""
        duration = until_s - self.time_s
        if not 0 < duration < math.inf:
            raise InputError("until_s", until_s, f"give a time after {self.time_s:g} s")
        force = np.zeros((len(self._bodies), 3))
        if thrust_rtn_n is not None:
            force += thrust_rtn_n
        effort = self._fleet.effort(force)
        if disturbance_rtn_n is not None:
            force += disturbance_rtn_n
        self._require_propellant(self.mass_kg - effort * duration / self._fleet.exhaust_m_s)
        count = math.ceil(duration / self._max_step_s)
        path = integrate(self._bodies, duration / count, count, force, effort, self._forces)
        times = np.linspace(self.time_s, until_s, count + 1)
        self._bodies, self.time_s = path[-1].copy(), until_s
        return Arc(times, path[:, :, :6])

    def kick(self, delta_v_rtn_m_s: Array) -> None:
        """Apply an impulse, with a row per body."""
        effort = self._fleet.effort(delta_v_rtn_m_s)
        mass = self.mass_kg * np.exp(-effort / self._fleet.exhaust_m_s)
        self._require_propellant(mass)
        self._bodies[:, 3:6] += delta_v_rtn_m_s @ rtn_axes(self._bodies[0, :6])[0]
        self._bodies[:, MASS] = mass
        self._bodies[:, SPENT] += effort

    def _require_propellant(self, mass_after_kg: Array) -> None:
        for body in np.flatnonzero(mass_after_kg < self._dry_kg)[:1]:
            reason = f"runs out of propellant after {self.time_s:.6g} s; raise propellant_kg"
            raise FlightEnded("empty-tank", int(body), reason)
