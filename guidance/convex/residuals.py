"""No solver's status is trusted: its answer is checked against the program."""

import math
from typing import Any

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.compiled import kernel
from guidance.convex.program import Batch, Program, Solution

_LARGEST_RESIDUAL = 1e-4


def judged(
    program: Program, status: str, x: Any, z: Any, iterations: int = 0, detail: str = ""
) -> Solution:
    """Return the solver's answer if it meets the constraints, and else one without values."""
    if status == "solved":
        x, z = np.array(x, dtype=float), np.array(z, dtype=float)
        residual = _residuals(Batch.of(program), x, z)[0]
        if residual <= _LARGEST_RESIDUAL:
            return Solution(status, x, z, iterations, detail)
        status = "failed"
        detail = f"{detail}, but a constraint is off by {residual:.1e}"
    blank_x, blank_z = np.full_like(program.linear, np.nan), np.full_like(program.bound, np.nan)
    return Solution(status, blank_x, blank_z, iterations, detail)


def hold(batch: Batch, x: Array, z: Array) -> Mask:
    """Return which programs' answers meet their constraints."""
    return _residuals(batch, x, z) <= _LARGEST_RESIDUAL


def _residuals(batch: Batch, x: Array, z: Array) -> Array:
    """Return each program's worst violation, over its largest variable if that is above one."""
    worst = np.empty(len(batch))
    rows = batch.starts, batch.columns, batch.values, batch.bound, batch.cones
    _violations(*rows, batch.lefts, batch.tops, x, z, worst)
    return worst


@kernel
def _violations(
    starts: Indices,
    columns: Indices,
    values: Array,
    bound: Array,
    cones: Indices,
    lefts: Indices,
    tops: Indices,
    x: Array,
    z: Array,
    worst: Array,
) -> None:
    for number in range(len(worst)):
        violation, largest, everything, head, tail = 0.0, 1.0, 0.0, 0.0, 0.0
        for j in range(lefts[number], lefts[number + 1]):
            largest = max(largest, abs(x[j]))
            everything = everything + x[j]
        for row in range(tops[3 * number], tops[3 * number + 3]):
            slack = bound[row]
            for at in range(starts[row], starts[row + 1]):
                slack -= values[at] * x[columns[at]]
            everything += slack + z[row]
            if row < tops[3 * number + 1]:
                head = 0.0
                tail = slack * slack
            elif row < tops[3 * number + 2] or cones[row]:
                head = slack
                tail = 0.0
            else:
                tail += slack * slack
            violation = max(violation, math.sqrt(tail) - head)
        worst[number] = violation / largest if abs(everything) < math.inf else math.inf
