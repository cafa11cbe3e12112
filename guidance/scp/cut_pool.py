"""Notices breaches that solve after solve does not close."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

# A breach that shrinks to this share of its least so far is progress.
_PROGRESS = 0.9


class Stall(NamedTuple):
    least_m: float = np.inf
    solves: int = 0


@dataclass(frozen=True)
class Stagnation:
    """For each deputy or pair, its least breach and the solves that brought no progress."""

    stalls: Mapping[Hashable, Stall] = field(default_factory=dict)

    def after(
        self, breaches_m: Mapping[Hashable, float], patience: int
    ) -> tuple["Stagnation", dict[Hashable, int]]:
        """Take the breaches that a solve left although it paid for slack.

        Returns the new record, and who has just run out of patience, for which time from zero.
        """
        stalls, stalled = dict(self.stalls), {}
        for key, breach_m in breaches_m.items():
            least_m, solves = stalls.get(key, Stall())
            is_stuck = breach_m >= _PROGRESS * least_m
            stalls[key] = Stall(min(least_m, breach_m), solves + is_stuck)
            if is_stuck and (solves + 1) % patience == 0:
                stalls[key], stalled[key] = Stall(np.inf, solves + 1), solves // patience
        return Stagnation(stalls), stalled
