"""Mean elements: an orbit without the short-period motion that J2 causes."""

import math
from dataclasses import astuple, dataclass

import numpy as np

from dynamics.constants import J2
from dynamics.element_kernels import load, to_mean, to_osculating
from dynamics.errors import InputError, check_number
from dynamics.orbits import Orbit, anomaly_mean_to_true, anomaly_true_to_mean

_TOO_DEEP = "J2 is too strong on this orbit for mean elements; raise a_m or lower e"


@dataclass(frozen=True)
class MeanElements:
    """First-order J2 mean elements in GCRF. An `Orbit` is always osculating.

    Long-period terms stay in, so they are regular for circular, equatorial and critically inclined
    orbits. The elements of a TLE follow another theory and are not these.

    They lack Brouwer's short-period terms, taken about the GCRF z axis. The semi-major axis comes
    from the energy.

    >>> round(MeanElements(a_m=7e6, i_deg=98).to_osculating().a_m / 1e3)
    7009
    """

    a_m: float
    e: float = 0.0
    i_deg: float = 0.0
    raan_deg: float = 0.0
    argp_deg: float = 0.0
    mean_anomaly_deg: float = 0.0

    def __post_init__(self) -> None:
        Orbit(*astuple(self)[:5])
        check_number("mean_anomaly_deg", self.mean_anomaly_deg, -720, 720)

    @classmethod
    def from_osculating(cls, orbit: Orbit) -> "MeanElements":
        if not isinstance(orbit, Orbit):
            raise InputError("orbit", orbit, "give an Orbit, which holds osculating elements")
        mean = _orbit_through(to_mean(load(orbit.eci), J2))
        anomaly = anomaly_true_to_mean(math.radians(mean.true_anomaly_deg), mean.e)
        return cls(
            mean.a_m, mean.e, mean.i_deg, mean.raan_deg, mean.argp_deg, math.degrees(anomaly)
        )

    def to_osculating(self) -> Orbit:
        true = anomaly_mean_to_true(math.radians(self.mean_anomaly_deg % 360), self.e)
        mean = Orbit(self.a_m, self.e, self.i_deg, self.raan_deg, self.argp_deg, math.degrees(true))
        return _orbit_through(to_osculating(load(mean.eci), J2))


def _orbit_through(state: tuple[float, ...]) -> Orbit:
    try:
        return Orbit.from_eci(np.array(state))
    except InputError:
        raise InputError("a_m and e", None, _TOO_DEEP) from None
