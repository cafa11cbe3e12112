"""Who goes where: each deputy's slot and goal."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dynamics.arrays import Array
from guidance.methods import slots_in_order
from guidance.planners.back_off import backed_off
from guidance.planners.constrained_slots import SlotPrices, reassigned
from guidance.planners.pair_costs import PairCosts
from guidance.problem import Reconfiguration
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings


@dataclass(frozen=True, eq=False)
class Placement:
    slots: tuple[int | None, ...]
    ocp: Ocp
    """With each deputy's goal filled in."""
    optimality_gap_m_s: float = 0.0
    """How much less delta-v another assignment might need."""
    priced_pairs: int = 0
    prices: SlotPrices | None = None
    """If convex constraints had a say in the assignment."""
    first_guess_m_s: Array | None = None
    """Commands that about reach the slots, if the assignment left any."""


def place(problem: Reconfiguration, ocp: Ocp, settings: ScpSettings) -> Placement:
    """Give each deputy its slot: in order, or with `problem.assign` the best ones."""
    if problem.slots is None:
        return Placement((None,) * problem.deputy_count, ocp)
    targets, slots = final_slots_rtn(problem, ocp), slots_in_order(problem)
    if problem.assign:
        return assigned(ocp, targets, settings)
    return Placement(slots, aimed_at(ocp, targets, slots))


def assigned(ocp: Ocp, targets: Array, settings: ScpSettings) -> Placement:
    """Return the best slots among `targets` (slots, 6), within the convex constraints."""
    costs, aimed = PairCosts(ocp, targets, settings), partial(aimed_at, ocp, targets)
    chosen, gap = costs.assign()
    if any(each.convex for each in ocp.constraints) and (
        found := reassigned(aimed, chosen.slots, targets, costs.bounds, settings)
    ):
        slots, gap, prices = found
        return Placement(slots, aimed(slots), gap, costs.priced + len(prices.found), prices)
    return Placement(
        chosen.slots, aimed(chosen.slots), gap, costs.priced, None, costs.commands(chosen)
    )


def final_slots_rtn(problem: Reconfiguration, ocp: Ocp) -> Array:
    """Return the slots about the model's chief at the final time."""
    assert problem.slots is not None
    return problem.slots.rtn(ocp.model.chief_eci(np.array([problem.duration_s]))[0])


def aimed_at(ocp: Ocp, targets: Array, slots: tuple[int | None, ...]) -> Ocp:
    """Return the problem with each deputy's goal at its slot."""
    goals = np.array([np.full(6, np.nan) if slot is None else targets[slot] for slot in slots])
    return replace(ocp, goals_rtn=backed_off(ocp, goals))
