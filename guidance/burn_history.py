"""When each deputy has started a burn: an unbroken span of thrust."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array
from guidance.commands import Commands

DAY_S = 86_400.0


@dataclass(frozen=True, eq=False)
class BurnHistory:
    """What the limits on burns need to know of the flight so far."""

    starts_s: tuple[Array, ...]
    """Of each deputy's recent burns, ascending."""
    thrust_n: Array
    """The last force, (deputies, 3)."""

    @classmethod
    def blank(cls, deputies: int) -> "BurnHistory":
        return cls((np.empty(0),) * deputies, np.zeros((deputies, 3)))

    def after(self, commands: Commands) -> "BurnHistory":
        """Return the history with these commands flown, less what was a day before them."""
        thrust, starts = commands.thrust_rtn_n, list(self.starts_s)
        fires = np.column_stack([self.thrust_n.any(axis=1), thrust.any(axis=2)])
        begins = fires[:, 1:] & ~fires[:, :-1]
        for row in np.flatnonzero(begins.any(axis=1)).tolist():
            recent = starts[row][starts[row] > commands.times_s[0] - DAY_S]
            starts[row] = np.append(recent, commands.times_s[:-1][begins[row]])
        return BurnHistory(tuple(starts), thrust[:, -1])
