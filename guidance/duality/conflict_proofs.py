"""Proofs that constraints conflict, which hold for the nonlinear motion and on any steps.

Two use no dynamics at all: no path passes through the regions at the speeds allowed, or a region
lies inside a keep-out. The third is weak duality, with room for what the linearization misses.
"""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.constraints.box import Box
from guidance.constraints.path.constraint import PathConstraint
from guidance.convex.parallel import solve_all
from guidance.convex.program import Assembly
from guidance.duality.knapsack import fill
from guidance.duality.multipliers import best_multipliers, convex_cuts
from guidance.duality.reach_proofs import reach_m, remainder_work
from guidance.scp.constraint import Constraint
from guidance.scp.cuts import Cuts
from guidance.scp.engine import ScpResult
from guidance.scp.interpolation import instant_times_s
from guidance.scp.sampling import instants, span_places, split

_MOST_INSTANTS, _MOST_HORIZONS = 60, 4
# A dual under this share of the largest is the solver's tolerance.
_IDLE = 1e-3
# The model's chief, which turns one frame into another, is trusted to this share of the distance.
_FRAME_ERROR = 1e-5
# Orbital elements, in metres, leave their tangent by under this times distance^2 / radius.
_ELEMENT_CURVATURE = 6.0


@dataclass(frozen=True)
class Conflict:
    """These cannot all hold, for these deputies, between these times."""

    constraints: tuple[Constraint, ...]
    others: tuple[str, ...]
    """What else takes part, such as the start or the thrust limit."""
    deputies: tuple[int, ...]
    span_s: tuple[float, float]


def prove_conflict(result: ScpResult, deputy: int, open_spans_s: Array) -> Conflict | None:
    """Return a conflict that no plan can avoid, if one is found for a deputy that is in breach."""
    limits = [
        each
        for each in result.problem.constraints
        if isinstance(each, PathConstraint) and each.convex
    ]
    places = _telling_places(result, deputy, limits)
    return (
        _by_geometry(result, deputy, limits, places)
        or _by_enclosure(result, limits, places)
        or _by_duality(result, deputy, open_spans_s)
    )


