"""A run of states with no jump in it, and the state at any time between its rows."""

import bisect
import warnings
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, InputWarning
from dynamics.frames import rtn_axes
from dynamics.orbits import Orbit
from guidance.io.states.body import MAX_AGE_DAYS, Request
from guidance.io.states.coasting import coast
from guidance.io.states.frames import state_to_gcrf
from guidance.io.times import DAY, SECOND, utc_label

_TOUCH = 1_000  # ns: an epoch is rounded to the microsecond
# The largest arc between rows that each polynomial follows to centimetres in a low two-body orbit.
_LAGRANGE_RAD, _HERMITE_RAD = 0.15, 0.35


@dataclass(frozen=True, eq=False)
class Segment:
    """Rows in km and km/s, in the file's frame, that may be used from `first` to `last`."""

    times: list[int]
    rows_km: Array
    frame: str
    frame_epoch: int | None
    first: int
    last: int

    def covers(self, instant: int) -> bool:
        return self.first - _TOUCH <= instant <= self.last + _TOUCH

    def gcrf(self, row: int) -> Array:
        dated = self.times[row] if self.frame_epoch is None else self.frame_epoch
        try:
            with np.errstate(all="ignore"):
                state = state_to_gcrf(1e3 * self.rows_km[row], self.frame, dated)
                Orbit.from_eci(state)
        except InputError:
            place = f"the state at {utc_label(self.times[row])}"
            remedy = "this is not on an ellipse around the Earth; CCSDS states are in km and km/s"
            raise InputError(place, self.rows_km[row], remedy) from None
        return state

    def state(self, request: Request, name: str) -> Array:
        """Interpolate where the rows are close enough for it, and propagate where they are not."""
        after = bisect.bisect_left(self.times, request.instant)
        near = self._around(after, 8)
        offsets = np.array([(self.times[row] - request.instant) / SECOND for row in near])
        states = np.array([self.gcrf(row) for row in near])
        nearest = int(np.abs(offsets).argmin())
        if abs(offsets[nearest]) <= _TOUCH / SECOND:
            rate = np.concatenate([states[nearest, 3:], np.zeros(3)])
            return np.asarray(states[nearest] - offsets[nearest] * rate)
        arc = np.diff(offsets).max() * rtn_axes(states)[1].max()
        if len(near) >= 3 and arc <= (_HERMITE_RAD if len(near) > 3 else _LAGRANGE_RAD):
            from scipy.interpolate import KroghInterpolator  # slow to import, and seldom needed

            # Lagrange keeps the rounding of positions out of the velocities, so it is preferred.
            if len(near) >= 6 and arc <= _LAGRANGE_RAD:
                return np.asarray(KroghInterpolator(offsets, states)(0.0))
            inner = [near.index(row) for row in self._around(after, 4)]
            hermite = KroghInterpolator(offsets[inner].repeat(2), states[inner].reshape(-1, 3))
            return np.asarray(hermite.derivatives(0.0, 2)).ravel()
        return self._propagated(near[nearest], 2 * after - 1 - near[nearest], request, name)

    def _around(self, after: int, count: int) -> range:
        first = max(0, min(after - count // 2, len(self.times) - count))
        return range(first, min(first + count, len(self.times)))

    def _propagated(self, nearest: int, other: int, request: Request, name: str) -> Array:
        state, known = self.gcrf(nearest), self.times[nearest]
        gap = abs(self.times[other] - known)
        if gap > MAX_AGE_DAYS * DAY:
            remedy = f"its rows are over {MAX_AGE_DAYS} days apart; set epoch = {utc_label(known)}"
            raise InputError(name, None, remedy)
        # The miss at the row on the far side shows how well the forces fit the file.
        across = coast(state, known, replace(request, instant=self.times[other]))
        miss = np.linalg.norm((across - self.gcrf(other))[:3])
        if miss > 0.01:
            message = (
                f"{name}: rows {gap / SECOND:.6g} s apart are too sparse or few to interpolate, so "
                f"the one at {utc_label(known)} was propagated; that misses its neighbour by "
                f"{miss:.3g} m"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        return coast(state, known, request)
