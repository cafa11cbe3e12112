"""A limit at single instants, as the half-space in which errors most likely break it."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.risk.covariance import Covariance, Loads
from guidance.risk.gaussian import design_points, joint_tail, tail, widest_factors
from guidance.scp.cut_pool import Limit
from guidance.scp.cuts import Table

# A start may lie exactly on a limit, with no error to speak of.
_ROUNDING_M, _FARTHEST_SIGMAS = 1e-6, 30.0
_AT_ONCE = 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Exposure(Table):
    """Each row is safe if room + normal . dx >= 0, for the error dx of a relative state."""

    strands: Indices
    places: Array
    owners: Indices
    cutoffs: Indices
    directions: Array
    """(rows, 6): where the half-space touches the cone, padded with zeros."""
    normals: Array
    rooms_m: Array
    """At the errors' mean."""
    sigmas_m: Array
    """The standard deviation of normal . dx."""
    factors: Array
    """How much likelier a breach of the limit is than one of the half-space."""

    @property
    def betas(self) -> Array:
        """The room in standard deviations: the reliability index."""
        return _betas(self.rooms_m, self.sigmas_m)

    def loads(self, covariance: Covariance) -> Loads:
        """Return those of errors with a deviation of one."""
        rows = self.normals / np.maximum(self.sigmas_m, 1e-12)[:, None]
        return covariance.loads(self.owners, self.cutoffs, self.places, rows[:, None])


def exposure(
    hazard: Limit,
    covariance: Covariance,
    strands: Indices,
    places: Array,
    directions: Array | None = None,
) -> Exposure:
    """Return the half-spaces at the most likely points of a breach, or in the given directions."""
    if len(places) > _AT_ONCE and directions is None:
        half = len(places) // 2
        first = exposure(hazard, covariance, strands[:half], places[:half])
        return first.join(exposure(hazard, covariance, strands[half:], places[half:]))
    owners, cutoffs, cone = hazard.region(strands, places)
    count = len(places)
    sign = -1.0 if hazard.forbids else 1.0
    offsets = np.empty((count, 0)) if cone.offsets is None else cone.offsets
    matrices = np.empty((count, 0, 6)) if cone.matrices is None else cone.matrices
    rows = np.concatenate([cone.normals[:, None], matrices], axis=1)
    width = offsets.shape[1]
    loads = covariance.loads(owners, cutoffs, places, rows)
    means = np.column_stack([cone.values, offsets]) + loads.means
    joint = covariance.of(loads)

    def side(toward: Array) -> tuple[Array, Array, Array]:
        weights = sign * np.column_stack([np.ones(count), -toward])
        variances = np.einsum("si,sij,sj->s", weights, joint, weights)
        return weights, (weights * means).sum(axis=1), np.sqrt(np.maximum(variances, 0))

    factors = np.ones(count)
    if directions is not None or not width:
        toward = offsets if directions is None else directions[:, :width]
    else:
        centres = means[:, 1:]
        toward, mirrored, bends = design_points(centres, joint[:, 1:, 1:], means[:, 0], sign < 0)
        if sign > 0:
            # The search held the cone's radius still, so the nearest side may be likelier yet.
            nearest = centres / np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300)
            is_nearer = _betas(*side(nearest)[1:]) < _betas(*side(toward)[1:])
            toward = np.where(is_nearer[:, None], nearest, toward)
            (one, *near), (other, *far) = side(toward), side(mirrored)
            rho = np.einsum("si,sij,sj->s", one, joint, other) / np.maximum(
                near[1] * far[1], 1e-300
            )
            betas, beyond = _betas(*near), _betas(*far)
            second = (tail(beyond) - joint_tail(betas, beyond, rho)) / tail(betas)
            factors = np.clip(bends * (1 + second), 1, widest_factors(betas, width))
    weights, rooms, sigmas = side(toward)
    normals = (weights[:, None] @ rows)[:, 0]
    size = np.maximum(np.linalg.norm(normals / covariance.transfer.to_metres, axis=1), 1e-12)
    return Exposure(
        strands=strands,
        places=places,
        owners=owners,
        cutoffs=cutoffs,
        directions=np.pad(toward, ((0, 0), (0, max(6 - width, 0)))),
        normals=normals / size[:, None],
        rooms_m=rooms / size,
        sigmas_m=sigmas / size,
        factors=factors,
    )


def _betas(rooms_m: Array, sigmas_m: Array) -> Array:
    betas = (rooms_m + _ROUNDING_M) / np.maximum(sigmas_m, 1e-12)
    return np.asarray(np.clip(betas, -_FARTHEST_SIGMAS, _FARTHEST_SIGMAS))
