"""First paths for SCP. Each brakes the initial rate, turns about one axis, and spins up.

A slew has a local optimum for each way round and each number of whole turns, so there are several.
"""

import math

import numpy as np

from dynamics import quaternions
from dynamics.arrays import Array
from guidance.attitude.turn import Path, Turn

MAX_TURNING_RAD = 60 * math.pi
_ALIKE_RAD = 1.5
_BEND = np.array([0.23, -0.17, 0.29])  # along no axis of symmetry


def guesses(turn: Turn, *, bent: bool = False) -> list[tuple[float, Path]]:
    """Return unlike paths with their scores, the most promising first.

    A `bent` path leaves the axis of the turn, which SCP alone never does if that axis is principal.
    """
    quickest = _quickest_shares(turn)
    ramps = [quickest, np.sqrt(quickest), np.ones(2)]
    paths = [_path(turn, ramp, way, bent) for ramp in ramps for way in (False, True)]
    kept: list[tuple[float, Path]] = []
    for score, path in sorted(((_score(turn, p), p) for p in paths), key=lambda pair: pair[0]):
        gaps = [np.linalg.norm(_swept(turn, path) - _swept(turn, other)) for _, other in kept]
        if min(gaps, default=math.inf) > _ALIKE_RAD and turning_rad(turn, path) < MAX_TURNING_RAD:
            kept.append((score, path))
    return kept


def turning_rad(turn: Turn, path: Path) -> float:
    """Return how far the body turns along the path."""
    return float(np.trapezoid(np.linalg.norm(path.states[:, 4:], axis=1), path.edges)) * turn.step_s


def _quickest_shares(turn: Turn) -> Array:
    """Return the shares of the time that braking and spinning up take, with torque to spare."""
    momenta = np.stack([turn.start[4:], turn.goal[4:]]) @ turn.body.inertia
    seconds = 1.3 * turn.body.load(momenta)
    return np.asarray(np.clip(seconds, turn.step_s, turn.duration_s) / turn.duration_s)


def _path(turn: Turn, ramps: Array, long_way: bool, bent: bool) -> Path:
    duration, (brake, spin) = turn.duration_s, ramps
    first_rate, last_rate = turn.start[4:] * duration, turn.goal[4:] * duration
    braked = first_rate * brake / 2
    spun = last_rate * spin / 2
    middle = quaternions.turn_between(
        quaternions.product(turn.start[:4], quaternions.from_turn(braked)),
        quaternions.product(turn.goal[:4], quaternions.from_turn(-spun)),
    )
    angle = np.linalg.norm(middle)
    if long_way and angle > 1e-6:
        middle = middle * (1 - 2 * np.pi / angle)
    edges = turn.blocks(float(np.linalg.norm([braked, middle, spun], axis=1).sum()))
    share = ((edges - turn.first) / (turn.last - turn.first))[:, None]
    rest = 1 - share
    bend = _BEND * min(angle, np.pi) * bent
    braking, spinning = np.maximum(1 - share / brake, 0), np.maximum(1 - rest / spin, 0)
    # Turns in a row, each about a fixed axis: the rotation vector, and its rate by share.
    parts = [
        (braked * (1 - braking**2), first_rate * braking),
        (middle * share**2 * (3 - 2 * share), middle * 6 * share * rest),
        (bend * 16 * (share * rest) ** 2, bend * 32 * share * rest * (rest - share)),
        (spun * spinning**2, last_rate * spinning),
    ]
    attitude = turn.start[:4]
    rates = np.zeros((len(edges), 3))
    for vector, rate in parts:
        part = quaternions.from_turn(vector)
        attitude = quaternions.product(attitude, part)
        rates = quaternions.rotate(quaternions.inverse(part), rates) + rate / duration
    momenta = rates @ turn.body.inertia
    gyroscopic = np.cross(rates, momenta)
    torques = np.diff(momenta, axis=0) / (np.diff(share, axis=0) * duration)
    return Path(
        edges, np.hstack([attitude, rates]), torques + (gyroscopic[1:] + gyroscopic[:-1]) / 2
    )


def _score(turn: Turn, path: Path) -> float:
    """Return the effort, raised if the path asks for more than the wheels give on average."""
    steps = np.diff(path.edges)
    load = np.average(turn.body.load(path.torques), weights=steps)
    return float(np.linalg.norm(path.torques, axis=1) @ steps * max(load, 1))


def _swept(turn: Turn, path: Path) -> Array:
    return np.asarray(np.trapezoid(path.states[:, 4:], path.edges, axis=0) * turn.step_s)
