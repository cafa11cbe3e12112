"""How spacecraft move: orbits, frames and formations."""

from dynamics.environment import Environment
from dynamics.errors import InputError, InputWarning
from dynamics.formations.base import EciStates, Formation, RtnStates
from dynamics.formations.shapes import cartwheel, cartwheel_pendulum, helix, pendulum
from dynamics.frames import state_eci_to_rtn, state_rtn_to_eci
from dynamics.orbits import Orbit
from dynamics.spacecraft import Spacecraft

__all__ = [
    "EciStates",
    "Environment",
    "Formation",
    "InputError",
    "InputWarning",
    "Orbit",
    "RtnStates",
    "Spacecraft",
    "cartwheel",
    "cartwheel_pendulum",
    "helix",
    "pendulum",
    "state_eci_to_rtn",
    "state_rtn_to_eci",
]
