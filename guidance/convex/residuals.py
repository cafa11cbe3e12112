"""No solver's status is trusted: its answer is checked against the program."""

from typing import Any

import numpy as np

from dynamics.arrays import Array
from guidance.convex.program import Program, Solution

_LARGEST_RESIDUAL = 1e-4


def judged(
    program: Program, status: str, x: Any, z: Any, iterations: int = 0, detail: str = ""
) -> Solution:
    """Return the solver's answer if it meets the constraints, and else one without values."""
    if status == "solved":
        x, z = np.asarray(x, dtype=float), np.asarray(z, dtype=float)
        residual = _violation(program, x)
        if residual <= _LARGEST_RESIDUAL * np.abs(x).max(initial=1) and np.isfinite(z).all():
            return Solution(status, x, z, iterations, detail)
        status, detail = "failed", f"{detail}, but a constraint is off by {residual:.1e}"
    blank_x, blank_z = np.full_like(program.linear, np.nan), np.full_like(program.bound, np.nan)
    return Solution(status, blank_x, blank_z, iterations, detail)


def _violation(program: Program, x: Array) -> float:
    slack = program.bound - program.matrix @ x
    linear = program.equalities + program.inequalities
    worst = [np.abs(slack[: program.equalities]), -slack[program.equalities : linear]]
    if program.cones:
        sizes = np.array(program.cones)
        first = np.cumsum(sizes) - sizes
        head = slack[linear + first]
        tail = np.maximum(np.add.reduceat(slack[linear:] ** 2, first) - head**2, 0)
        worst.append(np.sqrt(tail) - head)
    return float(np.concatenate(worst).max(initial=0))
