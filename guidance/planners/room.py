"""Moves goals that lie on a distance limit a few millimetres clear of it.

Arrival is corrected only to the planner's accuracy, so half of the plans for such goals would
end on the wrong side.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsqr
from scipy.spatial import KDTree

from dynamics.arrays import Array, Indices
from guidance.convex.transfer import Clearance, Transfer

# In units of the accuracy: each of two deputies may be off by one, and the truth by a little.
_ROOM = 3.0
_LARGEST_SHARE_OF_TOLERANCE = 0.1


def with_room(transfer: Transfer, goals_rtn: Array) -> Array:
    """Return the goals after the least move that leaves room at each limit that they touch."""
    rows, room = np.flatnonzero(~np.isnan(goals_rtn[:, 0])), _ROOM * transfer.accuracy_m
    points, pairs, radii = _limits(transfer.clearance, goals_rtn[rows, :3], room)
    lines = points[pairs[:, 0]] - points[pairs[:, 1]]
    distances = np.linalg.norm(lines, axis=1)
    spare = distances * np.sign(radii) - radii
    touch = (np.abs(spare) < room) & (distances > 0)
    if not touch.any():
        return goals_rtn
    normals = (lines * np.sign(radii)[:, None])[touch] / distances[touch, None]
    limit, side, axis = np.indices((len(normals), 2, 3)).reshape(3, -1)
    entries = normals[limit, axis] * (1 - 2 * side), (limit, 3 * pairs[touch][limit, side] + axis)
    widening = coo_array(entries, shape=(len(normals), points.size)).tocsc()[:, : 3 * len(rows)]
    moves = lsqr(widening, room - spare[touch])[0].reshape(-1, 3)
    if np.abs(moves).max() > _LARGEST_SHARE_OF_TOLERANCE * transfer.tolerance_m:
        return goals_rtn
    moved = goals_rtn.copy()
    moved[rows, :3] += moves
    return moved


def _limits(rules: Clearance, goals: Array, room_m: float) -> tuple[Array, Indices, Array]:
    """Return the goals and then the fixed centres, pairs of those points, and each pair's radius.

    As for a wall, the radius of a range is negative.
    """
    chief = np.zeros(3)
    spheres = [(chief, rules.keep_out_m * rules.chief_is_obstacle)]
    spheres += [(chief, -(rules.max_distance_m or 0.0))]
    spheres += [(np.array(o.rtn[:3]), o.radius_m) for o in rules.obstacles if o.motion == "fixed"]
    centres, sizes = (np.array(part) for part in zip(*spheres, strict=True))
    near = KDTree(goals).query_pairs(rules.keep_out_m + room_m, output_type="ndarray")
    goal, sphere = np.nonzero(np.broadcast_to(sizes, (len(goals), len(sizes))))
    pairs = np.vstack([near, np.column_stack([goal, len(goals) + sphere])])
    radii = np.append(np.full(len(near), rules.keep_out_m), sizes[sphere])
    return np.vstack([goals, centres]), pairs, radii
