"""The solvers, by name. No answer is passed on until its residuals hold."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from dynamics.compiled import loading
from dynamics.errors import InputError, check_choice, import_extra
from guidance.convex.interruptible import solve_ecos, solve_osqp
from guidance.convex.program import Batch, Program, Solution
from guidance.convex.residuals import judged as judged
from guidance.convex.structured import solve_structured

SOLVERS = ("structured", "clarabel", "ecos", "osqp", "cvxpy")
# Programs are scaled to order one, and planners polish what a solver leaves.
_TOLERANCE = 1e-7
_PROXIMAL_WEIGHT, _PROXIMAL_ROUNDS = 0.02, 400
_OSQP_SETTINGS = {
    "verbose": False,
    "scaling": 0,
    "rho": 1.0,
    "adaptive_rho": False,
    "check_dualgap": False,
    "eps_abs": 2e-6,
    "eps_rel": 1e-9,
    "max_iter": 500,
}


def load_solver(name: str | None) -> str:
    """Check the name and import its package, so that the import is not timed as planning."""
    name = check_choice("solver", SOLVERS[0] if name is None else name, SOLVERS)
    if name != "structured":
        import_extra(name, name, "solver", name)
    return name


def bounding_solver(solver: str) -> str:
    """Return the solver for least-fuel problems that only price or bound the user's problem."""
    return solver if solver in ("clarabel", "ecos") else SOLVERS[0]


def solve(program: Program, solver: str = SOLVERS[0]) -> Solution:
    if not len(program.linear):
        return judged(program, "solved", program.linear, np.zeros_like(program.bound))
    if solver == "structured":
        return solve_structured(Batch.of(program))[0] or solve(program, "clarabel")
    if solver == "cvxpy":
        from guidance.convex.cvxpy_backend import solve_with_cvxpy

        return solve_with_cvxpy(program)
    return _DIRECT[solver](program)


@lru_cache(maxsize=64)
def _no_quadratic(size: int) -> "scipy.sparse.csc_matrix":
    return scipy.sparse.csc_matrix((size, size))


def _quadratic(program: Program) -> "scipy.sparse.csc_matrix":
    if program.quadratic.any():
        return scipy.sparse.csc_matrix(scipy.sparse.diags(program.quadratic))
    return _no_quadratic(len(program.linear))


@lru_cache
def _load_clarabel() -> Any:
    """It brings SciPy's linear algebra, and the structured solver seldom needs it."""
    with loading():
        import clarabel
    return clarabel


@lru_cache
def _clarabel_settings(refined: bool, regularization: float) -> Any:
    settings = _load_clarabel().DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    settings.iterative_refinement_enable = refined
    settings.static_regularization_constant = regularization
    return settings


def _clarabel(program: Program) -> Solution:
    clarabel = _load_clarabel()
    cone = {size: clarabel.SecondOrderConeT(size) for size in set(program.cones)}
    cones = [
        clarabel.ZeroConeT(program.equalities),
        clarabel.NonnegativeConeT(program.inequalities),
        *map(cone.get, program.cones),
    ]
    data = _quadratic(program), program.linear, program.matrix, program.bound, cones
    # Iterative refinement takes a third of the time, and is seldom needed. More regularization
    # rescues a badly scaled program.
    for care in ((False, 1e-8), (True, 1e-8), (True, 1e-7)):
        answer = clarabel.DefaultSolver(*data, _clarabel_settings(*care)).solve()
        detail = str(answer.status)
        if detail in ("Solved", "PrimalInfeasible") or (care[0] and detail.startswith("Almost")):
            break
    status = "infeasible" if "PrimalInfeasible" in detail else "failed"
    status = "solved" if detail.endswith("Solved") else status
    return judged(program, status, answer.x, answer.z, answer.iterations, f"Clarabel: {detail}")


def _ecos(program: Program) -> Solution:
    ecos = import_extra("ecos", "ecos", "solver", "ecos")
    conic = _without_quadratic(program)
    rows = conic.matrix.tocsr()
    split = conic.equalities
    equal = {"A": rows[:split].tocsc(), "b": conic.bound[:split]} if split else {}
    answer = solve_ecos(
        ecos,
        conic.linear,
        rows[split:].tocsc(),
        conic.bound[split:],
        {"l": conic.inequalities, "q": list(conic.cones)},
        **equal,
        verbose=False,
        max_iters=200,
    )
    info = answer["info"]
    status = {0: "solved", 1: "infeasible"}.get(info["exitFlag"] % 10, "failed")
    status = "failed" if info["exitFlag"] < 0 else status
    x = answer["x"][: len(program.linear)]
    z = np.concatenate([answer["y"], answer["z"]])[: len(program.bound)]
    return judged(program, status, x, z, info["iter"], f"ECOS: {info['infostring']}")


def _without_quadratic(program: Program) -> Program:
    """Move the quadratic cost c into a cone: |(c - 1/2, sqrt(quadratic) x)| <= c + 1/2."""
    squared = np.flatnonzero(program.quadratic)
    if not len(squared):
        return program
    count, width = len(squared), len(program.linear)
    values = -np.concatenate([[1, 1], np.sqrt(program.quadratic[squared])])
    cone = scipy.sparse.coo_matrix((values, (np.arange(count + 2), np.r_[width, width, squared])))
    padded = scipy.sparse.hstack([program.matrix, scipy.sparse.csc_matrix((len(program.bound), 1))])
    return Program(
        np.zeros(width + 1),
        np.append(program.linear, 1.0),
        scipy.sparse.csc_matrix(scipy.sparse.vstack([padded, cone])),
        np.concatenate([program.bound, [0.5, -0.5], np.zeros(count)]),
        program.equalities,
        program.inequalities,
        (*program.cones, count + 2),
    )


def _osqp(program: Program) -> Solution:
    import osqp

    if program.cones:
        remedy = (
            "OSQP solves only LPs and QPs, and a single thruster's fuel or limit is a cone; "
            'use thrusters = "per-axis", or the solver "clarabel"'
        )
        raise InputError("solver", "osqp", remedy)
    lower = program.bound.copy()
    lower[program.equalities :] = -np.inf
    # Its method crawls on a bare LP, so it solves proximal QPs whose fixed point is the answer.
    # Its polishing is left off, because that prints even when quiet.
    solver = osqp.OSQP()
    x = np.zeros_like(program.linear)
    iterations = 0
    hessian = scipy.sparse.csc_matrix(scipy.sparse.diags(program.quadratic + _PROXIMAL_WEIGHT))
    solver.setup(hessian, program.linear, program.matrix, lower, program.bound, **_OSQP_SETTINGS)
    for _ in range(_PROXIMAL_ROUNDS):
        solver.update(q=program.linear - _PROXIMAL_WEIGHT * x)
        answer = solve_osqp(solver)
        iterations = iterations + answer.info.iter
        detail = answer.info.status
        pull = _PROXIMAL_WEIGHT * np.abs(answer.x - x).max()
        x = answer.x.copy()
        if "infeasible" in detail or (detail == "solved" and pull < 1e-4):
            break
    if detail.startswith("solved") and pull > 1e-3:
        detail = "still moving at the limit of iterations"
    status = "infeasible" if detail.startswith("primal infeasible") else "failed"
    status = "solved" if detail.startswith("solved") else status
    return judged(program, status, x, answer.y, iterations, f"OSQP: {detail}")


_DIRECT: dict[str, Callable[[Program], Solution]] = {
    "clarabel": _clarabel,
    "ecos": _ecos,
    "osqp": _osqp,
}
