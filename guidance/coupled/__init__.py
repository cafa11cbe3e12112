"""Coupled control of a formation in deep space, after Azkarate."""

from guidance.coupled.lqr import Lqr
from guidance.coupled.phase_plane import PhasePlane
from guidance.coupled.references import RelativeStates, Trajectory, circle, relative_error_m, spiral
from guidance.coupled.straight_move import stop_and_stare, switch_times_s

__all__ = [
    "Lqr",
    "PhasePlane",
    "RelativeStates",
    "Trajectory",
    "circle",
    "relative_error_m",
    "spiral",
    "stop_and_stare",
    "switch_times_s",
]
