"""The base of a limit on the state of one deputy relative to another."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Indices
from dynamics.errors import InputError
from guidance.constraints.path.constraint import PathConstraint
from guidance.records.scene import Scene

MAX_PAIR_STEPS = 1_000_000


@dataclass(frozen=True)
class PairConstraint(PathConstraint):
    """room(x_i(t) - x_j(t), t) >= 0 from `from_s` to `to_s`, for each pair i < j of `deputies`.

    It is written as a `PathConstraint` is. `at.states_rtn` is then the state of `at.deputies`
    less that of `at.others`. It ties deputies together, so the lower bounds and the assignment
    leave it out, and it may not be marked `convex`.

    >>> @dataclass(frozen=True)
    ... class Link(PairConstraint):
    ...     range_m: float
    ...
    ...     def room(self, at):
    ...         return self.range_m - np.linalg.norm(at.states_rtn[:, :3], axis=1)
    >>> Link(500.0, deputies=[0, 2]).type
    'link'
    """

    def check(self, scene: Scene, steps: int) -> None:
        super().check(scene, steps)
        count = len(self.rows(scene))
        if self.convex:
            remedy = (
                "the relaxation plans each deputy alone, so a pair cannot be in it; remove this"
            )
            raise InputError("convex", True, remedy)
        if count < 2:
            raise InputError("deputies", self.deputies, "a pair needs at least two deputies")
        if count * (count - 1) // 2 * steps > MAX_PAIR_STEPS:
            remedy = f"pairs times steps is past the limit of {MAX_PAIR_STEPS:,}; list fewer"
            raise InputError("deputies", self.deputies, remedy)

    def _owners(self, scene: Scene) -> Indices:
        deputies = self.rows(scene)
        return deputies[np.column_stack(np.triu_indices(len(deputies), 1))]
