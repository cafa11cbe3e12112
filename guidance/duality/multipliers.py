"""Weak duality with convex constraints on the path, for bounds and for proofs.

A cut of a convex constraint, without its back-off, holds for every path that keeps the constraint.
Any multipliers in the dual cones therefore add up, with the terminal condition, to one inequality
that every such plan keeps: sum_k p[k] . u[k] >= work. The primer vector p is the terminal dual's,
plus a term from each cut that is still to come.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from dynamics.arrays import Array, Indices
from dynamics.models.discretization import Response
from guidance.convex.backends import bounding_solver
from guidance.duality.control_grid import (
    chord_growth,
    primer_envelope,
    sample_times_s,
    thruster_sizes,
)
from guidance.duality.knapsack import fill
from guidance.scp.batches import SolvedBatch, Unsolved, solve_subproblems
from guidance.scp.cuts import Cuts
from guidance.scp.engine import ScpResult
from guidance.scp.interpolation import instant_times_s, split_at_step
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp
from guidance.scp.rows import Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Multipliers:
    """One deputy's inequality. Each bound comes with the size of p at its dearest burn: a unit
    more of work costs at least one over that."""

    problem: Ocp
    response: Response
    deputy: int
    dual: Array
    """y (6,), of the terminal condition."""
    times_s: Array
    """Of each cut and then of the arrival, ascending."""
    costates: Array
    """(times, 6): the weight on the state at time zero of all that comes at that time or later."""
    primer: Array
    """p on the steps that allow thrust, (steps, 3)."""
    work: float

    def on_steps(self, spent_m_s: float = np.inf) -> tuple[float, float]:
        """Return the bound for plans on the problem's steps that spend no more than this."""
        limits = self.problem.outer_bounds(np.array([self.deputy]), spent_m_s)[0]
        sizes = thruster_sizes(self.problem.fleet, self.deputy, self.primer)
        return fill(*self._by_thruster(sizes, limits), self.work)

    def at_any_time(self, spans_s: Array, spent_m_s: float = np.inf) -> tuple[float, float]:
        """Return the same for thrust at any time within spans (spans, 2)."""
        return fill(*self.sampled_burns(spans_s, spent_m_s), self.work)

    def sampled_burns(self, spans_s: Array, spent_m_s: float = np.inf) -> tuple[Array, Array]:
        """Return the size of p, and the most delta-v, at both ends of short cells of time.

        p is smooth between cuts, so no cell spans one. Impulses have no limit.
        """
        problem, cuts_s = self.problem, self.times_s
        pieces = [
            np.union1d(each, cuts_s[(each[0] < cuts_s) & (cuts_s < each[-1])])
            for each in sample_times_s(problem, spans_s)[0]
        ]
        starts, ends = (np.concatenate([p[a:b] for p in pieces]) for a, b in ((0, -1), (1, None)))
        primer = self._within(np.array([starts, (starts + ends) / 2, ends]), ends)
        sizes = primer_envelope(problem.fleet, self.deputy, primer)
        if problem.arrival_node < 3:
            sizes *= chord_growth(problem, problem.grid.nodes_s[1])
        lengths = ends - starts
        rows = np.array([self.deputy])
        mass = problem.least_mass_kg(rows, np.cumsum(lengths), spent_m_s)[0]
        limits = problem.fleet.max_thrust_n[self.deputy] * lengths / 2 / mass
        if (problem.grid.durations_s == 0).any():
            limits[:] = np.inf
        return self._by_thruster(sizes.reshape(-1, sizes.shape[2]), np.tile(limits, 2))

    def primer_at(self, times_s: Array) -> Array:
        """Return p (times, 3) along all three axes, just before each time."""
        return self._within(times_s, times_s)

    def _within(self, times_s: Array, ends_s: Array) -> Array:
        """Return p at times (..., cells) in cells that have these ends and no cut inside."""
        nodes_s = self.problem.grid.nodes_s[: self.problem.arrival_node + 1]
        nodes_s, first = np.unique(nodes_s, return_index=True)
        inputs = scipy.interpolate.CubicSpline(nodes_s, self.response.impulse_inputs[first])(
            times_s
        )
        after = np.minimum(np.searchsorted(self.times_s, ends_s), len(self.times_s) - 1)
        return np.asarray(np.einsum("ca,...cab->...cb", self.costates[after], inputs))

    @staticmethod
    def _by_thruster(sizes: Array, limits: Array) -> tuple[Array, Array]:
        return sizes.flatten(), limits.repeat(sizes.shape[1])


