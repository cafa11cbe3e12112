"""The least delta-v on any steps: the dual bound, with thrust allowed at every instant."""

import numpy as np

from guidance.planners.pair_costs import PairCosts
from guidance.planners.slots import final_slots_rtn
from guidance.problem import Reconfiguration
from guidance.scp.authority import Authority, ContinuousAuthority
from guidance.scp.bounds import best_bounds
from guidance.scp.result import ScpResult


def continuous_bound_m_s(problem: Reconfiguration, least_fuel: ScpResult, most_m_s: float) -> float:
    """Return a bound for every plan, and with `assign` every assignment, up to `most_m_s`.

    `least_fuel` solves the convex relaxation on the problem's steps, and gives the linearization.
    """
    ocp, iterate, spans = least_fuel.problem, least_fuel.iterate, problem.open_spans_s
    if not (most_m_s > 0 and len(spans)) or ocp.has_inputs.any():
        return 0.0
    if problem.assign and problem.slots is not None:
        costs = PairCosts(ocp, final_slots_rtn(problem, ocp), iterate.settings, any_time_in=spans)
        return min(costs.least_total_m_s(), most_m_s)
    authority = ContinuousAuthority.of(Authority(ocp, iterate.linearization), spans)
    changes = iterate.linearization.effect(ocp.everyone, iterate.delta_v)
    bounds = best_bounds(authority, ocp.everyone, changes, iterate.spent_m_s)[0]
    return min(float(np.minimum(bounds, iterate.spent_m_s).sum()), most_m_s)
