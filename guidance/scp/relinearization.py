"""Gives a deputy that is far from the chief a linearization about its own flight.

Neighbours in a swarm fly almost the same path, so there one member's response serves a group.
"""

from dataclasses import replace

import numpy as np
import scipy

from dynamics.arrays import Array, Indices, Mask
from dynamics.errors import InputError
from guidance.scp.iterate import Iterate
from guidance.scp.linearization import Linearization, Terminal

MAX_OWN_NODES = 5_000_000  # each holds about 500 bytes
# A deputy joins a group within this share of the distance at which it would leave it.
_JOINING_SHARE = 0.5
_COMPARED_NODES = 5


def relinearized(
    iterate: Iterate, deputies: Indices, is_slow: Mask | bool = False, may_share: bool = True
) -> tuple[Iterate, Mask]:
    """Return the iterate with new responses for those rows that need one, and which those are.

    A deputy needs one if its path, or its goal, is too far from the path that its response is
    about. `is_slow` marks those whose corrections show that, whatever the distance: they go from
    the chief's response to a group's, from a group's to one that they do not share, or from
    that to one about their present path.
    """
    transfer, linear, settings = iterate.transfer, iterate.linearization, iterate.settings
    if transfer.is_linear:
        return iterate, np.zeros(len(deputies), dtype=bool)
    is_own = linear.own[deputies]
    moves = iterate.paths[deputies, :, :3]
    if not np.count_nonzero(is_own | is_slow):
        # Most often all are near, which the farthest of them shows.
        farthest = np.fmax.reduce(np.abs(transfer.goals_rtn[deputies, :3]), axis=None, initial=0)
        farthest = max(farthest, np.abs(moves).max(initial=0))
        if transfer.nonlinearity(farthest) <= settings.shared_response_error:
            return iterate, is_own
    used, places = np.unique(linear.kinds[deputies], return_inverse=True)
    moves -= np.array([linear.centres[kind][:, :3] for kind in used.tolist()])[places]
    goals = np.abs(np.nan_to_num(transfer.goals_rtn[deputies, :3])).max(axis=1) * ~is_own
    errors = transfer.nonlinearity(np.maximum(np.abs(moves).max(axis=(1, 2)), goals))
    in_group = _in_group(linear)[deputies]
    limits = np.where(is_own, settings.own_response_error, settings.shared_response_error)
    limits[in_group] = settings.group_response_error
    renews = (errors > limits) | (is_slow & (in_group | ~is_own | (errors > 0)))
    if not renews.any():
        return iterate, renews
    leaders = deputies.copy()
    # A drag input's response depends on the mass, and weak steering on the exact path.
    if may_share and len(transfer.fleet) >= settings.group_deputies:
        shares = renews & ~(is_slow & is_own) & ~transfer.has_inputs.any()
        if transfer.weakly_steered is not None:
            shares &= ~transfer.weakly_steered[deputies]
        linear, leaders[shares] = _grouped(iterate, deputies[shares])
    new = renews & (leaders >= 0)
    linear = _about_paths(iterate, linear, deputies[new], leaders[new])
    return replace(iterate, linearization=linear), renews


def _in_group(linear: Linearization) -> Mask:
    return np.asarray(linear.own & (np.bincount(linear.kinds)[linear.kinds] > 1))


def _grouped(iterate: Iterate, deputies: Indices) -> tuple[Linearization, Indices]:
    """Put deputies in the groups that they are near, and form new groups of the rest.

    Returns the linearization after the first, and each one's new leader, or -1 if it needs none.
    Members of a group thrust along the same axes.
    """
    transfer, linear = iterate.transfer, iterate.linearization
    own = linear.own.copy()
    kinds = linear.kinds.copy()
    leaders = np.full(len(deputies), -1)
    if not len(deputies):
        return linear, leaders
    reach_m = _JOINING_SHARE * iterate.settings.group_response_error
    reach_m /= float(transfer.nonlinearity(np.array(1.0)))
    thrusters = np.column_stack([transfer.fleet.axes, transfer.fleet.own_frame]) @ [1, 2, 4, 8]
    paths = iterate.paths[deputies, :, :3]
    is_left = np.ones(len(deputies), dtype=bool)
    nodes = np.linspace(0, paths.shape[1] - 1, _COMPARED_NODES).astype(np.int64)
    outlines = np.nan_to_num(paths[:, nodes]).reshape(len(deputies), -1)
    tree = scipy.spatial.KDTree(outlines)

    def take_near(centre: Array, member: int) -> Indices:
        outline = np.nan_to_num(centre[nodes, :3]).ravel()
        near = np.array(tree.query_ball_point(outline, reach_m, np.inf), dtype=np.int64)
        near = near[is_left[near] & (thrusters[deputies[near]] == thrusters[member])]
        near = near[np.abs(paths[near] - centre[:, :3]).max(axis=(1, 2)) <= reach_m]
        is_left[near] = False
        return np.asarray(near)

    members = np.flatnonzero(_in_group(linear))
    for member in members[np.unique(kinds[members], return_index=True)[1]].tolist():
        kind = linear.kinds[member]
        joining = deputies[take_near(linear.centres[kind], member)]
        own[joining] = True
        kinds[joining] = kind
    # The middle of a swarm leads first, since its response is the least off for the others.
    for place in np.abs(outlines - np.median(outlines, axis=0)).max(axis=1).argsort().tolist():
        if is_left[place]:
            leaders[place] = leaders[take_near(paths[place], deputies[place])] = deputies[place]
    return replace(linear, kinds=kinds, own=own), leaders


def _about_paths(
    iterate: Iterate, linear: Linearization, deputies: Indices, leaders: Indices
) -> Linearization:
    """Give each of the rows the response about its leader's flight, which may be its own."""
    transfer = iterate.transfer
    own = linear.own.copy()
    kinds = linear.kinds.copy()
    leaders, places = np.unique(leaders, return_inverse=True)
    own[deputies] = True
    kinds[deputies] = len(linear.responses) + places
    if (count := len(np.unique(kinds[own]))) * len(transfer.grid.nodes_s) > MAX_OWN_NODES:
        remedy = (
            f"{count:,} deputies far from the chief would each be followed through "
            f"{len(transfer.grid.nodes_s):,} points, past the limit of {MAX_OWN_NODES:,} in all; "
            "use less time, or fewer steps or deputies"
        )
        raise InputError("duration_s", transfer.scene.duration_s, remedy)
    parts = list(zip(linear.responses, linear.terminals, linear.centres, strict=True))
    for row in leaders.tolist():
        craft = transfer.fleet.take(np.array([row]))
        path = iterate.paths[row].copy()
        flown: Array = iterate.delta_v[row]
        response = transfer.model.response_along(
            transfer.response, transfer.chief_eci, craft, path, flown
        )
        gains = response.gains(transfer.arrival) * transfer.open_inputs[:, None]
        terminal = Terminal.of(
            gains, transfer.axes[row], transfer.to_metres, transfer.steers_weakly(row)
        )
        parts.append((response, terminal, path))
    used, kinds = np.unique(kinds, return_inverse=True)
    responses, terminals, centres = zip(*(parts[kind] for kind in used), strict=True)
    return Linearization(responses, terminals, centres, kinds, own)
