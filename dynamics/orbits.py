"""Keplerian orbits: elements, Kepler's equation and two-body motion."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array
from dynamics.constants import EARTH_RADIUS, MU
from dynamics.errors import InputError, check_number, check_rows

MAX_SEMI_MAJOR_AXIS_M = 1.5e9  # the Earth's Hill sphere
MAX_ECCENTRICITY = 0.99


def wrap_angle(angle: ArrayLike) -> Array:
    """Return the same angle within [-pi, pi)."""
    return np.asarray((np.asarray(angle, dtype=float) + np.pi) % (2 * np.pi) - np.pi)


def anomaly_true_to_mean(true: ArrayLike, e: ArrayLike) -> Array:
    """Return the mean anomaly in radians, keeping whole revolutions."""
    true, e = np.asarray(true, dtype=float), np.asarray(e, dtype=float)
    beta = e / (1 + np.sqrt(1 - e**2))
    eccentric = true - 2 * np.arctan2(beta * np.sin(true), 1 + beta * np.cos(true))
    return np.asarray(eccentric - e * np.sin(eccentric))


def anomaly_mean_to_true(mean: ArrayLike, e: ArrayLike) -> Array:
    """Solve Kepler's equation for the true anomaly in radians, keeping whole revolutions."""
    mean, e = np.asarray(mean, dtype=float), np.asarray(e, dtype=float)
    wrapped = wrap_angle(mean)
    # Danby's starting value makes Newton's method converge for every ellipse.
    eccentric = wrapped + 0.85 * e * np.sign(wrapped)
    for _ in range(50):
        step = (eccentric - e * np.sin(eccentric) - wrapped) / (1 - e * np.cos(eccentric))
        eccentric = eccentric - step
        if np.all(np.abs(step) < 1e-12):
            break
    beta = e / (1 + np.sqrt(1 - e**2))
    ahead = 2 * np.arctan2(beta * np.sin(eccentric), 1 - beta * np.cos(eccentric))
    return np.asarray(eccentric + ahead + (mean - wrapped))


