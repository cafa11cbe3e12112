"""The room that deputies have about their stations, and how much of it a plan may use."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.constraints.stations import Stations

# A plan backs off by a share of the half-width up to a few metres, which a model can be off by,
# and by an eighth of that share of a wider one.
_BACK_OFF_SHARE, _NARROW_M, _WIDE_SHARE = 0.16, 5.0, 0.125
# Its later steps back off further, so that the next plan has room for the errors in between.
# That is a share of the same few metres; or of the whole half-width, if burns are rationed.
_LATER_SHARE, _RATIONED_SHARE = 0.08, 0.2
_LEAST_SHARE, _SIGMAS = 0.2, 3.0
# A deviation of this part of the back-off calls for a new plan.
_LEEWAY = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class Caution:
    """What a controller knows of its own errors."""

    replan_s: float
    """The usual time between plans."""
    covariance: Array
    """(6, 6): of an RTN state, one step from now."""
    is_rationed: bool
    """Whether burns are so few that an error may go unanswered for `replan_s`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class StationLimits:
    """From `from_s` to `to_s`, each size of each deputy's error is at most its half-width."""

    stations: Stations
    deputies: Indices
    slots: Indices
    """Of each of those deputies."""
    half_widths_m: Array
    """One for each of the `sizes_m` of the stations; infinite where there is no limit."""
    from_s: float
    to_s: float = np.inf
    caution: Caution | None = None
    gives_up: Mask | bool = False
    """Who, of all deputies, will miss by far, and so should end the miss soon."""

    @property
    def back_offs_m(self) -> Array:
        widths = self.half_widths_m
        return np.asarray(_BACK_OFF_SHARE * np.clip(_NARROW_M, _WIDE_SHARE * widths, widths))

    @property
    def leeways_m(self) -> Array:
        """How far a deputy may stray from its plan in each size."""
        if self.caution and self.caution.is_rationed:
            return _LEEWAY * (self.back_offs_m + _RATIONED_SHARE * self.half_widths_m)
        return _LEEWAY * self.back_offs_m

    def bounds_m(
        self, times_s: Array, slopes: Array, maps: Array, now_m: Array
    ) -> tuple[Array, Array]:
        """Return the bounds that a coast must keep, and the tighter ones that burns aim for.

        `slopes` and `maps` (times, 6, 6) give the error at each time from the state then, and from
        the state now. `now_m` are the present sizes: a deputy that is inside may stay that far
        out. Both results are (deputies, times, sizes), and zero where there is no limit.
        """
        is_limited, caution = np.isfinite(self.half_widths_m), self.caution
        widths = np.where(is_limited, self.half_widths_m, 0.0)
        sigmas, later = np.zeros((2, len(times_s), len(widths)))
        if caution:
            sigmas = self._sigmas_m(slopes, caution.covariance)
            later = _LATER_SHARE * np.minimum(widths, _NARROW_M) + sigmas
            if caution.is_rationed:
                soon = max(int(np.searchsorted(times_s, caution.replan_s)), 1)
                grown = self._sigmas_m(maps[:soon], caution.covariance).max(axis=0)
                later = later + _RATIONED_SHARE * widths + _SIGMAS * grown
            later = later * np.minimum(times_s / caution.replan_s, 1)[:, None]
        near = widths - np.where(is_limited, self.back_offs_m, 0.0) - _SIGMAS * sigmas
        near = np.maximum(near, _LEAST_SHARE * widths)
        later = np.minimum(later, near / 2)
        near = np.maximum(near, (now_m * (now_m < widths))[:, None])
        return near, near - later

    def _sigmas_m(self, maps: Array, covariance: Array) -> Array:
        variances = ((maps @ covariance) * maps).sum(axis=2)
        return self.stations.sizes_m(np.sqrt(np.maximum(variances, 0)))
