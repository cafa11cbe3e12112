"""The least delta-v on any steps: the dual bound, with thrust allowed at every instant."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from guidance.duality.bounds import best_bounds
from guidance.duality.control_grid import ContinuousControlGrid, ControlGrid
from guidance.duality.multipliers import Multipliers, best_multipliers, convex_cuts
from guidance.planners.assignment.pair_costs import PairCosts
from guidance.planners.assignment.slots import Placement, final_slots_rtn
from guidance.planners.outcome import Outcome
from guidance.problem import Reconfiguration
from guidance.problem.compiler import compile_problem
from guidance.scp.engine import ScpResult, examine

# Finer steps are solved once: about this many for a deputy, and at most this many for all.
_FINE_STEPS, _MOST_FINE_STEPS = 240, 2_000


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
    controls = ContinuousControlGrid.of(ControlGrid(ocp, iterate.linearization), spans)
    changes = iterate.linearization.effect(ocp.everyone, iterate.delta_v) * ocp.has_goal[:, None]
    bounds = best_bounds(controls, ocp.everyone, changes, spent)[0]
    for each in (*outcome.multipliers, *_on_finer_steps(problem, least_fuel, outcome.multipliers)):
        bounds[each.deputy] = max(
            bounds[each.deputy], each.at_any_time(spans, spent[each.deputy])[0]
        )
    return min(float(np.minimum(bounds, spent).sum()), most_m_s)


def _on_finer_steps(
    problem: Reconfiguration, least_fuel: ScpResult, coarse: Sequence[Multipliers]
) -> list[Multipliers]:
    """Return multipliers for the same commands on split steps.

    Only the mean of the primer vector over a step is held to one, and cuts put kinks in it. So the
    multipliers of long steps make a weak bound.
    """
    ocp, iterate, steps = least_fuel.problem, least_fuel.iterate, problem.step_count
    if (
        not coarse
        or (parts := math.floor(min(_FINE_STEPS, _MOST_FINE_STEPS / len(coarse)) / steps)) < 2
    ):
        return []
    edges_s = np.linspace(0, problem.duration_s, parts * steps + 1)
    fine = compile_problem(problem, ocp.model, iterate.settings, edges_s, ocp.constraints)
    fine = replace(fine, goals_rtn=ocp.goals_rtn, weakly_steered=ocp.weakly_steered).relaxed()
    split = examine(
        fine, iterate.settings, iterate.delta_v[:, :steps].repeat(parts, axis=1) / parts
    )
    return best_multipliers(split, np.array([each.deputy for each in coarse]), convex_cuts(split))
