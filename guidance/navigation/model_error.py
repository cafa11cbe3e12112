"""The size of the forces that the truth has and no planning model does."""

import numpy as np

from dynamics.arrays import Array, lengths
from dynamics.constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, MU, MU_MOON, MU_SUN
from dynamics.environment import Environment

# Past J2, the field's gradient is about this share of the point mass's at the surface. It falls as
# the square of the radius, and the high degrees, which add as much again, far sooner.
_HARMONICS = 2e-5
_MOON_M = 3.84e8
# The chief is taken to stay at least this far from the Moon.
_NEAREST_MOON_M = 1.5e8


def missing_m_s2(environment: Environment, chief_eci: Array, states_rtn: Array) -> Array:
    """Return about the relative acceleration that a model lacks, for each deputy (deputies,).

    That is the gradient of the higher harmonics and of the Sun and Moon, times the distance from
    the chief. A body at distance d has a gradient of about mu / d^3.
    """
    radius = float(np.linalg.norm(chief_eci[:3]))
    gradient_s2 = 0.0
    if environment.earth_fixed:
        low = EARTH_RADIUS / radius
        gradient_s2 += _HARMONICS * MU / radius**3 * (low**2 + low**10)
    if environment.sun_moon:
        moon_m = max(abs(_MOON_M - radius / 2), _NEAREST_MOON_M)
        gradient_s2 += MU_MOON / moon_m**3 + MU_SUN / ASTRONOMICAL_UNIT**3
    return np.asarray(gradient_s2 * np.minimum(lengths(states_rtn[:, :3]), radius))
