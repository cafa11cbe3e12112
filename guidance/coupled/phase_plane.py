"""The stop-and-stare manoeuvre in closed loop (Azkarate, section 3.6.3.2)."""

import math
from typing import Any

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.errors import check_number
from guidance.coupled.lqr import Lqr
from guidance.coupled.straight_move import Line, check_fuel_weight
from guidance.problem import Reconfiguration

_NEAR = 1e-3  # of the distance: a move that comes to rest this close has ended


class PhasePlane(Lqr):
    """Moves to the target on the switching curves, and then holds it by LQR.

    During the move the LQR keeps the deputies on their lines. The curves are drawn for
    `thrust_share` of the thrust, which leaves the rest to brake with against a disturbance. Other
    options are those of `Lqr`.

    It may start at any velocity. The centroid is free if `centroid_weight` is 0. After a flight,
    `arrival_s` is when the move ended.
    """

    method = "phase-plane"

    def __init__(
        self,
        problem: Reconfiguration,
        *,
        fuel_weight_s2_m: float = 0.0,
        thrust_share: float = 1.0,
        **options: Any,
    ) -> None:
        self.fuel_weight_s2_m = check_fuel_weight(fuel_weight_s2_m)
        self._share = check_number("thrust_share", thrust_share, 0.01, 1)
        self._line: Line | None = None
        self._expected = (0.0, 0.0)  # the next place and speed on the line, should nobody see them
        self.arrival_s: float | None = None
        """When the move ended and the LQR took over, if it has."""
        self.phases: list[tuple[float, float]] = []
        """The distance to go (m) and its rate (m/s) that each step of the move measured."""
        self.curves_s2_m = (0.0, 0.0)
        """The distance to go over the squared speed, where thrust stops and braking starts."""
        super().__init__(problem, None, **options)

    def _guide(self, step: int, errors: Array, sees_all: bool) -> tuple[Array, Array]:
        if self._line is None and self.arrival_s is None and sees_all:
            self._line = self._aim(errors)
            if not self._line.distance_m:
                self.arrival_s = step * self._step_s
        if self.arrival_s is not None:
            return super()._guide(step, errors, sees_all)
        if (line := self._line) is None:
            return np.zeros_like(errors), np.zeros_like(errors[:, :3])
        # With a free centroid, the errors show the line only up to a common shift.
        seen = line.direction - line.direction.mean(axis=0) * self._is_free
        gone, speed = self._expected
        if sees_all:
            gone, speed = np.einsum("na,nka->k", seen, errors.reshape(-1, 2, 3)) / (seen**2).sum()
            self.phases.append((-gone, -speed))
        push = self._push(step, line, -gone, speed)
        step_s = self._step_s
        given = push * self._is_open[step]
        self._expected = gone + (speed + given * step_s / 2) * step_s, speed + given * step_s
        beside = errors - np.hstack([gone * seen, speed * seen])
        return beside * sees_all, push * line.direction

    def _aim(self, errors: Array) -> Line:
        line = Line.of(self.problem.fleet, self._working, -errors[:, :3], self._is_free)
        braking = 1 / (2 * self._share * line.acceleration_m_s2)
        self.curves_s2_m = (2 * self.fuel_weight_s2_m + braking, braking)  # equation 3.59
        return line

    def _push(self, step: int, line: Line, left_m: float, speed: float) -> float:
        """Return the acceleration along the line.

        A step that would cross a curve gets the thrust that ends on it, so nothing chatters.
        """
        step_s, most = self._step_s, line.acceleration_m_s2
        after_m = left_m - speed * step_s / 2  # what is left if this step stops the motion
        near_m = min(_NEAR * line.distance_m, self.problem.tolerance_m)
        if abs(speed) <= most * step_s and abs(after_m) <= max(near_m, abs(speed) * step_s / 2):
            self.arrival_s = (step + 1) * step_s
            return -speed / step_s
        sign = math.copysign(1.0, after_m)
        coasting, braking = (
            (_speed_on(curve, abs(after_m), step_s) - sign * speed) / step_s
            for curve in self.curves_s2_m
        )
        return sign * max(min(max(coasting, 0.0), braking, self._share * most), -most)

    @property
    def _is_free(self) -> bool:
        return not self._weights.centroid_weight

    def _redesign(self, working: Mask) -> None:
        super()._redesign(working)
        self._line = None

    def _first_error_m(self, centroid_weight: float) -> float:
        """The LQR never sees the length of the move, so that does not size its weights."""
        return 0.0


def _speed_on(curve_s2_m: float, after_m: float, step_s: float) -> float:
    """Return the speed v at a step's end for which curve v^2 + v step / 2 = after."""
    return 2 * after_m / (step_s / 2 + math.sqrt(step_s**2 / 4 + 4 * curve_s2_m * after_m))