def _telling_places(result: ScpResult, deputy: int, limits: list[PathConstraint]) -> Array:
    """Return both ends of the flight and of each span, and where the deepest breaches are."""
    problem = result.problem
    places = [np.array([0.0, result.problem.arrival_node])]
    places += [span_places(problem, each.from_s, each.end_s) for each in limits]
    for rows in result.rows:
        cuts = rows.cuts.take((rows.cuts.owners == deputy).any(axis=1) & (rows.cuts.breaches_m > 0))
        deepest = np.argsort(-cuts.breaches_m)[: _MOST_INSTANTS // len(result.rows) + 1]
        places.append((cuts.intervals + cuts.shares)[deepest])
    return np.unique(np.concatenate(places))


def _binds(result: ScpResult, limit: PathConstraint, deputies: Indices, places: Array) -> Indices:
    """Return the rows, of deputies at places, that a limit applies to."""
    span = span_places(result.problem, limit.from_s, limit.end_s)
    is_bound = np.isin(deputies, limit.rows(result.problem.scene))
    return np.flatnonzero(is_bound & (span[0] <= places) & (places <= span[1]))


def _by_geometry(
    result: ScpResult, deputy: int, limits: list[PathConstraint], places: Array
) -> Conflict | None:
    """Choose any states at some instants, with the least slack that the limits all share.

    The variables are changes from the reference, in metres. A speed limit also bounds the way
    from each instant to the next.
    """
    problem = result.problem
    build = Assembly()
    deputies = np.full(len(places), deputy)
    at = instants(problem, result.iterate.paths, deputies, places)
    scale = problem.to_metres
    states = build.variables(np.zeros(6 * len(places), dtype=np.int64)).reshape(-1, 6)
    slack = build.nonnegative(np.zeros(1, dtype=np.int64), 1.0)
    parts: list[tuple[Constraint | str, Indices, Array]] = []

    def cones(owner: Constraint, values: Array, terms: list[tuple[Indices, Array]]) -> None:
        count, width = values.shape
        heads = build.cones(np.zeros(count, dtype=np.int64), np.full(count, width), values.ravel())
        build.put(heads, slack, -1.0)
        for where, slopes in terms:
            build.put(
                heads[:, None, None] + np.arange(width)[:, None], states[where, None], -slopes
            )
            parts.append((owner, heads, at.times_s[where]))

    ends = [
        ("the start", 0, problem.initial_rtn[deputy]),
        ("the target", -1, problem.goals_rtn[deputy]),
    ]
    for name, end, state in ends[: 1 + problem.has_goal[deputy]]:
        fixed = build.equal(np.zeros(6, dtype=np.int64), (state - at.states_rtn[end]) * scale)
        build.put(fixed, states[end], 1.0)
        parts.append((name, fixed, np.full(6, at.times_s[end])))
    for limit in limits:
        where = _binds(result, limit, deputies, places)
        cone = limit.cone(at)
        # Only a cone with matrices is the constraint itself, however far from the reference.
        if not len(where) or cone.offsets is None or cone.matrices is None:
            continue
        slopes = np.concatenate([cone.normals[:, None], cone.matrices], axis=1)[where] / scale
        size = np.linalg.norm(slopes, axis=2).max()
        values = np.column_stack([cone.values, cone.offsets])[where]
        cones(limit, values / size, [(where, slopes / size)])
        if len(where) > 1 and (travel := limit.travel(problem, at)):
            turns = np.pad(travel[1], ((0, 0), (1, 0), (0, 3)))
            ways = np.diff((turns @ at.states_rtn[:, :, None])[where, :, 0], axis=0)
            ways[:, 0] = travel[0] * np.diff(at.times_s[where])
            cones(limit, ways, [(where[1:], turns[where[1:]]), (where[:-1], -turns[where[:-1]])])
    reach_m = max(float(np.abs(at.states_rtn[:, :3]).max()), 1.0)
    solutions = solve_all(build.programs(np.array([reach_m])), "clarabel")
    x, z = build.gather(solutions)
    if not x[slack[0]] > problem.accuracy_m + _FRAME_ERROR * reach_m:
        return None
    active = [(owner, times[np.abs(z[rows]) > _IDLE]) for owner, rows, times in parts]
    owners = list({id(owner): owner for owner, times in active if len(times)}.values())
    times = np.concatenate([times for _, times in active])
    return Conflict(
        tuple(each for each in owners if not isinstance(each, str)),
        tuple(each for each in owners if isinstance(each, str)),
        (deputy,),
        (float(times.min()), float(times.max())),
    )


def _by_enclosure(
    result: ScpResult, limits: list[PathConstraint], places: Array
) -> Conflict | None:
    """Find a deputy, or a pair, that is held within a ball of which no point is allowed."""
    problem = result.problem
    for place in places.tolist():
        where = np.full(len(problem.fleet), place)
        at = instants(problem, result.iterate.paths, problem.everyone, where)
        centres = at.states_rtn.copy()
        radii = np.full(len(where), np.inf)
        holders = np.full(len(where), None, dtype=object)
        if place == problem.arrival_node:
            ended = problem.has_goal
            centres[ended] = problem.goals_rtn[ended]
            radii[ended] = 0
            holders[ended] = "the target"
        for limit in limits:
            if len(rows := _binds(result, limit, problem.everyone, where)) and (
                ball := limit.enclosure(at)
            ):
                rows = rows[ball[1] < radii[rows]]
                centres[rows, :3] = ball[0][rows]
                radii[rows] = ball[1]
                holders[rows] = limit
        radii += problem.accuracy_m + _FRAME_ERROR * np.abs(centres[:, :3]).max(axis=1)
        at, time_s = replace(at, states_rtn=centres), float(at.times_s[0])
        for other in problem.constraints:
            trapped = np.empty((0, 2), dtype=np.int64)
            if isinstance(other, PathConstraint):
                rows = _binds(result, other, problem.everyone, where)
                if (most := other.most_room(at, radii)) is not None:
                    trapped = rows[most[rows] < 0, None]
            elif found := other.clearance(problem.scene, centres, time_s, 0.0):
                trapped = found.pairs[found.rooms_m + np.append(radii, 0)[found.pairs].sum(1) < 0]
            for pair in trapped:
                who = pair[pair >= 0]
                held = list({id(each): each for each in holders[who]}.values())
                limiting = (*(each for each in held if not isinstance(each, str)), other)
                named = tuple(each for each in held if isinstance(each, str))
                return Conflict(limiting, named, tuple(who.tolist()), (time_s, time_s))
    return None


def _by_duality(result: ScpResult, deputy: int, open_spans_s: Array) -> Conflict | None:
    """Show that the thrust or the tank cannot do the work that the cuts up to some time ask.

    The sooner that time, the nearer any path stays, and the less the linearization can miss.
    """
    problem = result.problem
    deputies = np.array([deputy])
    convex = [each for each in problem.constraints if each.convex]
    own = [each.take(each.owners[:, 0] == deputy) for each in convex_cuts(result)]
    broken = np.concatenate([[], *((c.intervals + c.shares)[c.rooms_m < 0] for c in own)])
    if not len(broken) or not len(open_spans_s) or problem.has_inputs[deputy]:
        return None
    lasts = np.unique(np.quantile(broken, np.linspace(0, 1, _MOST_HORIZONS), method="higher"))
    free = replace(result, problem=replace(problem, goals_rtn=np.nan * problem.goals_rtn))
    for posed, last in [*((free, last) for last in lasts), (result, problem.arrival_node)]:
        interval, share = split(problem, np.array([last]))
        edge = int(problem.grid.interval_steps[interval[0]]) + 1
        cuts = [each.take(each.intervals + each.shares <= last) for each in own]
        cuts = [
            _loosened(each, result, deputy, edge) if isinstance(limit, Box) else each
            for limit, each in zip(convex, cuts, strict=True)
        ]
        for found in best_multipliers(posed, deputies, cuts):
            sizes, limits = found.sampled_burns(open_spans_s)
            primer = found.primer_at(problem.grid.nodes_s[: problem.grid.edge_nodes[edge] + 1])
            remainder = remainder_work(result, deputy, np.linalg.norm(primer, axis=1), edge)
            if remainder is None or not found.work > remainder:
                continue
            least_m_s = fill(sizes, limits, found.work - remainder)[0]
            if least_m_s == np.inf or least_m_s > problem.budgets_m_s[deputy]:
                end_s = float(instant_times_s(problem.grid, interval, share)[0])
                prices = [float(each.duals.sum()) for each in cuts]
                dear = tuple(
                    c for c, p in zip(convex, prices, strict=True) if p > _IDLE * max(prices)
                )
                limit = "max_thrust_n" if least_m_s == np.inf else "propellant_kg"
                others = ("the target",) * (posed is result and bool(problem.has_goal[deputy]))
                first_s = instant_times_s(problem.grid, *split(problem, lasts[:1]))[0]
                return Conflict(dear, (*others, limit), (deputy,), (float(first_s), end_s))
    return None


def _loosened(cuts: Cuts, result: ScpResult, deputy: int, edge: int) -> Cuts:
    """A box of orbital elements is flat only to first order, so planes allow for the second."""
    chief = result.problem.model.chief
    radius_m = chief.a_m * (1 - chief.e)
    # In a short time, the velocity changes the elements more than the position does.
    radians = min(result.problem.grid.edges_s[edge] * chief.mean_motion_rad_s, 1.0)
    way_m = min(reach_m(result, deputy, edge) / radians, radius_m)
    return cuts.changed(values=cuts.values + _ELEMENT_CURVATURE * way_m**2 / radius_m)
