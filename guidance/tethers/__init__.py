"""Tethered arrays: two spacecraft on a lumped-mass tether that carries tension only."""

from guidance.tethers.aero import aerodynamic_share
from guidance.tethers.array import Tether, TetheredArray
from guidance.tethers.dispersion import TetherDispersion, disperse_tether
from guidance.tethers.flight import fly_tether, hold_cross_track
from guidance.tethers.modes import natural_frequencies

__all__ = [
    "Tether",
    "TetherDispersion",
    "TetheredArray",
    "aerodynamic_share",
    "disperse_tether",
    "fly_tether",
    "hold_cross_track",
    "natural_frequencies",
]
