"""What a formation in deep space is asked to follow."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError, check_count, check_made, check_number, check_rows
from dynamics.formations.base import MAX_SPACECRAFT, RtnStates
from guidance.problem import Reconfiguration
from guidance.results import Flight

_XY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0))


class RelativeStates(RtnStates):
    """Rows of position (m) and velocity (m/s) of which only the differences matter.

    As a target they may be reached anywhere: a miss is measured from the formation's centroid.
    """

    def miss_m(self, chief_eci: Array, states_rtn: Array, slots: Indices) -> Array:
        errors = states_rtn[:, :3] - self.rows[slots, :3]
        return np.asarray(np.linalg.norm(errors - errors.mean(axis=0), axis=1))

    def velocity_miss_m_s(self, errors_rtn: Array) -> Array:
        return super().velocity_miss_m_s(errors_rtn - errors_rtn.mean(axis=0))


class Trajectory(ABC):
    """A moving place for each deputy. A subclass gives `states_rtn`."""

    @abstractmethod
    def states_rtn(self, times_s: Array) -> Array:
        """Return the positions (m) and velocities (m/s), shaped (deputies, times, 6)."""

    def at(self, time_s: float) -> RelativeStates:
        """Return the places at one time, to be a problem's `initial` or `target`."""
        return RelativeStates(self.states_rtn(np.array([check_number("time_s", time_s)]))[:, 0])


@dataclass(frozen=True, eq=False)
class _Spiral(Trajectory):
    radius_m: float
    growth_m_s: float
    rate_rad_s: float
    phases_rad: Array
    plane: Array

    def states_rtn(self, times_s: Array) -> Array:
        # Azkarate, equations 3.36 and 3.37, with the plane as the complex numbers.
        times = np.asarray(times_s, dtype=float)
        turn = np.exp(1j * np.add.outer(self.phases_rad, self.rate_rad_s * times))
        radius = self.radius_m + self.growth_m_s * times
        parts = radius * turn, (self.growth_m_s + 1j * self.rate_rad_s * radius) * turn
        return np.concatenate([np.stack([z.real, z.imag], -1) @ self.plane for z in parts], -1)


@dataclass(frozen=True, eq=False)
class _Coast(Trajectory):
    final_rtn: Array
    final_s: float

    def states_rtn(self, times_s: Array) -> Array:
        states = np.repeat(self.final_rtn[:, None], len(times_s), axis=1)
        states[..., :3] += states[..., 3:] * (times_s - self.final_s)[:, None]
        return states


def spiral(
    count: int,
    radius_m: float,
    period_s: float,
    growth_m_s: float,
    *,
    phase_deg: float = 0.0,
    plane: ArrayLike = _XY,
) -> Trajectory:
    """Return `count` deputies spread evenly on an Archimedean spiral about the origin.

    The radius starts at `radius_m`. They turn from the first vector of `plane` toward the second.
    """
    check_count("count", count, 1, MAX_SPACECRAFT)
    phases = np.radians(check_number("phase_deg", phase_deg) + 360 * np.arange(count) / count)
    return _Spiral(
        check_number("radius_m", radius_m, 0),
        check_number("growth_m_s", growth_m_s),
        math.tau / check_number("period_s", period_s, 1e-3, positive=True),
        phases,
        _orthonormal(plane),
    )


def circle(
    count: int, radius_m: float, period_s: float, *, phase_deg: float = 0.0, plane: ArrayLike = _XY
) -> Trajectory:
    """Return `count` deputies spread evenly on a circle about the origin (Azkarate, 3.23)."""
    return spiral(count, radius_m, period_s, 0.0, phase_deg=phase_deg, plane=plane)


def _orthonormal(plane: ArrayLike) -> Array:
    rows = check_rows("plane", plane, 3)
    sizes = np.linalg.norm(rows, axis=1, keepdims=True)
    if len(rows) != 2 or not np.linalg.norm(np.cross(*rows)) > 1e-9 * sizes.prod():
        raise InputError("plane", plane, "give two vectors that are not parallel")
    first = rows[0] / sizes[0]
    second = rows[1] - (rows[1] @ first) * first
    return np.array([first, second / np.linalg.norm(second)])


def followed_rtn(problem: Reconfiguration, reference: Trajectory | None, times_s: Array) -> Array:
    """Return the states to follow: by default the coast that ends in the target."""
    if reference is None:
        if problem.slots is None:
            raise InputError("target", None, "give the slots to go to, or a reference to follow")
        reference = _Coast(problem.slots.rtn(problem.chief.eci), problem.duration_s)
    if not isinstance(reference, Trajectory):
        raise InputError("reference", reference, "give circle(...), spiral(...) or a Trajectory")
    states = np.asarray(reference.states_rtn(times_s), dtype=float)
    count = problem.deputy_count
    if states.shape != (count, len(times_s), 6) or not np.isfinite(states).all():
        field = "target" if isinstance(reference, _Coast) else "reference"
        raise InputError(field, None, f"give one finite state for each of the {count} deputies")
    return states


def relative_error_m(flight: Flight, reference: Trajectory | None = None) -> Array:
    """Return at each step edge the error of the vector between two deputies, as the RMS of pairs.

    For two deputies in a plane this is Azkarate's equation 3.63.
    """
    if flight.track is None or flight.problem.deputy_count < 2:
        raise InputError("flight", flight.status, "give a flight of two or more that was flown")
    track = flight.track
    errors = (track.states_rtn - followed_rtn(flight.problem, reference, track.times_s))[..., :3]
    return np.asarray(np.sqrt(2 * errors.var(axis=0, ddof=1).sum(axis=-1)))


def check_problem(problem: Reconfiguration) -> None:
    """Refuse what coupled control has no meaning for."""
    check_made("problem", problem, Reconfiguration)
    if not problem.in_deep_space:
        remedy = 'coupled control needs DeepSpace(); in orbit use "mpc" or "closed-loop"'
        raise InputError("chief", problem.chief, remedy)
    if problem.assign:
        remedy = "deputy k goes to place k; order the places yourself, such as by a plan's slots"
        raise InputError("assign", True, remedy)
    if np.isinf(problem.fleet.max_thrust_n).any():
        raise InputError("max_thrust_n", None, "give every deputy's limit, or 0 if it has failed")
