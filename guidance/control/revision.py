"""One re-plan: SCP from the last plan, with a soft arrival and the widest affordable margin."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.control.supervised import StepTiming
from guidance.convex.transfer import Transfer
from guidance.planners.draft import Draft
from guidance.planners.min_thrust import meet_min_thrust, weak_commands
from guidance.planners.scp import Scp
from guidance.planners.turns import Turns

# A miss costs this many times its natural delta-v, far less than a breach of the keep-out.
_MISS_PRICE = 30.0
_MOST_SOLVES_EACH = 12
# Margin is given up where a metre of it costs more than moving a metre and back in two steps.
_DEAREST_MARGIN = 4.0
# Holding small corrections at the least thrust may add this share to the delta-v.
_DEAREST_ROUNDING = 0.05


@dataclass
class Revision:
    """`is_stale` says who is solved for even if they are in nobody's way. May raise `Unsolved`."""

    turns: Turns
    solver: str
    warm_start: Array
    is_stale: Callable[[Draft], Mask]
    timing: StepTiming

    def best(self, transfer: Transfer, margins_m: Sequence[float | None]) -> tuple[Draft, bool]:
        """Return the new plan, and whether it settled with every limit kept."""
        runs: list[Scp] = []
        try:
            scp, settled = self._widest(transfer, margins_m, runs)
            return (_rounded(scp) if settled else scp.draft), settled
        finally:
            for run in runs:
                self._count(run)

    def _widest(
        self, transfer: Transfer, margins_m: Sequence[float | None], runs: list[Scp]
    ) -> tuple[Scp, bool]:
        def solved(margin_m: float | None) -> tuple[Scp, bool]:
            clearance = replace(transfer.clearance, margin_m=margin_m)
            soft = replace(transfer, clearance=clearance, soft_price=_MISS_PRICE)
            runs.append(scp := Scp(soft, self.turns, self.solver, delta_v=self.warm_start))
            # Walls are set about the warm start, so each pair keeps the side it was passing on.
            return scp, scp.keep_clear(self.is_stale(scp.draft), _MOST_SOLVES_EACH)

        scp, settled = solved(margins_m[0])
        before = transfer.fleet.effort(self.warm_start).sum(axis=1)
        for wider, margin_m in pairwise(margins_m):
            assert wider
            assert margin_m
            worth = _DEAREST_MARGIN * (wider - margin_m) / transfer.response.grid.durations_s[0]
            if settled and not (len(scp.walls) and (_costs(scp.draft) - before).max() > worth):
                break
            narrower, is_settled = solved(margin_m)
            if settled and (_costs(scp.draft) - _costs(narrower.draft)).max() < worth:
                break
            scp, settled = narrower, is_settled
        return scp, settled

    def _count(self, scp: Scp) -> None:
        timing, effort = self.timing, scp.rounds.effort
        timing.update_s += effort.build_s
        timing.solver_s += effort.solver_s
        timing.iterations += effort.iterations
        if effort.variables > timing.variables:
            timing.variables, timing.constraints, timing.nonzeros = scp.rounds.largest


def _costs(draft: Draft) -> Array:
    return np.asarray(draft.spent_m_s + _MISS_PRICE * draft.misses_m / draft.transfer.time_scale_s)


def _rounded(scp: Scp) -> Draft:
    """Return the plan with no burn under the least thrust, unless that is too dear.

    Weak burns that remain are rounded as they are flown, and later plans make up for it.
    """
    draft = scp.draft
    if not weak_commands(draft).any() or draft.short.any():
        return draft
    relaxed = Draft(draft.transfer, draft.delta_v)
    is_met = meet_min_thrust(scp)
    is_cheap = _costs(draft).sum() < (1 + _DEAREST_ROUNDING) * _costs(relaxed).sum()
    return draft if is_met and is_cheap else relaxed
