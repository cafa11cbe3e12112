"""Staying near a place, or a velocity: a bound on an error e(x, t)."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.arrays import Array, lengths
from guidance.constraints.path.constraint import PathConstraint
from guidance.constraints.path.faces import BoxFaces, Faces
from guidance.constraints.path.limit import PathLimit
from guidance.records.figures import Margin, Status
from guidance.records.trajectory import FlownPath, Instants
from guidance.scp.cut_pool import PooledConstraint
from guidance.scp.cuts import Cone
from guidance.scp.iterate import Iterate
from guidance.scp.tightening import Tightening

# Newton steps from a deputy to its station. Each squares the error, as a share of the orbit's size.
_CENTRING_STEPS = 3
# Over many orbits a model is off by a few metres, so a station backs off by a share of that too.
_MODEL_SHARE, _MODEL_ERROR_M = 0.25, 5.0
# A wider limit has no larger errors, and would only be entered farther at a cost.
_SPARED_M = 250.0
_PROBES = np.repeat([1.0, 1e-3], 3)


@dataclass(frozen=True)
class ErrorBound(PathConstraint):
    """|e(x, t)| <= w in the 2-norm; or with half-widths, |e_j(x, t)| <= w_j for each j."""

    convex = True
    status = Status.MISSED
    back_off_share = 0.02

    @property
    @abstractmethod
    def _widths(self) -> float | Array:
        """w, or each w_j in metres. An infinite one leaves its component free."""

    @abstractmethod
    def _errors(self, at: Instants) -> Array:
        """Return e, (rows, n), by which a flight is judged."""

    def _linearized(self, at: Instants) -> tuple[Array, Array]:
        """Return e and de/dx (rows, n, 6), for the planner: by default, by central differences."""
        probes = np.vstack([np.zeros(6), np.diag(_PROBES), -np.diag(_PROBES)])
        errors = self._errors(replace(at, states_rtn=at.states_rtn + probes[:, None]))
        return errors[0], (errors[1:7] - errors[7:]).transpose(1, 2, 0) / (2 * _PROBES)

    def room(self, at: Instants) -> Array:
        if np.ndim(self._widths):
            return np.asarray((self._widths - np.abs(self._errors(at))).min(axis=1))
        return np.asarray(self._widths - lengths(self._errors(at)))

    def cone(self, at: Instants) -> Cone:
        """Return the ball itself, or the nearest face of the box."""
        if np.ndim(self._widths):
            nearest = self._faces.rooms_m(at, np.ones(6)).argmin(axis=1)
            plane = self._faces.cones(at, nearest, np.ones(6))
            return Cone(plane.values, plane.normals)
        errors, slopes = self._linearized(at)
        return Cone(np.full(len(errors), self._widths), np.zeros((len(errors), 6)), errors, slopes)

    def margin(self, flown: FlownPath) -> Margin | None:
        least = super().margin(flown)
        if least is None or least.series is None:
            return least
        times_s, rooms = least.series
        last_s = times_s[rooms < 0].max(initial=least.time_s)
        return replace(least, fault=f"{least.fault}, which is last broken at about {last_s:.0f} s")

    @property
    def _faces(self) -> Faces:
        if np.ndim(self._widths):
            return BoxFaces(np.asarray(self._widths), self._errors, self._linearized)
        return super()._faces

    def _moving_region(self, at: Instants) -> Array:
        """Return the positions that one deputy may have, as `Outline.moving` does, for six errors.

        The centre has no error in what is limited, and the deputy's own error in what is free.
        Half-axis j is w_j dr/de_j there.
        """
        widths_m = np.asarray(self._widths)
        limited = np.flatnonzero(np.isfinite(widths_m))
        for _ in range(_CENTRING_STEPS):
            errors, slopes = self._linearized(at)
            gains = np.linalg.inv(slopes)[..., limited]
            centres = at.states_rtn - np.einsum("nab,nb->na", gains, errors[:, limited])
            at = replace(at, states_rtn=centres)
        axes = (gains[:, :3] * widths_m[limited]).swapaxes(1, 2)
        return np.concatenate([at.states_rtn[:, None, :3], axes], axis=1)


@dataclass(frozen=True, eq=False)
class StationKeeping(PooledConstraint):
    """A bound as a controller keeps it for a long time: with its own tightening, and soft.

    So there is always a command, and no station is held at the cost of a collision.
    """

    bound: ErrorBound
    fixed_back_offs_m: Array
    """One for each of `widths_m`."""
    tightening: Tightening

    convex = True

    @classmethod
    def of(cls, bound: ErrorBound, tightening: Tightening, spare_share: float = 0.0) -> Self:
        """`spare_share` of each width, up to a size, is kept for errors that go long unanswered."""
        widths_m = (
            np.asarray(bound._widths) if np.ndim(bound._widths) else np.full(3, bound._widths)
        )
        fixed_m = bound.back_off_share * widths_m + spare_share * np.minimum(widths_m, _SPARED_M)
        fixed_m += _MODEL_SHARE * np.minimum(widths_m, _MODEL_ERROR_M)
        return cls(bound, np.maximum(fixed_m, tightening.margin_m or 0.0), tightening)

    @property
    def widths_m(self) -> Array:
        """One for each component of the error."""
        return np.broadcast_to(self.bound._widths, len(self.fixed_back_offs_m))

    def linearized(self, at: Instants) -> tuple[Array, Array]:
        """Return the errors (rows, n), and their slopes (rows, n, 6)."""
        return self.bound._linearized(at)

    def margin(self, flown: FlownPath) -> Margin | None:
        return self.bound.margin(flown)

    def _limit(self, reference: Iterate) -> PathLimit:
        limit = self.bound._limit(reference)
        components = limit.faces.components if isinstance(limit.faces, BoxFaces) else [0]
        tightening = replace(self.tightening, margin_m=self.fixed_back_offs_m[components])
        return replace(limit, tightening=tightening, is_soft=True)
