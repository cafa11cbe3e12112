"""Thrusters that give either nothing or at least a minimum."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array
from dynamics.models import rocket
from dynamics.spacecraft import Fleet
from guidance.actuators.burn_search import BurnSearch
from guidance.actuators.nonconvex import NonconvexActuator
from guidance.scp.engine import solve
from guidance.scp.result import ScpResult

_MOST_SEARCHES = 16
# A burn needs room to be trimmed.
_NARROW = 0.9


@dataclass(frozen=True)
class MinimumThrust(NonconvexActuator):
    """`min_thrust_n`."""

    def realize(self, relaxed: ScpResult) -> tuple[ScpResult, str]:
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
            weak = ((sizes > 0) & (sizes < least[:, :, None])).any(axis=(1, 2)) & ~failing
            if result.failure or not (failing | weak).any():
                return result, ""
            pattern[failing], floors[failing] = problem.enabled[failing], 0
            for row in np.flatnonzero(weak).tolist():
                search = BurnSearch(result, row, least[row])
                found, result = search.best(), replace(result, effort=search.effort)
                if found is None:
                    return result, _fault(fleet)
                pattern[row], floors[row] = found
            fixed = replace(problem, pattern=pattern.copy(), floors=floors.copy())
            result = solve(fixed, settings, result.reopened(failing | weak))
        return result, _fault(problem.fleet)

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        is_weak = fleet.sizes(thrust_n) < fleet.min_thrust_n[:, None] * (1 - 1e-9)
        return np.where(is_weak, 0.0, thrust_n)


def _fault(fleet: Fleet) -> str:
    remedy = "use more steps, so that the least burn is smaller, or lower min_thrust_n"
    if (fleet.min_thrust_n > _NARROW * fleet.max_thrust_n).any():
        remedy = f"keep min_thrust_n under {_NARROW:.0%} of max_thrust_n"
    return f"found no plan that keeps the minimum thrust; {remedy}"
