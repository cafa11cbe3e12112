"""The terminal back-off: goals that lie on a constraint move a few millimetres inside it.

Arrival is corrected only to the planner's accuracy, so half of the plans for such goals would
end on the wrong side.
"""

import numpy as np
import scipy

from dynamics.arrays import Array
from guidance.scp.ocp import Ocp

# In units of the accuracy: each of two deputies may be off by one, and the truth by a little.
_ROOM = 3.0
_LARGEST_SHARE_OF_TOLERANCE = 0.1


def backed_off(problem: Ocp, goals_rtn: Array) -> Array:
    """Return the goals after the least move that leaves room at each constraint that they touch."""
    rows, room = np.flatnonzero(~np.isnan(goals_rtn[:, 0])), _ROOM * problem.accuracy_m
    scene, states = problem.scene, goals_rtn[rows]
    asked = (each.clearance(scene, states, scene.duration_s, room) for each in problem.constraints)
    found = list(filter(None, asked)) if len(rows) else []
    if not any((np.abs(each.rooms_m) < room).any() for each in found):
        return goals_rtn
    pairs, normals, rooms = (
        np.concatenate([getattr(each, name) for each in found])
        for name in ("pairs", "normals", "rooms_m")
    )
    touch = np.abs(rooms) < room
    pairs, normals = pairs[touch], normals[touch]
    limit, side, axis = np.nonzero(np.broadcast_to(pairs[:, :, None] >= 0, (len(pairs), 2, 3)))
    entries = normals[limit, axis] * (1 - 2 * side), (limit, 3 * pairs[limit, side] + axis)
    widening = scipy.sparse.coo_array(entries, shape=(len(pairs), 3 * len(rows))).tocsc()
    moves = scipy.sparse.linalg.lsqr(widening, room - rooms[touch])[0].reshape(-1, 3)
    if np.abs(moves).max() > _LARGEST_SHARE_OF_TOLERANCE * problem.tolerance_m:
        return goals_rtn
    moved = goals_rtn.copy()
    moved[rows, :3] += moves
    return moved
