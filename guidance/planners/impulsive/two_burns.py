"""Two impulses in a linear model, for many transfers at once, singular ones included.

A transfer is a matrix whose six columns are what the components of the two burns do to the final
state, in metres. After half an orbit, or whole ones, it is singular: some misses cannot be
removed, and some pairs of burns cancel. Then the cheapest of the nearest transfers is wanted.
"""

from dataclasses import dataclass

import numpy as np

from assignment import bottleneck, hungarian
from dynamics.arrays import Array, Indices, Mask
from guidance.scp.ocp import Ocp

# In units of the time scale: a direction under WEAK is reached only by burns out of all
# proportion, and one under NONE is round-off.
WEAK, NONE = 5e-3, 1e-6
# A miss under this share of the tolerance is left, if removing it would double the fuel.
_HARMLESS_SHARE = 0.02
# Past this share of the orbital speed, burns no longer make a transfer within a formation.
_FASTEST_SHARE = 0.05
_REWEIGHTINGS = 200


@dataclass(frozen=True, eq=False)
class Pairs:
    """Transfers along any leading axes, which broadcast together."""

    burns: Array
    """(..., 2, 3)"""
    costs_m_s: Array
    misses_m: Array

    @classmethod
    def of(cls, burns: Array, errors_m: Array, per_axis: Mask) -> "Pairs":
        sizes = np.where(per_axis, np.abs(burns).sum((-2, -1)), _norms(burns).sum(-1))
        return cls(burns, sizes, _norms(errors_m))

    def or_exact(self, exact: "Pairs", transfer: Ocp) -> "Pairs":
        """Take the transfers that use the weak directions, where they arrive and are sensible."""
        takes = (self.misses_m > transfer.accuracy_m) & (exact.misses_m <= transfer.accuracy_m)
        takes &= exact.costs_m_s < _FASTEST_SHARE * transfer.model.chief.circular_speed_m_s
        is_needed = self.misses_m > _HARMLESS_SHARE * transfer.tolerance_m
        takes &= is_needed | (exact.costs_m_s < 2 * self.costs_m_s)
        return Pairs(
            np.where(takes[..., None, None], exact.burns, self.burns),
            np.where(takes, exact.costs_m_s, self.costs_m_s),
            np.where(takes, exact.misses_m, self.misses_m),
        )


def thrust_axes(transfer: Ocp) -> Mask:
    """Return each deputy's usable components of the two burns, (deputies, 6)."""
    fleet = transfer.fleet
    return np.tile(fleet.axes & (fleet.max_thrust_n > 0)[:, None], 2)


def ranks(matrices: Array, least_s: float) -> Indices:
    return np.asarray((np.linalg.svd(matrices, compute_uv=False) > least_s).sum(axis=-1))


def linear_pairs(transfer: Ocp, matrices: Array, needs_m: Array, per_axis: Mask) -> Pairs:
    """Return the burns that make each needed change, or come as near as is sensible."""

    def within(least: float) -> Pairs:
        rank = ranks(matrices, least * transfer.time_scale_s)
        burns = cheapest_burns(matrices, needs_m, rank, per_axis)
        errors = needs_m - (matrices @ burns[..., None])[..., 0]
        return Pairs.of(burns.reshape(*burns.shape[:-1], 2, 3), errors, per_axis)

    near = within(WEAK)
    is_exact = (near.misses_m <= transfer.accuracy_m).all()
    return near if is_exact else near.or_exact(within(NONE), transfer)


def cheapest_burns(matrices: Array, needs_m: Array, rank: Indices, per_axis: Mask) -> Array:
    """Return the six components of least fuel that meet the `rank` strongest directions."""
    left, strengths, right = np.linalg.svd(matrices)
    kept = np.arange(6) < rank[..., None]
    inverse = np.divide(1, strengths, np.zeros_like(strengths), where=kept)
    usable = matrices.any(axis=-2)
    goals = (needs_m[..., None, :] @ left)[..., 0, :] * inverse
    burns = (goals[..., None, :] @ right)[..., 0, :]
    shape = burns.shape[:-1]
    has_choice = np.broadcast_to(rank < usable.sum(axis=-1), shape) & burns.any(axis=-1)
    if has_choice.any():
        rows = np.broadcast_to(right * kept[..., None], (*shape, 6, 6))[has_choice]
        own = np.broadcast_to(per_axis, shape)[has_choice]
        burns[has_choice] = _least_fuel(rows, goals[has_choice], burns[has_choice], own)
    return np.asarray(burns * usable)


def best_slots(transfer: Ocp, pairs: Pairs) -> tuple[int | None, ...]:
    """Return the assignment for transfers shaped (deputies, slots). It takes a transfer that is
    out of reach only if it must, so that the planner can then explain it."""
    costs = pairs.costs_m_s
    is_out = (pairs.misses_m > transfer.tolerance_m) | (costs > transfer.budgets_m_s[:, None])
    if transfer.objective == "balanced":
        costs = transfer.propellant_shares(np.arange(len(costs)), costs.T)[0].T
    costs = np.where(is_out, (costs[~is_out].max(initial=0) + 1) * (min(costs.shape) + 1), costs)
    return (bottleneck if transfer.objective == "balanced" else hungarian)(costs).slots


def _least_fuel(rows: Array, goals: Array, burns: Array, per_axis: Mask) -> Array:
    """Minimize the fuel subject to rows @ burns = goals, by reweighted least squares."""
    unused = np.eye(6) * ~rows.any(axis=2, keepdims=True)
    active = np.arange(len(burns))
    for _ in range(_REWEIGHTINGS):
        now, own = burns[active], rows[active]
        sizes = np.repeat(_norms(now.reshape(-1, 2, 3)), 3, axis=1)
        sizes = np.where(per_axis[active, None], np.abs(now), sizes)
        largest = sizes.max(axis=1, keepdims=True)
        weighted = own * (sizes / largest + 1e-9)[:, None]
        gramian = weighted @ own.swapaxes(1, 2) + unused[active]
        dual = np.linalg.solve(gramian, goals[active, :, None])
        burns[active] = (dual * weighted).sum(axis=1)
        active = active[(np.abs(burns[active] - now) > 1e-7 * largest).any(axis=1)]
        if not len(active):
            break
    return burns


def _norms(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors**2).sum(axis=-1)))
