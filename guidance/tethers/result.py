"""What the flight of a tethered array gives back."""

from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Array
from guidance.results import Flight
from guidance.tethers.array import TetheredArray


@dataclass(frozen=True, eq=False, kw_only=True)
class TetherFlight:
    """A tethered array as flown. If `status` says that it ended early, so do the samples.

    `status` is "ok", "re-entry", "missed" for a hold, or "failed" past the limit of work.
    `tension_range_n` counts snaps between the samples too.
    """

    array: TetheredArray = field(repr=False)
    status: str
    message: str = ""
    times_s: Array = field(repr=False)
    centre_eci: Array = field(repr=False)
    """The GCRF state of the centre of mass, (times, 6)."""
    states_rtn: Array = field(repr=False)
    """Each node from first to last, relative to the centre of mass: (nodes, times, 6)."""
    tension_n: Array = field(repr=False)
    """(segments, times)."""
    tension_range_n: tuple[float, float]
    """The least and the most in any segment, after any step of the integrator."""
    integrator_steps: int
    control: Flight | None = field(default=None, repr=False)
    """Under a controller, the two ends as the deputies of a chief that feels only gravity."""

    @property
    def in_plane_deg(self) -> Array:
        """The angle from R towards T of the line from first to last. It counts whole turns."""
        radial, along, _ = self._span_m.T
        return np.asarray(np.degrees(np.unwrap(np.arctan2(along, radial))))

    @property
    def out_of_plane_deg(self) -> Array:
        radial, along, cross = self._span_m.T
        return np.asarray(np.degrees(np.arctan2(cross, np.hypot(radial, along))))

    @property
    def propellant_kg(self) -> Array:
        """What each end has burnt."""
        track = self.control and self.control.track
        return track.propellant_kg if track else np.zeros(2)

    @property
    def mean_force_rtn_n(self) -> Array:
        """The part of each end's thrust that moves the array as a whole, (times - 1, 3).

        Aliberti, equation 7.1.
        """
        return np.asarray(self._thrust_rtn_n.mean(axis=0))

    @property
    def differential_force_rtn_n(self) -> Array:
        """The rest of the last end's thrust, which holds the shape. The first has its opposite.

        Aliberti, equation 7.2.
        """
        return np.asarray(self._thrust_rtn_n[1] - self.mean_force_rtn_n)

    @property
    def _span_m(self) -> Array:
        return np.asarray(self.states_rtn[-1, :, :3] - self.states_rtn[0, :, :3])

    @property
    def _thrust_rtn_n(self) -> Array:
        track = self.control and self.control.track
        return track.thrust_rtn_n if track else np.zeros((2, len(self.times_s) - 1, 3))
