"""A description of the forces on a formation. The truth and the models each read it their way."""

from dataclasses import dataclass
from datetime import UTC, datetime

from dynamics.errors import InputError, check_choice, check_number

DEFAULT_EPOCH = datetime(2024, 3, 20, 12, tzinfo=UTC)
_EXPONENTIAL_KEYS = ("density_kg_m3", "reference_altitude_m", "scale_height_m")


@dataclass(frozen=True, kw_only=True)
class Environment:
    """The forces that act, and the UTC epoch of time zero. A scenario's `[truth]` table."""

    gravity: str = "j2"
    atmosphere: str | None = None
    density_kg_m3: float | None = None
    reference_altitude_m: float | None = None
    scale_height_m: float | None = None
    epoch: datetime = DEFAULT_EPOCH

    def __post_init__(self) -> None:
        check_choice("gravity", self.gravity, ("point-mass", "j2"))
        if self.atmosphere is not None:
            check_choice("atmosphere", self.atmosphere, ("exponential",))
        for key in _EXPONENTIAL_KEYS:
            if self.atmosphere == "exponential" and getattr(self, key) is None:
                raise InputError(key, None, "an exponential atmosphere needs this key")
            if self.atmosphere != "exponential" and getattr(self, key) is not None:
                remedy = 'set atmosphere = "exponential", or remove this key'
                raise InputError(key, getattr(self, key), remedy)
        if self.atmosphere == "exponential":
            self._check_exponential()

    def _check_exponential(self) -> None:
        hint = "it is in metres: was this in km?"
        check_number("scale_height_m", self.scale_height_m, 1e3, 1e7, hint=hint)
        altitude = self.reference_altitude_m
        if altitude != 0:
            check_number("reference_altitude_m", altitude, 1e4, 1e8, hint=hint)
        # Over ten times the densest air at that height, and far under the same in kg/km^3.
        densest = 2.0 if (altitude or 0) < 1.2e5 else 1e-6 if (altitude or 0) < 3e5 else 1e-8
        hint = "it is in kg/m^3: was this in kg/km^3?"
        check_number("density_kg_m3", self.density_kg_m3, 0, densest, hint=hint)
