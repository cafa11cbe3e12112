"""A formation: relative states that become numbers once the chief's state is known."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Indices
from dynamics.constants import EARTH_RADIUS
from dynamics.errors import InputError, check_choice, check_rows
from dynamics.frames import state_eci_to_rtn
from dynamics.roe import ELEMENTS, chief_elements, state_roe_to_rtn, state_rtn_to_roe

MAX_SPACECRAFT = 10_000


class Formation(ABC):
    """The states of several deputies, or of several slots."""

    names: tuple[str, ...] | None = None
    inertial = False
    """Whether the places are fixed in space, so that in RTN they move with the chief."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def rtn(self, chief_eci: Array) -> Array:
        """Return a row of RTN position (m) and velocity (m/s) for each place."""

    def miss_m(self, chief_eci: Array, states_rtn: Array, slots: Indices) -> Array:
        """Return how far each state is from its slot, in the measure that the tolerance bounds."""
        error = states_rtn[:, :3] - self.rtn(chief_eci)[slots, :3]
        return np.asarray(np.linalg.norm(error, axis=1))

    def velocity_miss_m_s(self, errors_rtn: Array) -> Array:
        """Return what the velocity tolerance bounds, from each state less its slot's, (rows, 6)."""
        return np.asarray(np.linalg.norm(errors_rtn[:, 3:], axis=1))


class ListedStates(Formation):
    """A formation given as rows of six numbers, with optional names."""

    def __init__(self, field: str, rows: ArrayLike, names: Sequence[str] | None) -> None:
        self.rows = check_rows(field, rows)
        if len(self.rows) > MAX_SPACECRAFT:
            remedy = f"{len(self.rows):,} rows are past the limit of {MAX_SPACECRAFT:,}; give fewer"
            raise InputError(field, None, remedy)
        if names is not None:
            is_list = isinstance(names, Iterable) and not isinstance(names, str)
            self.names = tuple(map(str, names)) if is_list else ()
            if not len(set(self.names)) == len(self.names) == len(self.rows):
                raise InputError("names", names, f"give {len(self.rows)} different names")

    def __len__(self) -> int:
        return len(self.rows)


class RtnStates(ListedStates):
    """Rows of RTN position (m) and velocity (m/s)."""

    def __init__(self, rtn: ArrayLike, *, names: Sequence[str] | None = None) -> None:
        super().__init__("rtn", rtn, names)

    def rtn(self, chief_eci: Array) -> Array:
        return self.rows.copy()


class EciStates(ListedStates):
    """Rows of GCRF position (m) and velocity (m/s)."""

    inertial = True

    def __init__(self, eci: ArrayLike, *, names: Sequence[str] | None = None) -> None:
        super().__init__("eci", eci, names)
        radius = np.linalg.norm(self.rows[:, :3], axis=1)
        for row in np.flatnonzero(radius < 0.01 * EARTH_RADIUS)[:1]:
            remedy = "give metres from the Earth's centre: was this in km, or relative?"
            raise InputError(f"eci[{row}]", self.rows[row], remedy)

    def rtn(self, chief_eci: Array) -> Array:
        return state_eci_to_rtn(chief_eci, self.rows)


class RoeStates(ListedStates):
    """Rows of ROE (a, lambda, ex, ey, ix, iy) times the chief's semi-major axis, in metres.

    `elements` is "mean" or "osculating", and the semi-major axis is of the same kind.
    """

    def __init__(
        self, roe_m: ArrayLike, *, elements: str, names: Sequence[str] | None = None
    ) -> None:
        super().__init__("roe_m", roe_m, names)
        self.elements = check_choice("elements", elements, ELEMENTS)

    def rtn(self, chief_eci: Array) -> Array:
        roe = self.rows / self._a_m(chief_eci)
        try:
            return state_roe_to_rtn(chief_eci, roe, elements=self.elements)
        except InputError as error:
            remedy = (
                "no orbit has these ROE about this chief; check their units, "
                "or near the equator give the state in RTN"
            )
            raise InputError(error.field.replace("roe", "roe_m"), None, remedy) from None

    def miss_m(self, chief_eci: Array, states_rtn: Array, slots: Indices) -> Array:
        """Return each state's largest error in any ROE, in metres."""
        roe = state_rtn_to_roe(chief_eci, states_rtn, elements=self.elements)
        return np.asarray(np.abs(roe * self._a_m(chief_eci) - self.rows[slots]).max(axis=1))

    def _a_m(self, chief_eci: Array) -> float:
        return float(chief_elements(chief_eci, elements=self.elements)[0])
