"""Notices pairs that SCP cannot part on the side that they chose, and tries another side."""

from dataclasses import dataclass, field, replace

import numpy as np

from guidance.planners.bodies import Bodies
from guidance.planners.walls import Walls

_PATIENCE = 3
# Turns of the normal about the relative velocity: together they visit all four sides.
_TURNS_RAD = (np.pi, np.pi / 2, np.pi)


@dataclass
class Stalls:
    """Counts, for each pair, the rounds that needed slack and brought no progress."""

    tries_other_sides: bool
    hopeless: bool = False
    _least_m: dict[tuple[int, int], float] = field(default_factory=dict)
    _counts: dict[tuple[int, int], int] = field(default_factory=dict)

    def review(self, solved: Walls, breaches: Walls, renewed: Walls, bodies: Bodies) -> Walls:
        """Return the `renewed` walls, with those of a stalled pair moved to another side."""
        strained = solved.pairs[solved.slacks_m > bodies.transfer.accuracy_m]
        for pair in sorted(set(map(tuple, strained.tolist()))):
            own = breaches.take((breaches.pairs == pair).all(axis=1))
            if not len(own) or not self._is_stalled(pair, float(own.intrusions_m.max())):
                continue
            attempt = self._counts[pair] // _PATIENCE - 1
            if attempt >= len(_TURNS_RAD) * self.tries_other_sides:
                self.hopeless = True
            elif (own.aims_m > 0).all():
                others = renewed.take((renewed.pairs != pair).any(axis=1))
                renewed = others.join(_turned(own, bodies, _TURNS_RAD[attempt]))
                del self._least_m[pair]
        return renewed

    def _is_stalled(self, pair: tuple[int, int], intrusion_m: float) -> bool:
        least_m = self._least_m.get(pair, np.inf)
        self._least_m[pair] = min(least_m, intrusion_m)
        if intrusion_m < 0.9 * least_m:
            return False
        self._counts[pair] = self._counts.get(pair, 0) + 1
        return self._counts[pair] % _PATIENCE == 0


def _turned(walls: Walls, bodies: Bodies, angle_rad: float) -> Walls:
    velocity = bodies.relative(walls.pairs, walls.intervals, walls.shares)[1]
    across = np.cross(velocity, walls.normals)
    across /= np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-300)
    normals = np.cos(angle_rad) * walls.normals + np.sin(angle_rad) * across
    return replace(walls, normals=normals)
