"""Times in which nobody may thrust."""

import math
from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Mask
from dynamics.spacecraft import Fleet
from guidance.scp.actuator import Actuator


@dataclass(frozen=True, eq=False)
class CoastWindows(Actuator):
    """`coast_windows_s`, as rows of start and end. They close the steps of a transfer."""

    windows_s: Array
    duration_s: float

    def open_steps(self, edges_s: Array) -> Mask:
        """Return which steps overlap no window. A step may touch a window's end."""
        touch = 1e-12 * self.duration_s
        starts, ends = np.sort(self.windows_s, axis=0).T
        begun = np.searchsorted(starts + touch, edges_s[1:], "left")
        return np.asarray(begun <= np.searchsorted(ends - touch, edges_s[:-1], "right"))

    def open_spans_s(self) -> Array:
        """Return the start and end of each stretch between the windows."""
        spans = []
        start = 0.0
        for begins, ends in [*sorted(self.windows_s.tolist()), (math.inf, math.inf)]:
            if start < min(begins, self.duration_s):
                spans.append((start, min(begins, self.duration_s)))
            start = max(start, ends)
        return np.array(spans, dtype=float).reshape(-1, 2)

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        return thrust_n if self.open_steps(span_s)[0] else np.zeros_like(thrust_n)
