"""Who goes where: each deputy's slot and goal."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from dynamics.arrays import Array
from guidance.duality.multipliers import held_back
from guidance.planners.assignment.constrained_slots import (
    MOST_PAIRS,
    SlotPrices,
    least_fuel,
    reassigned,
)
from guidance.planners.assignment.pair_costs import PairCosts
from guidance.problem import Reconfiguration
from guidance.problem.methods import slots_in_order
from guidance.scp.engine import ScpResult
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

# In units of the accuracy: each of two deputies may be off by one, and the truth by a little.
_ROOM = 3.0
_LARGEST_SHARE_OF_TOLERANCE = 0.1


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
    relaxed: ScpResult | None = None
    """The convex relaxation, if the assignment has solved it."""


def place(problem: Reconfiguration, ocp: Ocp, settings: ScpSettings) -> Placement:
    """Give each deputy its slot: in order, or with `problem.assign` the best ones."""
    if problem.slots is None:
        return Placement((None,) * problem.deputy_count, ocp)
    targets = final_slots_rtn(problem, ocp)
    slots = slots_in_order(problem)
    if problem.assign:
        return assigned(ocp, targets, settings)
    return Placement(slots, aimed_at(ocp, targets, slots))


def assigned(ocp: Ocp, targets: Array, settings: ScpSettings) -> Placement:
    """Return the best slots among `targets` (slots, 6), within the convex constraints."""
    costs = PairCosts(ocp, targets, settings)
    aimed = partial(aimed_at, ocp, targets)
    chosen, gap = costs.assign()
    free = Placement(
        chosen.slots, aimed(chosen.slots), gap, costs.priced, first_guess_m_s=costs.commands(chosen)
    )
    if not any(each.convex for each in ocp.constraints):
        return free
    relaxed = least_fuel(free.ocp, settings, free.first_guess_m_s)
    if relaxed.failure:
        return free
    if not (len(held_back(relaxed)) or relaxed.in_breach.any()):
        return free if ocp.objective == "energy" else replace(free, relaxed=relaxed)
    if len(ocp.fleet) >= MOST_PAIRS:
        # Too many to search, so only the bound without constraints speaks of other assignments.
        dearer_m_s = max(float(relaxed.iterate.spent_m_s.sum()) - chosen.total, 0.0)
        return replace(free, optimality_gap_m_s=gap + dearer_m_s)
    slots, gap, prices = reassigned(aimed, chosen.slots, relaxed, targets, costs.bounds)
    return Placement(slots, aimed(slots), gap, costs.priced + len(prices.found), prices)


def final_slots_rtn(problem: Reconfiguration, ocp: Ocp) -> Array:
    """Return the slots about the model's chief at the final time."""
    assert problem.slots is not None
    return problem.slots.rtn(ocp.model.chief_eci(np.array([problem.duration_s]))[0])


def aimed_at(ocp: Ocp, targets: Array, slots: tuple[int | None, ...]) -> Ocp:
    """Return the problem with each deputy's goal at its slot."""
    goals = np.array([np.full(6, np.nan) if slot is None else targets[slot] for slot in slots])
    return replace(ocp, goals_rtn=backed_off(ocp, goals))


def backed_off(problem: Ocp, goals_rtn: Array) -> Array:
    """Return the goals after the least move that leaves room at each constraint that they touch.

    Arrival is corrected only to the planner's accuracy, so half of the plans for a goal that lies
    on a constraint would end on the wrong side.
    """
    rows = np.flatnonzero(~np.isnan(goals_rtn[:, 0]))
    room = _ROOM * problem.accuracy_m
    scene = problem.scene
    states = goals_rtn[rows]
    asked = (each.clearance(scene, states, scene.duration_s, room) for each in problem.constraints)
    found = list(filter(None, asked)) if len(rows) else []
    if not any((np.abs(each.rooms_m) < room).any() for each in found):
        return goals_rtn
    pairs, normals, rooms = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("pairs", "normals", "rooms_m")
    )
    touch = np.abs(rooms) < room
    pairs, normals = pairs[touch], normals[touch]
    limit, side, axis = np.nonzero(np.broadcast_to(pairs[:, :, None] >= 0, (len(pairs), 2, 3)))
    entries = normals[limit, axis] * (1 - 2 * side), (limit, 3 * pairs[limit, side] + axis)
    widening = scipy.sparse.coo_array(entries, shape=(len(pairs), 3 * len(rows))).tocsc()
    moves = scipy.sparse.linalg.lsqr(widening, room - rooms[touch])[0].reshape(-1, 3)
    if np.abs(moves).max() > _LARGEST_SHARE_OF_TOLERANCE * problem.tolerance_m:
        return goals_rtn
    moved = goals_rtn.copy()
    moved[rows, :3] += moves
    return moved
