"""Attitude: rigid bodies, PD pointing and least-effort slews, after Apa.

It follows his sections 4.2 and 6.1, and Problems 2 and 4. Quaternions have the scalar last and
Hamilton's product; q and -q give the same commands.
"""

from guidance.attitude.body import Attitude, RigidBody
from guidance.attitude.control import AttitudeMeasurement, ClosedLoopSlew, PdPointing
from guidance.attitude.flight import fly_slew
from guidance.attitude.noise import AttitudeNoise
from guidance.attitude.planner import plan_slew
from guidance.attitude.slew import Slew

__all__ = [
    "Attitude",
    "AttitudeMeasurement",
    "AttitudeNoise",
    "ClosedLoopSlew",
    "PdPointing",
    "RigidBody",
    "Slew",
    "fly_slew",
    "plan_slew",
]