def held_back(result: ScpResult) -> Indices:
    """Return the deputies whose fuel a cut raises."""
    owners = (each.cuts.owners[each.cuts.binding(result.problem)].ravel() for each in result.rows)
    return np.unique(np.concatenate([[-1], *owners]))[1:]


def convex_cuts(result: ScpResult) -> list[Cuts]:
    """Return the cuts of each convex constraint that bind one deputy at a time."""
    pairs = zip(result.problem.constraints, result.rows, strict=True)
    return [rows.cuts.take(rows.cuts.owners[:, 1] < 0) for each, rows in pairs if each.convex]


def best_multipliers(result: ScpResult, deputies: Indices, cuts: list[Cuts]) -> list[Multipliers]:
    """Return the duals of least fuel under these cuts with no back-off, about a result's iterate.

    A deputy is left out if no duals are found, since any bound is then merely weaker.
    """
    if not len(deputies):
        return []
    problem = replace(result.problem, objective="fuel")
    settings = result.iterate.settings
    reference = replace(
        result.iterate,
        transfer=problem,
        settings=replace(settings, solver=bounding_solver(settings.solver)),
        solves=0 * result.iterate.solves,
    )
    rows = [Rows(cuts=replace(each, back_offs_m=0 * each.back_offs_m)) for each in cuts]
    batches = solve_subproblems(problem, reference, rows, deputies, np.arange(len(deputies)))
    try:
        return [each for batch in batches for each in _of_batch(problem, reference, batch)]
    except Unsolved:
        return []


def _of_batch(problem: Ocp, reference: Iterate, batch: SolvedBatch) -> Iterator[Multipliers]:
    program, grid, linear = batch.subproblem, problem.grid, reference.linearization
    duals = program.assembly.gather(batch.solutions)[1]
    tables = [np.empty((0, 10))]
    for placed in program.placed:
        cuts = placed.cuts.take(placed.which)
        z = duals[placed.rows[:, None] + np.arange(1 + cuts.offsets.shape[1])]
        z /= placed.reaches_s[:, None]
        # Inside the dual cone, whatever the solver's accuracy.
        head = np.maximum(z[:, 0], np.linalg.norm(z[:, 1:], axis=1))
        weights = head[:, None] * cuts.normals + (z[:, None, 1:] @ cuts.matrices)[:, 0]
        spare = head * cuts.values + (z[:, 1:] * cuts.offsets).sum(axis=1)
        tables.append(
            np.column_stack([placed.members, cuts.intervals, cuts.shares, spare, weights])
        )
    table = np.vstack(tables)
    table = table[np.argsort(table[:, 1] + table[:, 2])]
    for member in np.flatnonzero(batch.solved).tolist():
        row = int(program.deputies[member])
        own = table[table[:, 0] == member]
        response = linear.responses[linear.kinds[row]]
        y = batch.answer.duals[member]
        intervals = own[:, 1].astype(np.int64)
        shares = own[:, 2]
        carried, partial = split_at_step(response, intervals, shares, own[:, None, 4:])
        final = y @ response.transition[problem.arrival_node]
        costates = np.cumsum(np.vstack([carried[:, 0], final, 0 * final])[::-1], axis=0)[::-1]
        steps = np.append(grid.interval_steps[intervals], problem.arrival)
        later = np.searchsorted(steps, np.arange(len(response.inputs)), "right")
        primer = np.einsum("ka,kab->kb", costates[later], response.inputs)
        np.add.at(primer, steps[:-1], partial[:, 0])
        needed = y @ reference.residuals(np.array([row]))[0] - own[:, 3].sum()
        # Inputs other than thrust do their work for nothing.
        needed -= (np.maximum(primer[:, 3:], 0) * problem.input_limits_m_s[row]).sum()
        times = np.append(instant_times_s(grid, intervals, shares), grid.edges_s[problem.arrival])
        yield Multipliers(
            problem=problem,
            response=response,
            deputy=row,
            dual=y,
            times_s=times,
            costates=costates[:-1],
            primer=primer[:, :3] * (reference.bounds_m_s[row, :, None] > 0),
            work=float(needed + (primer * reference.delta_v[row]).sum()),
        )
