"""What SCP gives back."""

from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.arrays import Mask
from guidance.records import Iteration, SolverEffort
from guidance.scp.batches import Unsolved
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.rows import Breach, Rows, in_breach


@dataclass(frozen=True, eq=False, kw_only=True)
class ScpResult:
    """The last iterate, whose arrays are read-only, and how SCP came to it.

    The history and the counts include those of any result that was the warm start.
    """

    problem: Ocp
    iterate: Iterate
    rows: tuple[Rows, ...] = ()
    """Each of the problem's constraints, about the iterate."""
    failure: Unsolved | None = None
    history: tuple[Iteration, ...] = ()
    effort: SolverEffort = field(default_factory=SolverEffort)
    broadcasts: int = 0
    """How many times a deputy moved, and so would tell the others its new path."""
    has_unsolved_laps: bool = False
    """Whether another lap count promised to cost less, and SCP did not converge on it."""

    @property
    def in_breach(self) -> Mask:
        return in_breach(self.rows, len(self.iterate.due))

    @property
    def converged(self) -> bool:
        """Whether every constraint holds and every defect is closed. A goal may be out of reach."""
        return self.failure is None and not (self.iterate.due | self.in_breach).any()

    @property
    def solves(self) -> int:
        return sum(each.solves for each in self.history)

    def worst_breach(self) -> Breach | None:
        """Return a breach that no plan can avoid if there is one, or else the deepest."""
        found = filter(None, (each.worst_breach(self.iterate) for each in self.rows))
        return max(found, key=lambda each: (each.is_certain, each.depth_m), default=None)

    def reopened(self, due: Mask) -> "ScpResult":
        """Return this as a warm start in which these deputies must be solved for again."""
        return replace(self, iterate=replace(self.iterate, due=np.array(due)))