@dataclass(frozen=True)
class Orbit:
    """An Earth orbit by its osculating elements in GCRF at time zero.

    Args:
        a_m: The semi-major axis.
        e: The eccentricity, up to 0.99.
        i_deg: The inclination.
        raan_deg: The right ascension of the ascending node.
        argp_deg: The argument of perigee.
        true_anomaly_deg: The angle from perigee at time zero.

    >>> round(Orbit(a_m=6_947_610, e=0.01, i_deg=97).period_s)
    5763
    """

    a_m: float
    e: float = 0.0
    i_deg: float = 0.0
    raan_deg: float = 0.0
    argp_deg: float = 0.0
    true_anomaly_deg: float = 0.0

    def __post_init__(self) -> None:
        hint = "it is in metres from the Earth's centre: was this in km, or an altitude?"
        check_number("a_m", self.a_m, EARTH_RADIUS, MAX_SEMI_MAJOR_AXIS_M, hint=hint)
        check_number("e", self.e, 0, MAX_ECCENTRICITY, hint="the orbit must be an ellipse")
        check_number("i_deg", self.i_deg, 0, 180)
        for name in ("raan_deg", "argp_deg", "true_anomaly_deg"):
            check_number(name, getattr(self, name), -720, 720)

    @classmethod
    def from_eci(cls, state: ArrayLike) -> "Orbit":
        """Return the orbit through a GCRF position (m) and velocity (m/s).

        An equatorial orbit gets a RAAN of zero, and a circular one an argument of perigee of zero.
        """
        rows = check_rows("eci", state)
        r, v = rows[0, :3], rows[0, 3:]
        radius = math.hypot(*r)
        momentum = np.cross(r, v)
        inverse_a = 2 / max(radius, 1.0) - v @ v / MU
        vector = np.cross(v, momentum) / MU - r / max(radius, 1.0)
        e = math.hypot(*vector)
        in_range = 1 / MAX_SEMI_MAJOR_AXIS_M <= inverse_a <= 1 / EARTH_RADIUS
        if len(rows) > 1 or not in_range or e > MAX_ECCENTRICITY:
            remedy = "give one state on an ellipse around the Earth, in m and m/s: was this in km?"
            raise InputError("eci", state, remedy)
        normal = momentum / math.hypot(*momentum)
        tilt = math.hypot(normal[0], normal[1])
        raan = math.atan2(normal[0], -normal[1]) if tilt > 1e-14 else 0.0
        node = np.array([math.cos(raan), math.sin(raan), 0.0])
        ahead = np.cross(normal, node)
        argp = math.atan2(vector @ ahead, vector @ node) if e > 1e-14 else 0.0
        true = math.atan2(r @ ahead, r @ node) - argp
        angles = (math.degrees(angle) % 360 for angle in (raan, argp, true))
        return cls(float(1 / inverse_a), e, math.degrees(math.atan2(tilt, normal[2])), *angles)

    @property
    def mean_motion_rad_s(self) -> float:
        return math.sqrt(MU / float(self.a_m) ** 3)

    @property
    def circular_speed_m_s(self) -> float:
        """The speed beside which relative motion must be slow."""
        return self.a_m * self.mean_motion_rad_s

    @property
    def period_s(self) -> float:
        return 2 * math.pi / self.mean_motion_rad_s

    @property
    def perigee_rate_rad_s(self) -> float:
        """The fastest that the RTN frame turns."""
        return self.mean_motion_rad_s * math.sqrt((1 + self.e) / (1 - self.e) ** 3)

    @property
    def perigee_altitude_m(self) -> float:
        return self.a_m * (1 - self.e) - EARTH_RADIUS

    @property
    def eci(self) -> Array:
        """GCRF position (m) and velocity (m/s) at time zero."""
        return self._eci_at_anomaly(np.radians(self.true_anomaly_deg))

    def true_anomaly_at(self, times_s: ArrayLike) -> Array:
        """Return the two-body true anomaly in radians, growing without wrapping."""
        start = anomaly_true_to_mean(math.radians(self.true_anomaly_deg), self.e)
        return anomaly_mean_to_true(start + self.mean_motion_rad_s * np.asarray(times_s), self.e)

    def eci_at(self, times_s: ArrayLike) -> Array:
        """Return the two-body GCRF state at each time."""
        return self._eci_at_anomaly(self.true_anomaly_at(times_s))

    def _eci_at_anomaly(self, true: Array) -> Array:
        inc, raan, argp = np.radians([self.i_deg, self.raan_deg, self.argp_deg])
        node = np.array([np.cos(raan), np.sin(raan), 0.0])
        ahead = np.array([-node[1] * np.cos(inc), node[0] * np.cos(inc), np.sin(inc)])
        perigee = np.cos(argp) * node + np.sin(argp) * ahead
        latus = np.cos(argp) * ahead - np.sin(argp) * node
        p = self.a_m * (1 - self.e**2)
        cos, sin = np.cos(true)[..., None], np.sin(true)[..., None]
        position = p / (1 + self.e * cos) * (cos * perigee + sin * latus)
        velocity = math.sqrt(MU / p) * ((self.e + cos) * latus - sin * perigee)
        return np.concatenate([position, velocity], axis=-1)


@dataclass(frozen=True)
class DeepSpace(Orbit):
    """A chief far from any body: at rest at the origin, with R, T and N along inertial x, y and z.

    To planners it is the limit of a circular orbit as the radius grows, so its frame does not turn
    and nothing bounds a formation's size or speed.
    """

    a_m: float = field(default=math.inf, init=False, repr=False)
    e: float = field(default=0.0, init=False, repr=False)
    i_deg: float = field(default=0.0, init=False, repr=False)
    raan_deg: float = field(default=0.0, init=False, repr=False)
    argp_deg: float = field(default=0.0, init=False, repr=False)
    true_anomaly_deg: float = field(default=0.0, init=False, repr=False)

    def __post_init__(self) -> None:
        """There are no elements to check."""

    @property
    def circular_speed_m_s(self) -> float:
        return math.inf

    @property
    def period_s(self) -> float:
        return math.inf

    def _eci_at_anomaly(self, true: Array) -> Array:
        return np.zeros((*np.shape(true), 6))
