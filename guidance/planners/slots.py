"""Who goes where: each deputy's slot and goal."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array
from guidance.convex.backends import bounding_solver
from guidance.convex.transfer import Transfer
from guidance.methods import slots_in_order
from guidance.planners.pair_costs import PairCosts
from guidance.planners.room import with_room
from guidance.problem import Reconfiguration


@dataclass(frozen=True, eq=False)
class Placement:
    slots: tuple[int | None, ...]
    transfer: Transfer
    """With each deputy's goal filled in."""
    doubt_m_s: float = 0.0
    """How much less delta-v another assignment might need."""
    priced_pairs: int = 0


def place(
    problem: Reconfiguration,
    transfer: Transfer,
    solver: str = "clarabel",
    executor: Executor | None = None,
) -> Placement:
    """Give each deputy its slot: in order, or with `problem.assign` the best ones."""
    count = problem.deputy_count
    if problem.slots is None:
        return Placement((None,) * count, transfer)
    targets = problem.slots.rtn(transfer.model.chief_eci(np.array([problem.duration_s]))[0])
    slots = slots_in_order(problem)
    doubt, priced = 0.0, 0
    if problem.assign:
        costs = PairCosts(transfer, targets, bounding_solver(solver), executor)
        chosen, doubt = costs.assign()
        slots, priced = chosen.slots, costs.priced
    return Placement(slots, aimed_at(transfer, targets, slots), doubt, priced)


def aimed_at(transfer: Transfer, targets: Array, slots: tuple[int | None, ...]) -> Transfer:
    """Return the transfer with each deputy's goal at its slot."""
    goals = np.array([np.full(6, np.nan) if slot is None else targets[slot] for slot in slots])
    return replace(transfer, goals_rtn=with_room(transfer, goals))
