"""Gives a deputy that is far from the chief a linearization about its own flight."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.errors import InputError
from guidance.scp.iterate import Iterate
from guidance.scp.linearization import Linearization
from guidance.scp.terminal import Terminal

MAX_OWN_NODES = 5_000_000  # each holds about 500 bytes


def relinearized(
    iterate: Iterate, rows: Indices, is_slow: Mask | bool = False
) -> tuple[Iterate, Mask]:
    """Return the iterate with new responses for those rows that need one, and which those are.

    A deputy needs one if its path, or its goal, is too far from the path that its response is
    about. `is_slow` marks those whose corrections show that, whatever the distance.
    """
    transfer, linear, settings = iterate.transfer, iterate.linearization, iterate.settings
    if transfer.is_linear:
        return iterate, np.zeros(len(rows), dtype=bool)
    is_own = linear.own[rows]
    moves = iterate.paths[rows, :, :3]
    if not np.count_nonzero(is_own | is_slow):
        # Most often all are near, which the farthest of them shows.
        farthest = np.fmax.reduce(np.abs(transfer.goals_rtn[rows, :3]), axis=None, initial=0)
        farthest = max(farthest, np.abs(moves).max(initial=0))
        if transfer.nonlinearity(farthest) <= settings.shared_response_error:
            return iterate, is_own
    for place in np.flatnonzero(is_own):
        moves[place] -= linear.centres[linear.kinds[rows[place]]][:, :3]
    goals = np.abs(np.nan_to_num(transfer.goals_rtn[rows, :3])).max(axis=1) * ~is_own
    errors = transfer.nonlinearity(np.maximum(np.abs(moves).max(axis=(1, 2)), goals))
    limits = np.where(is_own, settings.own_response_error, settings.shared_response_error)
    renews = (errors > limits) | (is_slow & ~is_own)
    if not renews.any():
        return iterate, renews
    return replace(iterate, linearization=_about_own_paths(iterate, rows[renews])), renews


def _about_own_paths(iterate: Iterate, rows: Indices) -> Linearization:
    transfer, linear = iterate.transfer, iterate.linearization
    own, kinds = linear.own.copy(), linear.kinds.copy()
    own[rows], kinds[rows] = True, len(linear.responses) + np.arange(len(rows))
    if own.sum() * len(transfer.grid.nodes_s) > MAX_OWN_NODES:
        remedy = (
            f"{own.sum():,} deputies far from the chief would each be followed through "
            f"{len(transfer.grid.nodes_s):,} points, past the limit of {MAX_OWN_NODES:,} in all; "
            "use less time, or fewer steps or deputies"
        )
        raise InputError("duration_s", transfer.scene.duration_s, remedy)
    parts = list(zip(linear.responses, linear.terminals, linear.centres, strict=True))
    for row in rows.tolist():
        craft, path = transfer.fleet.take(np.array([row])), iterate.paths[row].copy()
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
