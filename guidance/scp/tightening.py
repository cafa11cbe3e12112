"""How far inside a constraint a plan aims, so that small errors cannot break it."""

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.scp.transfer import Transfer

# The back-off grows from what the start or the goal leaves to its full size in this much time,
# as a share of the time scale.
_TAPER_SHARE = 0.1


def back_offs_m(
    transfer: Transfer,
    full_m: Array,
    times_s: Array,
    first_rooms_m: Array,
    last_rooms_m: Array,
    is_fixed: Mask,
) -> tuple[Array, Array]:
    """Return the room to aim for at each instant, and the room that is accepted: half of it.

    The back-off tapers toward a start or an end that has less room than that. Give infinite rooms
    for an end that is free. An instant that no command can move gets none.
    """
    aims = full_m
    for end_s, rooms in (
        (0.0, first_rooms_m),
        (transfer.grid.edges_s[transfer.arrival], last_rooms_m),
    ):
        if np.count_nonzero(rooms < full_m):
            since = (times_s - end_s) / (_TAPER_SHARE * transfer.time_scale_s)
            aims = np.minimum(aims, np.maximum(rooms, 0) + full_m * since**2)
    aims = np.where(is_fixed, 0.0, aims)
    return aims, np.where(aims > 0, aims / 2, -transfer.accuracy_m)


def side_step(velocities: Array, axes: Mask) -> Array:
    """Return a unit vector across each relative velocity, along which these axes can thrust.

    It is the velocity crossed with one fixed direction, so that any number of bodies through one
    point all pass as on a roundabout. That direction is square to no axis, so that symmetry cannot
    make it useless.
    """
    side = np.cross(velocities, np.where(axes[:, 2:], [0.36, 0.48, 0.8], [0.0, 0.0, 1.0]))
    side = np.where(axes[:, :2].any(axis=1, keepdims=True), side, [0.0, 0.0, 1.0])
    side[np.linalg.norm(side, axis=1) < 1e-12] = [1.0, 0.0, 0.0]
    return np.asarray(side / np.linalg.norm(side, axis=1, keepdims=True))
