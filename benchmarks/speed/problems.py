"""Seeded problems for the speed benchmarks, about Apa's chief and spacecraft."""

import numpy as np
from scipy.spatial import KDTree

from dynamics import Orbit, Spacecraft, cartwheel, helix
from guidance import Reconfiguration

CHIEF = Orbit(a_m=6_947_610, e=0.01, i_deg=97, raan_deg=270, argp_deg=70)
CRAFT = Spacecraft(mass_kg=20, max_thrust_n=1, isp_s=70)
_VOLUME_EACH_M3 = 200.0**3


def _quarter_orbit(initial: np.ndarray, target: np.ndarray, keep_out_m: float) -> Reconfiguration:
    return Reconfiguration(
        CHIEF,
        CRAFT,
        initial=initial,
        target=target,
        duration_s=CHIEF.period_s / 4,
        steps=20,
        keep_out_m=keep_out_m,
    )


def shuffle(count: int, seed: int) -> Reconfiguration:
    """Deputies change places at random on a helix whose size grows with their number."""
    states = helix(count, 12.5 * count, 8 * count).rtn(CHIEF.eci)
    return _quarter_orbit(states, np.random.default_rng(seed).permutation(states), 30)


def flat_shuffle(count: int, seed: int) -> Reconfiguration:
    """The same within the orbital plane, where paths must cross."""
    states = cartwheel(count, 15 * count).rtn(CHIEF.eci)
    return _quarter_orbit(states, np.random.default_rng(seed).permutation(states), 30)


def cloud_shuffle(count: int, seed: int) -> Reconfiguration:
    """Deputies at rest in a tight cloud change places at random."""
    rng = np.random.default_rng(seed)
    states = np.hstack([_scatter(rng, count, 100.0**3, 60), np.zeros((count, 3))])
    return _quarter_orbit(states, rng.permutation(states), 40)


def swarm(
    count: int, steps: int = 20, assign: bool = False, ahead_m: float = 0, orbits: float = 1 / 8
) -> Reconfiguration:
    """A cloud of the same density at any count, in which each deputy moves about 200 m.

    The target is also `ahead_m` along the track, and the move takes `orbits`.
    """
    rng = np.random.default_rng(count)
    start = _scatter(rng, count, _VOLUME_EACH_M3, 50)
    end = start + rng.normal(scale=120, size=start.shape)
    while len(crowded := _too_close(end, 50)):
        end[crowded] = start[crowded] + rng.normal(scale=120, size=(len(crowded), 3))
    rest = np.zeros((count, 3))
    end[:, 1] += ahead_m
    return Reconfiguration(
        CHIEF,
        CRAFT,
        initial=np.hstack([start, rest]),
        target=np.hstack([end, rest]),
        duration_s=CHIEF.period_s * orbits,
        steps=steps,
        keep_out_m=40,
        assign=assign,
    )


def _scatter(rng: np.random.Generator, count: int, volume_each: float, gap_m: float) -> np.ndarray:
    half = (count * volume_each) ** (1 / 3) / 2
    points = rng.uniform(-half, half, (count, 3))
    while len(crowded := _too_close(points, gap_m)):
        points[crowded] = rng.uniform(-half, half, (len(crowded), 3))
    return points


def _too_close(points: np.ndarray, gap_m: float) -> np.ndarray:
    pairs = KDTree(np.vstack([np.zeros(3), points])).query_pairs(gap_m, output_type="ndarray")
    return np.unique(pairs.max(axis=1)) - 1
