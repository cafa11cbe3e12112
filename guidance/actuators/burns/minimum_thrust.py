"""Thrusters that give either nothing or at least a minimum.

That is not convex. The plan is made without the minimum, and each deputy's burns are then searched
by a narrow branch and bound: a weak burn is either held above the minimum along its direction, or
closed. If whole steps cost over 2% more than the plan without the minimum, it is fired as pulses.
"""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array
from dynamics.models import rocket
from dynamics.spacecraft import Fleet
from guidance.actuators.burn_search import BurnSearch
from guidance.actuators.burns.layout import BurnRules
from guidance.actuators.burns.search import BurnActuator
from guidance.scp.engine import ScpResult, solve
from guidance.scp.ocp import Ocp

_MOST_SEARCHES = 16
# Whole steps of thrust are kept if they cost no more than this, beside the convex plan.
_DEAREST_STEPS = 1.02


@dataclass(frozen=True)
class MinimumThrust(BurnActuator):
    """`min_thrust_n`. A step that needs less gets the minimum for a part of its time."""

    tries_whole_steps: bool = True
    """Whether to search first for a plan that switches only at the edges."""

    def tightened(self, rules: BurnRules, problem: Ocp) -> BurnRules:
        return replace(rules, levels_n=np.maximum(rules.levels_n, problem.fleet.min_thrust_n))

    def realize(self, relaxed: ScpResult) -> tuple[ScpResult, str]:
        parts = [each for each in relaxed.problem.actuators if isinstance(each, BurnActuator)]
        if self.tries_whole_steps and parts == [self] and not relaxed.problem.has_inputs.any():
            result, is_found = self._on_whole_steps(relaxed)
            spent, least = (each.iterate.spent_m_s.sum() for each in (result, relaxed))
            if is_found and spent <= _DEAREST_STEPS * least:
                return result, ""
            relaxed = replace(relaxed, effort=result.effort)
        return super().realize(relaxed)

    def _on_whole_steps(self, relaxed: ScpResult) -> tuple[ScpResult, bool]:
        """Fix the burns of each deputy that has weak ones, then go on with SCP.

        A deputy that then cannot arrive or keep clear is freed and searched again, against the
        cuts that have been added meanwhile.
        """
        result, problem, settings = relaxed, relaxed.problem, relaxed.iterate.settings
        settings = replace(settings, max_solves=settings.max_replanning_solves)
        pattern, floors = problem.enabled.copy(), np.zeros_like(relaxed.iterate.delta_v)
        for _ in range(_MOST_SEARCHES):
            iterate, fleet = result.iterate, problem.fleet
            masses, sizes = (
                rocket.mean_masses_kg(fleet, iterate.delta_v),
                fleet.sizes(iterate.delta_v),
            )
            least = fleet.min_thrust_n[:, None] * problem.grid.durations_s / masses
            failing = iterate.short | iterate.due | result.in_breach
            failing |= sum(each.excess_m for each in result.rows) > 0
            weak = ((sizes > 0) & (sizes < least[:, :, None])).any(axis=(1, 2)) & ~failing
            if result.failure or not (failing | weak).any():
                return result, not result.failure
            pattern[failing], floors[failing] = problem.enabled[failing], 0
            for row in np.flatnonzero(weak).tolist():
                search = BurnSearch(result, row, least[row])
                found, result = search.best(), replace(result, effort=search.effort)
                if found is None:
                    return result, False
                pattern[row], floors[row] = found
            fixed = replace(problem, pattern=pattern.copy(), floors=floors.copy())
            result = solve(fixed, settings, result.reopened(failing | weak))
        return result, False

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        is_weak = fleet.sizes(thrust_n) < fleet.min_thrust_n[:, None] * (1 - 1e-9)
        return np.where(is_weak, 0.0, thrust_n)
