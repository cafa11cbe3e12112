"""The remote-sensing formations of Apa, section 5.2, as closed HCW orbits."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import check_count, check_number
from dynamics.formations.base import MAX_SPACECRAFT, Formation
from dynamics.orbits import Orbit


@dataclass(frozen=True, eq=False)
class HillOrbits(Formation):
    """One closed HCW orbit per place: amplitudes and offset in metres, phase in radians."""

    radial: Array
    cross_track: Array
    along_track: Array
    phase: Array

    def __len__(self) -> int:
        return len(self.phase)

    def rtn(self, chief_eci: Array) -> Array:
        # Apa, equation 5.5, with one phase for both planes.
        n = Orbit.from_eci(chief_eci).mean_motion_rad_s
        cos, sin = np.cos(self.phase), np.sin(self.phase)
        x, z = self.radial, self.cross_track
        position = [-x * cos, self.along_track - 2 * x * sin, -z * sin]
        return np.column_stack([*position, -n * x * sin, 2 * n * x * cos, n * z * cos])


def helix(count: int, radial_m: float, cross_track_m: float, phase_deg: float = 0.0) -> Formation:
    """Return `count` deputies spread evenly around one tilted ellipse about the chief."""
    phase = _spread(count, phase_deg)
    radial = np.full(count, check_number("radial_m", radial_m, 0))
    cross_track = np.full(count, check_number("cross_track_m", cross_track_m))
    return HillOrbits(radial, cross_track, np.zeros(count), phase)


def cartwheel(count: int, radial_m: float, phase_deg: float = 0.0) -> Formation:
    """Return `count` deputies spread evenly around one ellipse in the chief's orbital plane."""
    return helix(count, radial_m, 0.0, phase_deg)


def pendulum(
    count: int, cross_track_m: float, along_track_m: float, phase_deg: float = 0.0
) -> Formation:
    """Return deputies that swing across track at 1, -1, 2, -2, ... times `along_track_m`."""
    phase = _spread(count, phase_deg)
    order = np.arange(count)
    offsets = (order // 2 + 1) * (-1.0) ** order * check_number("along_track_m", along_track_m)
    cross_track = np.full(count, check_number("cross_track_m", cross_track_m))
    return HillOrbits(np.zeros(count), cross_track, offsets, phase)


def cartwheel_pendulum(
    radial_m: float, cross_track_m: float, along_track_m: float, phase_deg: float = 0.0
) -> Formation:
    """Return two pendulum deputies in opposite phase, ahead and behind, and one on a cartwheel."""
    return HillOrbits(
        radial=np.array([0, 0, 1]) * check_number("radial_m", radial_m, 0),
        cross_track=np.array([1, 1, 0]) * check_number("cross_track_m", cross_track_m),
        along_track=np.array([1, -1, 0]) * check_number("along_track_m", along_track_m),
        phase=_spread(2, phase_deg)[[0, 1, 0]],
    )


def _spread(count: int, phase_deg: float) -> Array:
    check_count("count", count, 1, MAX_SPACECRAFT)
    return np.radians(check_number("phase_deg", phase_deg) + 360 * np.arange(count) / count)
