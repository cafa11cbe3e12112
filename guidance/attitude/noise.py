"""Seeded errors of the wheels and the attitude sensors."""

from dataclasses import dataclass, fields

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import check_count, check_number


@dataclass(frozen=True, kw_only=True)
class AttitudeNoise:
    """Standard deviations per axis and deputy. The bias is drawn once, and the rest each step."""

    torque_noise_n_m: float = 0.0
    torque_bias_n_m: float = 0.0
    attitude_noise_deg: float = 0.0
    rate_noise_deg_s: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0, 2**64 - 1)
        for each in fields(self):
            if each.name != "seed":
                check_number(each.name, getattr(self, each.name), 0, 1e9)

    # The streams differ from those of `Noise`, so that one seed serves both.
    def torque_errors_n_m(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 3). Every method meets the same errors for one seed."""
        draws = np.random.default_rng([self.seed, 10]).standard_normal((steps + 1, deputies, 3))
        return np.asarray(self.torque_bias_n_m * draws[0] + self.torque_noise_n_m * draws[1:])

    def sensor_errors(self, deputies: int, steps: int) -> Array:
        """Return (steps, deputies, 6): a rotation vector in rad, and a rate in rad/s."""
        draws = np.random.default_rng([self.seed, 11]).standard_normal((steps, deputies, 6))
        sizes = np.radians([self.attitude_noise_deg, self.rate_noise_deg_s])
        return np.asarray(draws * np.repeat(sizes, 3))
