"""Writes cuts into a subproblem, as rows on the commands."""

import numpy as np

from dynamics.arrays import Array, Indices, lengths
from guidance.scp.cuts import Cuts
from guidance.scp.instants import split_at_step
from guidance.scp.subproblem import PlacedCuts, Subproblem

# Past this many rows for each deputy, state variables make a smaller program than dense rows do.
_MOST_DENSE_ROWS = 24


def add_cuts(program: Subproblem, table: Cuts) -> None:
    """Add the cuts that act on the program's members, each with a penalized slack.

    A cut is divided by its reach: the most metres that 1 m/s in any one step moves it. Its slack
    is then the least delta-v that would close the breach.
    """
    which, sides = program.members_of(table.owners)
    if not len(which):
        return
    cuts, members, build = table.take(which), sides.max(axis=1), program.assembly
    weights = np.concatenate([cuts.normals[:, None], cuts.matrices], axis=1)
    values = np.concatenate([(cuts.values - cuts.back_offs_m)[:, None], cuts.offsets], axis=1)
    terms = _on_states if _suits_states(program, cuts, members) else _on_commands
    columns, slopes, flown, reaches = terms(program, cuts, sides, weights)
    bounds = (values - flown) / reaches[:, None]
    program.expect(members, lengths(bounds[:, 1:]) - bounds[:, 0])
    programs, width = program.programs[members], values.shape[1]
    if width == 1:
        heads = build.at_most(programs, bounds[:, 0])
    else:
        heads = build.cones(programs, np.full(len(cuts), width), bounds.ravel())
    rows = heads[:, None] + np.arange(width)
    build.put(rows[:, :, None], columns[:, None], slopes / -reaches[:, None, None])
    settings, tau = program.settings, program.transfer.time_scale_s
    prices = settings.cut_weight + settings.breach_weight / tau * reaches
    slacks = build.nonnegative(programs, prices)
    build.put(heads, slacks, -1.0)
    program.placed.append(PlacedCuts(table, which, members, heads, slacks, reaches))


def _suits_states(program: Subproblem, cuts: Cuts, members: Indices) -> bool:
    """Return whether the cuts are many, and each on one deputy that does not fail."""
    rows = len(cuts) * (1 + cuts.offsets.shape[1])
    return bool(
        rows > _MOST_DENSE_ROWS
        and (cuts.owners[:, 1] < 0).all()
        and (cuts.cutoffs[:, 0] >= len(program.transfer.open_steps)).all()
        and rows > _MOST_DENSE_ROWS * len(np.unique(members))
    )


# Each function below writes the weighted states as slopes . (variables - their reference values).
# It returns the variables (cuts, n), the slopes (cuts, rows, n), slopes . reference, and the reach.


def _on_commands(
    program: Subproblem, cuts: Cuts, sides: Indices, weights: Array
) -> tuple[Indices, Array, Array, Array]:
    reference, shape = program.reference, (len(cuts), 1, -1)
    gradients = cuts.gradients(reference, weights, sides >= 0)
    slopes = gradients.reshape(*weights.shape[:2], -1)
    flown = np.vecdot(slopes, reference.delta_v.take(cuts.owners, 0).reshape(shape))
    slopes *= program.enabled.take(sides, 0).reshape(shape)
    reaches = lengths(slopes.reshape(len(cuts), -1, gradients.shape[-1])).max(axis=1)
    least = 1e-3 * program.transfer.time_scale_s
    columns = program.commands.take(sides, 0).reshape(len(cuts), -1)
    return columns, slopes, flown, np.maximum(reaches, least)


def _on_states(
    program: Subproblem, cuts: Cuts, sides: Indices, weights: Array
) -> tuple[Indices, Array, Array, Array]:
    """The variables are the change of state at the start of the cut's step, and that command."""
    reference, transfer = program.reference, program.transfer
    tau, grid, linearization = transfer.time_scale_s, transfer.grid, reference.linearization
    columns = np.zeros((len(cuts), 6 + program.enabled.shape[-1]), dtype=np.int64)
    slopes, flown = np.zeros((*weights.shape[:2], columns.shape[1])), np.zeros(weights.shape[:2])
    for member in np.unique(sides[:, 0]).tolist():
        at, deputy = np.flatnonzero(sides[:, 0] == member), program.deputies[member]
        response, delta_v = linearization.responses[linearization.kinds[deputy]], reference.delta_v
        carried, partial = split_at_step(response, cuts.intervals[at], cuts.shares[at], weights[at])
        step = grid.interval_steps[cuts.intervals[at]]
        edges, place = np.unique(step, return_inverse=True)
        maps = (transfer.to_metres / tau)[:, None] * response.transition[grid.edge_nodes[edges]]
        pushes = response.inputs @ delta_v[deputy, :, :, None]
        free = -(maps @ (np.cumsum(pushes, axis=0) - pushes)[edges])[None, :, :, 0]
        states = program.carry(np.array([member]), edges, maps, free)[0]
        columns[at] = np.hstack([states[place], program.commands[member, step]])
        slopes[at, :, :6] = carried @ np.linalg.inv(maps)[place]
        slopes[at, :, 6:] = partial * program.enabled[member, step, None]
        flown[at] = (partial @ delta_v[deputy, step, :, None])[:, :, 0]
    return columns, slopes, flown, np.full(len(cuts), tau)
