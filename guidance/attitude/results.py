"""What planning and flying a slew give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Array
from guidance.attitude.slew import Slew
from guidance.records.text import aligned
from guidance.results import Flight


@dataclass(frozen=True, eq=False, kw_only=True)
class _Result:
    """Arrays have a row per deputy. They are None if nothing was planned, or nothing flown."""

    slew: Slew = field(repr=False)
    method: str
    status: str
    message: str = ""
    torque_n_m: Array | None = field(default=None, repr=False)
    """(deputies, steps, 3): the wheels' torque in body axes, without noise."""
    quaternions: Array | None = field(default=None, repr=False)
    """(deputies, steps + 1, 4), from body to GCRF."""
    rates_rad_s: Array | None = field(default=None, repr=False)
    """(deputies, steps + 1, 3): inertial rates in body axes."""
    counts: Mapping[str, int] = field(default_factory=dict)

    @property
    def effort_n_m_s(self) -> float | None:
        """The integral of the torque's 2-norm, summed over the deputies."""
        return self._integral(1)

    @property
    def energy_n2_m2_s(self) -> float | None:
        """The integral of the torque's square, summed over the deputies."""
        return self._integral(2)

    def __str__(self) -> str:
        return aligned(self._rows())

    def _integral(self, power: int) -> float | None:
        if self.torque_n_m is None:
            return None
        return float((np.linalg.norm(self.torque_n_m, axis=-1) ** power).sum() * self.slew.step_s)

    def _rows(self) -> list[tuple[str, str]]:
        counts = (f"{name.replace('_', ' ')} {count}" for name, count in self.counts.items())
        rows = [
            ("status", ": ".join(filter(None, [self.status, self.message]))),
            ("method", ", ".join([self.method, *counts])),
        ]
        if self.torque_n_m is not None:
            rows.append(("effort", f"{self.effort_n_m_s:.4g} N m s"))
            rows.append(("largest axis torque", f"{np.abs(self.torque_n_m).max():.4g} N m"))
        return rows


@dataclass(frozen=True, eq=False, kw_only=True)
class SlewPlan(_Result):
    """Torques, and what the planner's model expects of them. Only an "ok" plan has any.

    It has the `torque_n_m`, `quaternions`, `rates_rad_s`, `effort_n_m_s` and `energy_n2_m2_s` that
    `SlewFlight` describes.
    """

    plan_s: float = 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SlewFlight(_Result):
    """A slew as flown in the truth. It is "ok" only if its `translation` is too.

    Attributes:
        status: "ok", "missed", or the status of a plan or translation that is not "ok".
        torque_n_m: (deputies, steps, 3), in body axes, without noise.
        quaternions: (deputies, steps + 1, 4), from body to GCRF.
        rates_rad_s: (deputies, steps + 1, 3): inertial rates in body axes.
        effort_n_m_s: The integral of the torque's 2-norm, summed over the deputies.
        energy_n2_m2_s: The same for its square.
        times_s: The step edges.
        error_deg: By deputy and time, the angle from the target, which moves with its frame and its
            rate.
        rate_error_deg_s: The same for the rate.
        counts: Solves, replans, failed and late solves, bad measurements and cut commands.
        translation: The flight of the translation.
    """

    translation: Flight | None = field(default=None, repr=False)
    times_s: Array | None = field(default=None, repr=False)
    error_deg: Array | None = field(default=None, repr=False)
    """(deputies, steps + 1): the angle from the target, which moves with its frame and its rate."""
    rate_error_deg_s: Array | None = field(default=None, repr=False)

    @property
    def miss_deg(self) -> float | None:
        """The largest pointing error of any deputy at the end."""
        return None if self.error_deg is None else float(self.error_deg[:, -1].max())

    @property
    def miss_deg_s(self) -> float | None:
        """The largest rate error of any deputy at the end."""
        errors = self.rate_error_deg_s
        return None if errors is None else float(errors[:, -1].max())

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        slew, moved = self.slew, self.translation
        if self.error_deg is not None:
            angle = f"{self.miss_deg:.3g} deg (tolerance {slew.tolerance_deg:g} deg)"
            rate = f"{self.miss_deg_s:.3g} deg/s (tolerance {slew.tolerance_deg_s:g} deg/s)"
            rows += [("pointing miss", angle), ("rate miss", rate)]
        if moved and moved.miss_m is not None:
            cost = f"{moved.delta_v_m_s:.4f} m/s, largest miss {moved.miss_m:.3g} m"
            rows.append(("translation", f"{moved.method}, {cost}"))
        return rows
