"""The same programs through CVXPY, where users can add constraints and costs of their own."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from guidance.convex.program import Program, Solution
from guidance.convex.residuals import judged


def solve_with_cvxpy(
    program: Program, extend: Callable[[Any], tuple[list[Any], Any]] | None = None
) -> Solution:
    """`extend` takes the program's variable, and returns more constraints and a cost."""
    x = cp.Variable(len(program.linear))
    matrix = program.matrix.tocsr()
    linear = program.equalities + program.inequalities

    def slack(rows: Any) -> Any:
        return program.bound[rows] - matrix[rows] @ x

    equal, at_most = np.split(np.arange(linear), [program.equalities])
    own = [(equal, -slack(equal) == 0)] if len(equal) else []
    own += [(at_most, slack(at_most) >= 0)] if len(at_most) else []
    sizes = np.array(program.cones, dtype=int)
    firsts = linear + np.cumsum(sizes) - sizes
    cones = []
    for size in np.unique(sizes):
        first = firsts[sizes == size]
        cones.append(cp.SOC(slack(first), cp.vstack([slack(first + k) for k in range(1, size)])))
    cost = program.linear @ x
    if program.quadratic.any():
        cost += cp.sum_squares(cp.multiply(np.sqrt(program.quadratic / 2), x))
    more, extra_cost = extend(x) if extend else ([], 0)
    problem = cp.Problem(cp.Minimize(cost + extra_cost), [*(c for _, c in own), *cones, *more])
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        return judged(program, "failed", None, None, detail=f"CVXPY: {error}")
    status = {"optimal": "solved", "infeasible": "infeasible"}.get(
        problem.status.removesuffix("_inaccurate"), "failed"
    )
    z = np.zeros(len(program.bound))
    if status == "solved":
        for rows, constraint in own:
            z[rows] = constraint.dual_value
    iterations = problem.solver_stats.num_iters or 0
    return judged(program, status, x.value, z, iterations, f"CVXPY: {problem.status}")
