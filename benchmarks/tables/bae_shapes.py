"""The radius of Bae's formations, and the angle between two followers (section 4.5)."""

from collections.abc import Iterator

import numpy as np

from benchmarks.models import coast_rtn
from benchmarks.tables.bae import ECCENTRICITIES, leader
from benchmarks.tables.rows import Computed
from dynamics import Environment, Orbit, Spacecraft, periodic
from dynamics.arrays import Array

_RADIUS_M, _PHASE_DEG = 500, 90
_ORBITS, _SAMPLES_PER_ORBIT = 4, 360


def results() -> Iterator[Computed]:
    for e in ECCENTRICITIES:
        # A ratio of 2 + e starts the follower `_RADIUS_M` across track.
        flat, started_across, tilted = _paths(e, ratios=(0, 2 + e, 2))
        for table, path in ("4.4", flat[:, :2]), ("4.5", started_across[:, 1:]):
            radii_m = np.linalg.norm(path, axis=1)
            yield Computed(table, f"{e}: Largest radius, m", radii_m.max())
            yield Computed(table, f"{e}: Least radius, m", radii_m.min())
        anomaly = {"Largest turn of the chief, deg": _turns_deg(_in_its_plane(leader(e))).max()}
        for table, path, beside in ("4.6", flat[:, :2], {}), ("4.7", tilted[:, 1:], anomaly):
            turns_deg = _turns_deg(path)
            yield Computed(table, f"{e}: Largest angle, deg", turns_deg.max())
            yield Computed(table, f"{e}: Least angle, deg", turns_deg.min(), beside)


def _times_s(chief: Orbit) -> Array:
    return np.linspace(0, _ORBITS * chief.period_s, _ORBITS * _SAMPLES_PER_ORBIT + 1)


def _paths(e: float, ratios: tuple[float, ...]) -> Array:
    """Return the RTN positions of a follower for each cross-track ratio, in two-body motion."""
    chief, two_body = leader(e), Environment(gravity="point-mass")
    start = np.vstack([periodic(1, _RADIUS_M, each, _PHASE_DEG).rtn(chief.eci) for each in ratios])
    return coast_rtn(chief, start, _times_s(chief), two_body, Spacecraft(50))[..., :3]


def _in_its_plane(chief: Orbit) -> Array:
    return Orbit(chief.a_m, chief.e).eci_at(_times_s(chief))[:, :2]


def _turns_deg(path: Array) -> Array:
    """Return the angle through which a plane path turns about the origin in each half period."""
    angles, half = np.unwrap(np.arctan2(*path.T)), _SAMPLES_PER_ORBIT // 2
    return np.degrees(np.abs(angles[half:] - angles[:-half]))
