"""Seeded errors of thrust and navigation."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from dynamics.arrays import Array
from dynamics.errors import InputError, check_count, check_number, check_rows


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Standard deviations per axis and deputy. Bias and pointing are drawn once, not each step.

    Thrust errors disturb the motion in every step, and burn no propellant.
    """

    thrust_noise_n: float = 0.0
    thrust_bias_n: float = 0.0
    thrust_pointing_deg: float = 0.0
    position_noise_m: float = 0.0
    velocity_noise_m_s: float = 0.0
    disturbance_rtn_n: ArrayLike | None = None
    """A steady force that is given, not drawn: one row for all deputies, or a row each."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0, 2**64 - 1)
        for each in fields(self):
            if each.name != "disturbance_rtn_n":
                check_number(each.name, getattr(self, each.name), 0)
        if self.disturbance_rtn_n is not None:
            rows = check_rows("disturbance_rtn_n", self.disturbance_rtn_n, 3)
            object.__setattr__(self, "disturbance_rtn_n", tuple(map(tuple, rows.tolist())))

    def thrust_errors_n(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 3). Every method meets the same errors for one seed."""
        draws = np.random.default_rng([self.seed, 0]).standard_normal((steps + 1, deputies, 3))
        steady = self._steady_n
        if len(steady) not in (1, deputies):
            remedy = f"give one row, or {deputies}: one for each deputy"
            raise InputError("disturbance_rtn_n", self.disturbance_rtn_n, remedy)
        return np.asarray(steady + self.thrust_bias_n * draws[0] + self.thrust_noise_n * draws[1:])

    def misalignments(self, deputies: int) -> Array:
        """Return the rotation that turns each deputy's commands, (deputies, 3, 3)."""
        draws = np.random.default_rng([self.seed, 2]).standard_normal((deputies, 3))
        turns = Rotation.from_rotvec(draws * self.thrust_pointing_deg, degrees=True)
        return np.asarray(turns.as_matrix())

    @property
    def disturbs(self) -> bool:
        drawn = self.thrust_noise_n or self.thrust_bias_n or self.thrust_pointing_deg
        return bool(drawn or self._steady_n.any())

    @property
    def _steady_n(self) -> Array:
        given = self.disturbance_rtn_n
        return np.zeros((1, 3)) if given is None else np.array(given, dtype=float)

    def navigation_errors(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 6)."""
        draws = np.random.default_rng([self.seed, 1]).standard_normal((steps, deputies, 6))
        return np.asarray(draws * np.repeat([self.position_noise_m, self.velocity_noise_m_s], 3))
