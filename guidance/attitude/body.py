"""A rigid body with wheels, and an attitude."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from dynamics import quaternions
from dynamics.arrays import Array
from dynamics.errors import InputError, check_choice, check_number

MAX_RATE_DEG_S = 720.0
_MOST_SLENDER = 1e4
# Printed figures are rounded: a plate's moments and a quaternion's norm may be off by this share.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class RigidBody:
    """The inertia about the centre of mass, and the limit of the wheels, in body axes.

    Args:
        inertia_kg_m2: A matrix, three principal moments, or one for all axes. It must be symmetric
            and positive, with no moment above the sum of the other two.
        max_torque_n_m: One limit, or one for each axis.
        torque_limit: "per-axis" limits each component, and "norm" the 2-norm.
    """

    inertia_kg_m2: ArrayLike
    _: KW_ONLY
    max_torque_n_m: ArrayLike
    torque_limit: str = "per-axis"

    def __post_init__(self) -> None:
        object.__setattr__(self, "inertia_kg_m2", _checked_inertia(self.inertia_kg_m2))
        check_choice("torque_limit", self.torque_limit, ("per-axis", "norm"))
        given = self.max_torque_n_m
        limits = _numbers("max_torque_n_m", given, [(), (3,)], "one number, or three")
        for limit in limits.flat:
            check_number("max_torque_n_m", limit, 1e-12, 1e9, positive=True)
        if self.torque_limit == "norm" and limits.ndim:
            raise InputError("max_torque_n_m", given, 'give one number for the limit on the "norm"')
        object.__setattr__(self, "max_torque_n_m", limits.tolist())

    @cached_property
    def inertia(self) -> Array:
        return np.array(self.inertia_kg_m2, dtype=float)

    @cached_property
    def limits(self) -> Array:
        return np.full(3, self.max_torque_n_m, dtype=float)

    def load(self, torque_n_m: Array) -> Array:
        """Return the share of the limit that each torque takes."""
        order = 2 if self.torque_limit == "norm" else np.inf
        return np.asarray(np.linalg.norm(torque_n_m / self.limits, order, axis=-1))

    def saturate(self, torque_n_m: Array) -> Array:
        """Return the nearest torques within the limit."""
        if self.torque_limit == "per-axis":
            return np.asarray(np.clip(torque_n_m, -self.limits, self.limits))
        load = self.load(torque_n_m)[..., None] * (1 + 1e-15)  # so that rounding cannot pass it
        return np.asarray(torque_n_m / np.maximum(load, 1))


@dataclass(frozen=True, eq=False)
class Attitude:
    """How a body lies and turns in a frame: "inertial" (GCRF) or "earth" (z to nadir, x ahead).

    Args:
        quaternion: (x, y, z, w) from body to frame, with a norm within 0.001 of one; or a SciPy
            `Rotation`.
        rate_deg_s: In body axes, relative to the frame. So zero in "earth" turns with the orbit.
        frame: In "earth", z points from the deputy to the Earth's centre, and y against its orbit's
            normal.
    """

    quaternion: ArrayLike | Rotation = (0.0, 0.0, 0.0, 1.0)
    _: KW_ONLY
    rate_deg_s: ArrayLike = (0.0, 0.0, 0.0)
    frame: str = "inertial"

    def __post_init__(self) -> None:
        given = self.quaternion
        given = given.as_quat() if isinstance(given, Rotation) else given
        quaternion = _numbers("quaternion", given, [(4,)], "four numbers, (x, y, z, w)")
        size = np.hypot.reduce(quaternion)
        if abs(size - 1) > _ROUNDING:
            raise InputError("quaternion", given, f"its norm is {size:.4g}; give a unit quaternion")
        rate = _numbers("rate_deg_s", self.rate_deg_s, [(3,)], "three numbers")
        if np.hypot.reduce(rate) > MAX_RATE_DEG_S:
            raise InputError("rate_deg_s", rate, f"the limit is {MAX_RATE_DEG_S:g} deg/s")
        check_choice("frame", self.frame, ("inertial", "earth"))
        unit = quaternions.canonical(quaternion / size)
        object.__setattr__(self, "quaternion", tuple(unit.tolist()))
        object.__setattr__(self, "rate_deg_s", tuple(rate.tolist()))


class Attitudes:
    """An attitude for each deputy, as arrays."""

    def __init__(self, attitudes: tuple[Attitude, ...]) -> None:
        self._quaternions = np.array([each.quaternion for each in attitudes])
        self._rates = np.radians(np.array([each.rate_deg_s for each in attitudes]))
        self.on_earth = np.array([each.frame == "earth" for each in attitudes])

    def states(self, states_eci: Array, later_s: Array | float = 0.0) -> Array:
        """Return GCRF quaternions and body rates, for deputies at `states_eci` (..., deputies, 6).

        An attitude with a rate keeps turning in its frame, for `later_s` (...).
        """
        turn = self._rates * np.asarray(later_s)[..., None, None]
        attitude = quaternions.product(self._quaternions, quaternions.from_turn(turn))
        rates = self._rates + np.zeros_like(turn)
        if self.on_earth.any():
            frame, frame_rate = quaternions.nadir_frame(states_eci)
            carried = quaternions.rotate(quaternions.inverse(attitude), frame_rate)
            on_earth = self.on_earth[:, None]
            rates = rates + on_earth * carried
            attitude = np.where(on_earth, quaternions.product(frame, attitude), attitude)
        return np.concatenate([attitude, rates], axis=-1)


def _numbers(field: str, value: object, shapes: list[tuple[int, ...]], wanted: str) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        array = np.empty(0)
    if array.shape not in shapes or array.dtype.kind not in "fiu":
        raise InputError(field, value, f"give {wanted}")
    if not np.isfinite(array).all():
        raise InputError(field, value, "give finite numbers")
    return array.astype(float)


def _checked_inertia(given: object) -> list[list[float]]:
    field, wanted = "inertia_kg_m2", "a 3 by 3 matrix, three principal moments, or one"
    numbers = _numbers(field, given, [(), (3,), (3, 3)], wanted)
    matrix = numbers if numbers.ndim == 2 else numbers * np.eye(3)
    check_number(field, np.abs(matrix).max(), 1e-9, 1e12)
    if np.abs(matrix - matrix.T).max() > _ROUNDING * np.abs(matrix).max():
        raise InputError(field, given, "give a symmetric matrix")
    matrix = (matrix + matrix.T) / 2
    least, middle, most = np.linalg.eigvalsh(matrix)
    moments = f"its principal moments are {least:.4g}, {middle:.4g} and {most:.4g}"
    if least <= most / _MOST_SLENDER:
        remedy = f"{moments}; each must be positive, and at least {1 / _MOST_SLENDER:g} of the most"
        raise InputError(field, given, remedy)
    if most > (least + middle) * (1 + _ROUNDING):
        remedy = f"{moments}, but no body has one above the sum of the other two; check the entries"
        raise InputError(field, given, remedy)
    return [row.tolist() for row in matrix]
