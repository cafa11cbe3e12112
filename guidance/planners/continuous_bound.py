"""The least delta-v on any steps: the dual bound, with thrust allowed at every instant."""

import numpy as np

from guidance.planners.outcome import Outcome
from guidance.planners.pair_costs import PairCosts
from guidance.planners.slots import Placement, final_slots_rtn
from guidance.problem import Reconfiguration
from guidance.scp.authority import Authority, ContinuousAuthority
from guidance.scp.bounds import best_bounds


def continuous_bound_m_s(problem: Reconfiguration, placement: Placement, outcome: Outcome) -> float:
    """Return a bound for every plan, and with `assign` every assignment, up to the stepped one.

    The convex relaxation on the problem's steps gives the linearization.
    """
    least_fuel, most_m_s, spans = outcome.least_fuel, outcome.lower_bound_m_s, problem.open_spans_s
    if not (least_fuel and most_m_s and len(spans)) or least_fuel.problem.has_inputs.any():
        return 0.0
    ocp, iterate, spent = least_fuel.problem, least_fuel.iterate, least_fuel.iterate.spent_m_s
    if problem.assign and problem.slots is not None:
        costs = PairCosts(ocp, final_slots_rtn(problem, ocp), iterate.settings, any_time_in=spans)
        least = costs.least_total_m_s()
        if prices := placement.prices:
            least = max(least, prices.least_total_m_s(costs.bounds, lambda m: m.at_any_time(spans)))
        return min(least, most_m_s)
    authority = ContinuousAuthority.of(Authority(ocp, iterate.linearization), spans)
    changes = iterate.linearization.effect(ocp.everyone, iterate.delta_v) * ocp.has_goal[:, None]
    bounds = best_bounds(authority, ocp.everyone, changes, spent)[0]
    for each in outcome.multipliers:
        bounds[each.row] = max(bounds[each.row], each.at_any_time(spans, spent[each.row])[0])
    return min(float(np.minimum(bounds, spent).sum()), most_m_s)
