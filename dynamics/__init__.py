"""How spacecraft move: orbits, frames and formations."""

from dynamics.environment import Environment
from dynamics.errors import InputError, InputWarning
from dynamics.formations.base import EciStates, Formation, RoeStates, RtnStates
from dynamics.formations.shapes import (
    along_track,
    cartwheel,
    cartwheel_pendulum,
    ei_separated,
    helix,
    pendulum,
    periodic,
    projected_circular,
)
from dynamics.formations.velocities import drift_free
from dynamics.frames import state_eci_to_rtn, state_rtn_to_eci
from dynamics.mean_elements import MeanElements
from dynamics.orbits import DeepSpace, Orbit
from dynamics.roe import (
    ei_separation_m,
    state_eci_to_roe,
    state_roe_to_eci,
    state_roe_to_rtn,
    state_rtn_to_roe,
)
from dynamics.spacecraft import Spacecraft

__all__ = [
    "DeepSpace",
    "EciStates",
    "Environment",
    "Formation",
    "InputError",
    "InputWarning",
    "MeanElements",
    "Orbit",
    "RoeStates",
    "RtnStates",
    "Spacecraft",
    "along_track",
    "cartwheel",
    "cartwheel_pendulum",
    "drift_free",
    "ei_separated",
    "ei_separation_m",
    "helix",
    "pendulum",
    "periodic",
    "projected_circular",
    "state_eci_to_roe",
    "state_eci_to_rtn",
    "state_roe_to_eci",
    "state_roe_to_rtn",
    "state_rtn_to_eci",
    "state_rtn_to_roe",
]
