"""Impulses as lists, and the way between them and a transfer whose steps of no length they are."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.errors import InputError
from dynamics.models import Model
from dynamics.spacecraft import Fleet
from guidance.problem import Reconfiguration
from guidance.problem.compiler import compile_problem
from guidance.results import Deferred, Impulse, Plan
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings


@dataclass(frozen=True, eq=False)
class Burns:
    """A row for each burn, in order of deputy and then of time."""

    owners: Indices
    times_s: Array
    delta_v: Array

    @classmethod
    def of(cls, transfer: Ocp, delta_v: Array) -> "Burns":
        """Return the commands that are not zero."""
        owners, steps = np.nonzero(delta_v.any(axis=2))
        return cls(owners, transfer.grid.edges_s[steps], delta_v[owners, steps])

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, deputies: Indices | Mask) -> "Burns":
        return Burns(self.owners[deputies], self.times_s[deputies], self.delta_v[deputies])

    def where(self, deputies: Mask, other: "Burns") -> "Burns":
        """Return these burns for the marked deputies, and the other ones for the rest."""
        parts = self.take(deputies[self.owners]), other.take(~deputies[other.owners])
        both = Burns(
            np.concatenate([part.owners for part in parts]),
            np.concatenate([part.times_s for part in parts]),
            np.concatenate([part.delta_v for part in parts]),
        )
        return both.take(np.argsort(both.owners, kind="stable"))

    def sizes(self, fleet: Fleet) -> Array:
        return fleet.take(self.owners).effort(self.delta_v)

    def spent_m_s(self, fleet: Fleet) -> Array:
        return np.bincount(self.owners, self.sizes(fleet), len(fleet)).astype(float)

    @property
    def gaps_s(self) -> Array:
        """The time from each burn but the last to the next; infinite if that is another's."""
        return np.where(np.diff(self.owners) == 0, np.diff(self.times_s), np.inf)

    def commands(self, edges_s: Array, count: int) -> tuple[Array, Mask]:
        """Return the velocity changes on edges that double each burn's time, and their steps."""
        delta_v = np.zeros((count, len(edges_s) - 1, 3))
        used = np.zeros(delta_v.shape[:2], dtype=bool)
        places = self.owners, np.searchsorted(edges_s, self.times_s)
        np.add.at(delta_v, places, self.delta_v)
        used[places] = True
        return delta_v, used


def check_objective(problem: Reconfiguration) -> None:
    if problem.objective == "energy":
        remedy = 'an impulse has no finite energy; use "fuel", or the method "centralized"'
        raise InputError("objective", problem.objective, remedy)


def impulse_transfer(
    problem: Reconfiguration, model: Model, times_s: Array, settings: ScpSettings | None = None
) -> Ocp:
    """Return the problem with an impulse allowed at each of the times, and no other thrust."""
    edges = _edges(np.array([0, problem.duration_s]), times_s)
    transfer = compile_problem(problem, model, settings or ScpSettings(), edges)
    return replace(transfer, open_steps=transfer.grid.durations_s == 0)


def with_burns(plan: Plan, model: Model, burns: Burns) -> Plan:
    """Return the plan with its impulses, and the states that they give at the problem's steps."""
    problem, count = plan.problem, plan.problem.deputy_count
    edges = _edges(problem.times_s, burns.times_s)
    response = model.discretize(edges)
    paths = model.fly(response, problem.fleet, problem.initial_rtn, burns.commands(edges, count)[0])
    # As in a flight, a state is the one after any impulse at its time, except at time zero.
    after = np.searchsorted(edges, problem.times_s, "right") - 1
    after[0] = 0
    impulses: list[list[Impulse]] = [[] for _ in range(count)]
    for owner, time_s, (r, t, n) in zip(
        burns.owners, burns.times_s.tolist(), burns.delta_v.tolist(), strict=True
    ):
        impulses[owner].append(Impulse(time_s, (r, t, n)))
    spent = float(burns.sizes(problem.fleet).sum())
    bound = plan.delta_v_lower_bound_m_s
    bound = None if bound is None else min(bound, spent)
    return replace(
        plan,
        impulses=tuple(map(tuple, impulses)),
        states_rtn=paths[:, response.grid.edge_nodes[after]],
        delta_v_m_s=spent,
        delta_v_lower_bound_m_s=bound,
        continuous_bound=Deferred(bound),
        counts={"burns": len(burns), **plan.counts},
    )


def _edges(plain_s: Array, impulses_s: Array) -> Array:
    return np.sort(np.concatenate([np.union1d(plain_s, impulses_s), np.unique(impulses_s)]))
