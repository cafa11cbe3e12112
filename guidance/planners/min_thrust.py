"""Makes every command zero or at least the minimum thrust, which is not a convex constraint.

The weak commands of a solved plan are rounded. Some are held on, by a half-space along their
direction that implies the minimum, and every other step is closed. If the deputy then cannot
arrive or keep clear, the closed steps are opened again and one more burn is held on.
"""

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.models import rocket
from guidance.planners.draft import Draft
from guidance.planners.scp import Scp

_PASSES = 30
# Burns are held this much above the minimum, because mass and polish still move them a little.
_HEADROOM = 1e-3


def meet_min_thrust(scp: Scp) -> bool:
    """Round a solved draft. Returns whether it now keeps the minimum and every other limit."""
    draft = scp.draft
    possible = draft.enabled.copy()
    insist = np.zeros(len(draft.everyone), dtype=np.int64)
    settled = True
    for _ in range(_PASSES):
        is_closed = (draft.enabled != possible).any(axis=(1, 2))
        failing = draft.short | scp.unsettled | scp.in_breach
        rounding = weak_commands(draft).any(axis=(1, 2)) & ~failing
        if not (failing | rounding).any():
            return settled
        # With every step open and still no plan, the burns held so far were a bad choice.
        draft.floors[failing & ~is_closed] = 0
        draft.enabled[failing] = possible[failing]
        insist += failing
        least = _least_sizes(draft)
        for row in np.flatnonzero(rounding):
            _round(draft, row, least[row], int(insist[row]))
        settled = scp.keep_clear(failing | rounding, max_solves_each=12)
    return False


def weak_commands(draft: Draft) -> Mask:
    """Return the components of the commands that are neither zero nor strong enough."""
    sizes = draft.sizes(draft.everyone, draft.delta_v)
    return np.asarray((sizes > 0) & (sizes < _least_sizes(draft)[:, :, None]))


def _least_sizes(draft: Draft) -> Array:
    """Return the velocity change that the minimum thrust gives in each step; none for impulses."""
    fleet, durations = draft.transfer.fleet, draft.transfer.response.grid.durations_s
    masses = rocket.mean_masses_kg(fleet, draft.delta_v)
    return np.asarray(fleet.min_thrust_n[:, None] * durations / masses)


def _round(draft: Draft, row: int, least: Array, insist: int) -> None:
    """Hold on the strong burns, and as many weak ones as the weak ones add up to."""
    rows = np.array([row])
    delta_v, sizes = draft.delta_v[row], draft.sizes(rows, draft.delta_v[rows])[0]
    width = 3 if draft.transfer.fleet.per_axis[row] else 1
    shares = np.divide(sizes, least[:, None], np.zeros_like(sizes), where=least[:, None] > 0)
    shares = shares[:, :width].ravel()
    held, weak = shares >= 1, np.flatnonzero((shares > 0) & (shares < 1))
    count = max(round(shares[weak].sum()), 0 if held.any() else 2) + insist
    held[weak[np.argsort(-shares[weak], kind="stable")[:count]]] = True
    on = np.broadcast_to(held.reshape(-1, width), sizes.shape)
    floor = np.minimum(least * (1 + _HEADROOM), draft.caps[row])[:, None]
    draft.floors[row] = np.divide(delta_v * floor, sizes, np.zeros_like(sizes), where=on)
    draft.enabled[row] &= on
