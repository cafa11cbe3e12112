"""Seeded errors of thrust and navigation."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Mask
from dynamics.errors import InputError, check_count, check_number, check_rows

_OUTAGES = ("gnss_outages_s", "range_bearing_outages_s")
# A wider bearing error is no longer a small angle.
_MOST_BEARING_DEG = 10.0


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Errors of thrust and of the sensors, as standard deviations for each axis and deputy.

    Thrust errors disturb the motion in every step, and burn no propellant. There are two sensors:
    differential GNSS, and range and bearing from the chief. Their noise is drawn at each step.

    Args:
        thrust_noise_n: A force that is drawn at each step. It acts even while coasting.
        thrust_bias_n: A force that is drawn once, and is constant in RTN.
        thrust_pointing_deg: A rotation of every commanded force and impulse, drawn once.
        position_noise_m: The error of each GNSS relative position.
        velocity_noise_m_s: The error of each GNSS relative velocity.
        range_noise_m: The error of each range. Giving this or `bearing_noise_deg` adds a range and
            bearing sensor. GNSS then stays only if its own noise is given.
        bearing_noise_deg: The error of each bearing, about each axis; at most 10.
        gnss_outages_s: Pairs of start and end. GNSS gives NaN from each start up to its end.
        range_bearing_outages_s: The same, for range and bearing.
        disturbance_rtn_n: A steady force that is given, not drawn: one row of three for all
            deputies, or a row for each.
        seed: Fixes the draws. Every method meets the same errors for one seed.
    """

    thrust_noise_n: float = 0.0
    thrust_bias_n: float = 0.0
    thrust_pointing_deg: float = 0.0
    position_noise_m: float = 0.0
    velocity_noise_m_s: float = 0.0
    range_noise_m: float = 0.0
    bearing_noise_deg: float = 0.0
    gnss_outages_s: Sequence[Sequence[float]] = ()
    range_bearing_outages_s: Sequence[Sequence[float]] = ()
    disturbance_rtn_n: ArrayLike | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0, 2**64 - 1)
        for each in fields(self):
            if each.type is float:
                check_number(each.name, getattr(self, each.name), 0)
        check_number("bearing_noise_deg", self.bearing_noise_deg, 0, _MOST_BEARING_DEG)
        for name, is_fitted in zip(_OUTAGES, (self.has_gnss, self.has_range_bearing), strict=True):
            object.__setattr__(self, name, _windows(name, getattr(self, name)))
            if getattr(self, name) and not is_fitted:
                raise InputError(name, None, "there is no such sensor; give its noise as well")
        if self.disturbance_rtn_n is not None:
            rows = check_rows("disturbance_rtn_n", self.disturbance_rtn_n, 3)
            object.__setattr__(self, "disturbance_rtn_n", tuple(map(tuple, rows.tolist())))

    def thrust_errors_n(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 3). Every method meets the same errors for one seed."""
        draws = np.random.default_rng([self.seed, 0]).standard_normal((steps + 1, deputies, 3))
        steady = self.steady_n
        if len(steady) not in (1, deputies):
            remedy = f"give one row, or {deputies}: one for each deputy"
            raise InputError("disturbance_rtn_n", self.disturbance_rtn_n, remedy)
        return np.asarray(steady + self.thrust_bias_n * draws[0] + self.thrust_noise_n * draws[1:])

    def misalignments(self, deputies: int) -> Array:
        """Return the rotation that turns each deputy's commands, (deputies, 3, 3)."""
        draws = np.random.default_rng([self.seed, 2]).standard_normal((deputies, 3))
        turns = scipy.spatial.transform.Rotation.from_rotvec(
            draws * self.thrust_pointing_deg, degrees=True
        )
        return np.asarray(turns.as_matrix())

    @property
    def disturbs(self) -> bool:
        drawn = self.thrust_noise_n or self.thrust_bias_n or self.thrust_pointing_deg
        return bool(drawn or self.steady_n.any())

    @property
    def steady_n(self) -> Array:
        given = self.disturbance_rtn_n
        return np.zeros((1, 3)) if given is None else np.array(given, dtype=float)

    @property
    def has_range_bearing(self) -> bool:
        return bool(self.range_noise_m or self.bearing_noise_deg)

    @property
    def has_gnss(self) -> bool:
        return bool(self.position_noise_m or self.velocity_noise_m_s or not self.has_range_bearing)

    @property
    def blurs(self) -> bool:
        """Whether measurements are ever noisy or missing."""
        noisy = self.position_noise_m or self.velocity_noise_m_s or self.has_range_bearing
        return bool(noisy or self.gnss_outages_s)

    def sensors_on(self, times_s: Array) -> tuple[Mask, Mask]:
        """Return at which times there is GNSS, and at which a range and bearing."""
        gnss, ranging = (_outside(getattr(self, name), times_s) for name in _OUTAGES)
        return gnss & self.has_gnss, ranging & self.has_range_bearing

    def navigation_errors(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 6)."""
        draws = np.random.default_rng([self.seed, 1]).standard_normal((steps, deputies, 6))
        return np.asarray(draws * np.repeat([self.position_noise_m, self.velocity_noise_m_s], 3))

    def range_bearing_errors(self, deputies: int, step: int) -> tuple[Array, Array]:
        """Return errors of range (deputies,), and turns of the line of sight (deputies, 3), rad."""
        draws = np.random.default_rng([self.seed, 3, step]).standard_normal((deputies, 4))
        return self.range_noise_m * draws[:, 0], np.radians(self.bearing_noise_deg) * draws[:, 1:]


def _windows(name: str, given: ArrayLike) -> tuple[tuple[float, ...], ...]:
    if isinstance(given, list | tuple | np.ndarray) and not np.size(np.array(given, dtype=object)):
        return ()
    rows = check_rows(name, given, 2)
    for row in np.flatnonzero((rows[:, 0] >= rows[:, 1]) | (rows[:, 0] < 0))[:1]:
        remedy = "give a start of at least 0 s and a later end"
        raise InputError(f"{name}[{row}]", rows[row], remedy)
    return tuple(map(tuple, rows.tolist()))


def _outside(windows: Sequence[Sequence[float]], times_s: Array) -> Mask:
    starts, ends = np.sort(np.reshape(windows, (-1, 2)), axis=0).T
    begun, ended = (np.searchsorted(each, times_s, "right") for each in (starts, ends))
    return np.asarray(begun == ended)
