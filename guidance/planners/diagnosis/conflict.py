"""Explains constraints that no plan was found to keep: which, for whom, when, and what would do.

Each remedy is found by planning again with that one limit eased, so it is known to work.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from functools import partial

import numpy as np

from dynamics.arrays import Indices
from dynamics.errors import InputError
from guidance.duality.conflict_proofs import Conflict, prove_conflict
from guidance.planners.diagnosis.shortfall import least_factor, rounded_up
from guidance.problem import Reconfiguration
from guidance.problem.compiler import compile_problem
from guidance.problem.reconfiguration import MAX_STEPS
from guidance.progress import watching
from guidance.records.figures import Status
from guidance.records.text import name_list
from guidance.scp.constraint import Constraint
from guidance.scp.engine import ScpResult, solve
from guidance.scp.ocp import Ocp
from guidance.scp.settings import ScpSettings

_LOOSEST = 2.0**24
_MOST_PROVED, _MOST_EASED = 3, 4
# Solver iterations times matrix entries, for each remedy: a few seconds. Then the search stops.
_MOST_WORK = 3e7
# A constraint whose cuts cost under this share of the dearest one's is not part of the conflict.
_SLIGHT = 0.01
# A remedy has this much to spare, since a plan at the very limit is hard to find.
_SPARE = 1.01
_REACHED = 0.99
_FINER = 4


def explain_conflict(problem: Reconfiguration, result: ScpResult) -> tuple[Status, str] | None:
    """Return "infeasible" only with a proof. There is no answer if only distances are at fault."""
    labels = {
        id(part): f"constraints[{number}]"
        for number, each in enumerate(problem.constraints)
        for part in each.parts()
    }
    depths = np.zeros(problem.deputy_count + 1)
    for rows in result.rows:
        np.maximum.at(depths, rows.cuts.owners, rows.cuts.breaches_m[:, None])
    stuck = np.argsort(-depths[:-1], kind="stable")[: np.count_nonzero(depths[:-1])]
    breach = result.worst_breach()
    if breach is None or not len(stuck):
        return None

    def is_explained(constraints: tuple[Constraint, ...]) -> bool:
        return any(id(c) in labels or (c.convex and not breach.is_certain) for c in constraints)

    if not is_explained(result.problem.constraints):
        return None
    with watching(None):
        proofs = (prove_conflict(result, row, problem.open_spans_s) for row in stuck[:_MOST_PROVED])
        conflict = next(filter(None, proofs), None)
        involved = conflict.constraints if conflict else _dearest(result, int(stuck[0]))
        if not is_explained(involved):
            return None
        who = np.array(conflict.deputies) if conflict else stuck[:1]
        remedies = list(_remedies(result, involved, labels, who, conflict))
    names = [f"{labels[id(c)]} ({c.type})" if id(c) in labels else c.key for c in involved]
    remedy = f"it would do to set {', or '.join(remedies)}" if remedies else breach.remedy
    if conflict:
        return Status.INFEASIBLE, f"{_fault(problem, conflict, names)}; {remedy}" + (
            "" if remedies else f", as in the nearest plan {breach.fault}"
        )
    if breach.is_certain:
        return Status.INFEASIBLE, f"{_listed(names)} cannot hold: {breach.fault}; {remedy}"
    fault = f"no plan was found that keeps {_listed(names)}: in the best, {breach.fault}"
    if (result.problem.grid.durations_s == 0).any():
        remedy += '; or use continuous thrust, as in "centralized"'
    elif _finer_steps_help(problem, result):
        remedy += f"; or use more steps, such as {_FINER * problem.step_count}"
    return Status.NOT_CONVERGED, f"{fault}; {remedy}"


def _finer_steps_help(problem: Reconfiguration, result: ScpResult) -> bool:
    ocp, settings = result.problem, result.iterate.settings
    steps = _FINER * problem.step_count
    if steps > MAX_STEPS or _FINER**2 * _work(result) > _MOST_WORK:
        return False
    edges_s = np.linspace(0, problem.duration_s, steps + 1)
    try:
        fine = compile_problem(problem, ocp.model, settings, edges_s, ocp.constraints)
    except InputError:  # past a limit of size
        return False
    with watching(None):
        found = _planned(replace(fine, goals_rtn=ocp.goals_rtn), settings)
    return found.converged and not found.iterate.unreachable.any()


def _planned(problem: Ocp, settings: ScpSettings) -> ScpResult:
    # A convex problem that once fails to make progress has no solution.
    found = solve(problem.relaxed(), replace(settings, stagnation_solves=1))
    return solve(problem, settings, found) if found.converged else found


def _fault(problem: Reconfiguration, conflict: Conflict, names: list[str]) -> str:
    first, last = (f"{each:.6g}" for each in np.round(conflict.span_s, 2))
    when = f"at {first} s" if first == last else f"between {first} and {last} s"
    who = name_list([problem.names[row] for row in conflict.deputies])
    return f"{_listed([*names, *conflict.others])} conflict for {who} {when}"


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _dearest(result: ScpResult, deputy: int) -> tuple[Constraint, ...]:
    """Return the constraints that a deputy breaks, and those that it pays most for."""
    own = [each.cuts.take((each.cuts.owners == deputy).any(axis=1)) for each in result.rows]
    least = _SLIGHT * max(each.duals.sum() for each in own)
    pairs = zip(result.problem.constraints, own, strict=True)
    return tuple(c for c, cuts in pairs if cuts.duals.sum() > least or cuts.breaches_m.any())


def _remedies(
    result: ScpResult,
    involved: tuple[Constraint, ...],
    labels: dict[int, str],
    who: Indices,
    conflict: Conflict | None,
) -> Iterator[str]:
    ocp = result.problem
    if _work(result) > _MOST_WORK:
        return
    for each in involved[:_MOST_EASED]:
        found = _least_easing(result, who, partial(_with_eased, ocp, each))
        if found and (eased := each.eased(found)) and is_dataclass(each):
            owner = f"{labels[id(each)]}." if id(each) in labels else ""
            for field in fields(each):
                old, new = getattr(each, field.name), getattr(eased, field.name)
                if not np.array_equal(old, new):
                    yield f"{owner}{field.name if owner else each.key} = {_written(old, new)}"
    if conflict and not {"max_thrust_n", "propellant_kg"} & {*conflict.others}:
        return
    # A limit that the nearest plan does not reach cannot be what holds it back.
    iterate = result.iterate
    peaks = ocp.fleet.peak(iterate.delta_v)
    bounds = iterate.bounds_m_s
    is_reached = {
        "max_thrust_n": np.count_nonzero((peaks > _REACHED * bounds) & (bounds > 0), axis=1) > 0,
        "propellant_kg": iterate.spent_m_s > _REACHED * ocp.budgets_m_s,
    }
    for key, deputies in is_reached.items():
        limit = getattr(ocp.fleet, key)[who].max()
        matters = 0 < limit < np.inf and (conflict or deputies[who].any())
        if matters and (found := _least_easing(result, who, partial(_with_more, ocp, key))):
            yield f"{key} = {rounded_up(limit * found):g}"


def _least_easing(result: ScpResult, who: Indices, eased: Callable[[float], Ocp]) -> float | None:
    work = 0

    def works(factor: float) -> bool:
        nonlocal work
        if work > _MOST_WORK:
            return False
        found = _planned(eased(factor), result.iterate.settings)
        work += _work(found)
        fails = found.in_breach | found.iterate.unreachable
        return not (found.failure or fails[who].any())

    factor = least_factor(works, 1.0, _LOOSEST) if works(_LOOSEST) else None
    return factor and factor * _SPARE


def _work(result: ScpResult) -> int:
    return result.effort.iterations * result.effort.nonzeros


def _with_eased(ocp: Ocp, constraint: Constraint, factor: float) -> Ocp:
    """A constraint that cannot be eased so far is left out."""
    changed = (each.eased(factor) if each is constraint else each for each in ocp.constraints)
    return replace(ocp, constraints=tuple(filter(None, changed)))


def _with_more(ocp: Ocp, key: str, factor: float) -> Ocp:
    fleet = replace(ocp.fleet, **{key: getattr(ocp.fleet, key) * factor})
    tanks = np.where(fleet.propellant_kg < fleet.mass_kg, fleet.propellant_kg, np.inf)
    return replace(ocp, fleet=replace(fleet, propellant_kg=tanks))


def _written(old: object, new: object) -> str:
    """Return a new number, or list of them, rounded away from the old."""
    if isinstance(new, tuple) and isinstance(old, tuple):
        return f"[{', '.join(map(_written, old, new))}]"
    assert isinstance(new, float)
    if new == old:
        return f"{new:g}"
    sign = 1 if old is None or new > float(str(old)) else -1
    return f"{sign * rounded_up(sign * new):g}"
