"""A region's faces, in metres. Each is smooth, so that cuts can follow it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Array, Indices, lengths
from guidance.records.trajectory import Instants
from guidance.scp.cuts import Cone


class Faces(ABC):
    """`to_metres` (6,) makes positions and velocities comparable."""

    count = 1
    are_flat = False
    """Whether each is a plane, to first order in the distance over the orbit's size."""
    spacing_rad = 0.0
    """How far apart a strand's first cuts are; by default they are at every node."""

    @property
    def widths_m(self) -> Array | None:
        """Each face's distance from the centre, if that is known beforehand."""
        return None

    @abstractmethod
    def rooms_m(self, at: Instants, to_metres: Array) -> Array:
        """Return the room to each face, (rows, faces)."""

    @abstractmethod
    def cones(self, at: Instants, faces: Indices, to_metres: Array) -> Cone:
        """Return one face about each row, with all four arrays."""

    def sizes_m(self, cone: Cone, faces: Indices) -> Array:
        """Return what a back-off is a share of: a ball's radius, or a box's half-width."""
        return cone.values if self.widths_m is None else self.widths_m[faces]


@dataclass(frozen=True, eq=False)
class OneFace(Faces):
    """A constraint's `cone`, in any unit. Divided by its steepest slope, it is in metres."""

    cone: Callable[[Instants], Cone]

    def rooms_m(self, at: Instants, to_metres: Array) -> Array:
        cone = self.cones(at, at.deputies, to_metres)
        assert cone.offsets is not None
        return np.asarray(cone.values - lengths(cone.offsets))[:, None]

    def cones(self, at: Instants, faces: Indices, to_metres: Array) -> Cone:
        cone = self.cone(at)
        count = len(faces)
        offsets = np.empty((count, 0)) if cone.offsets is None else cone.offsets
        matrices = np.empty((count, 0, 6)) if cone.matrices is None else cone.matrices
        slopes = np.concatenate([cone.normals[:, None], matrices], axis=1) / to_metres
        size = np.maximum(lengths(slopes).max(axis=1), 1e-12)
        each = size[:, None]
        return Cone(
            cone.values / size, cone.normals / each, offsets / each, matrices / each[:, None]
        )


@dataclass(frozen=True, eq=False)
class BoxFaces(Faces):
    """+e_j <= w_j for each finite half-width, and then -e_j <= w_j, with errors e in metres."""

    half_widths_m: Array
    errors_m: Callable[[Instants], Array]
    linearized: Callable[[Instants], tuple[Array, Array]]
    """Gives the errors (rows, n) and their slopes (rows, n, 6)."""

    are_flat = True
    spacing_rad = 0.35

    @cached_property
    def components(self) -> Indices:
        """Which error each face bounds."""
        return np.tile(np.flatnonzero(np.isfinite(self.half_widths_m)), 2)

    @property
    def count(self) -> int:  # type: ignore[override]
        return len(self.components)

    @property
    def widths_m(self) -> Array:
        return self.half_widths_m[self.components]

    def rooms_m(self, at: Instants, to_metres: Array) -> Array:
        return np.asarray(self.widths_m - self._signs * self.errors_m(at)[:, self.components])

    def cones(self, at: Instants, faces: Indices, to_metres: Array) -> Cone:
        errors, slopes = self.linearized(at)
        own = (np.arange(len(faces)), self.components[faces])
        signs = self._signs[faces]
        values = self.widths_m[faces] - signs * errors[own]
        flat = np.empty((len(faces), 0, 6))
        return Cone(values, -signs[:, None] * slopes[own], flat[..., 0], flat)

    @cached_property
    def _signs(self) -> Array:
        return np.repeat([1.0, -1.0], self.count // 2)
