"""Makes every command zero or at least the minimum thrust, which is not a convex constraint."""

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.models import rocket
from guidance.planners.burn_search import BurnSearch
from guidance.planners.draft import Draft
from guidance.planners.scp import Scp

_PASSES = 16
_SOLVES_EACH_PASS = 12


def meet_min_thrust(scp: Scp) -> bool:
    """Fix each weak deputy's burns, then go on with SCP. Returns whether every limit holds.

    A deputy that then cannot arrive or keep clear is freed and searched again, against the
    half-spaces that have been added meanwhile.
    """
    draft, settled = scp.draft, True
    possible = draft.enabled.copy()
    for _ in range(_PASSES):
        failing = draft.short | scp.unsettled | scp.in_breach
        weak = weak_commands(draft).any(axis=(1, 2)) & ~failing
        if not (failing | weak).any():
            return settled
        draft.enabled[failing], draft.floors[failing] = possible[failing], 0
        least = _least_sizes(draft)
        for row in np.flatnonzero(weak).tolist():
            search = BurnSearch(scp, row, least[row])
            if (pattern := search.best()) is None:
                return False
            draft.enabled[row], draft.floors[row] = search.closed(pattern)
        settled = scp.keep_clear(failing | weak, _SOLVES_EACH_PASS)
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
