"""What the constraints on distance share: clearances of single places, and margins in flight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from dynamics.arrays import Array
from guidance.records.figures import Approach, Margin
from guidance.records.scene import Obstacle, Scene
from guidance.scp.constraint import Clearance


def chief_sphere(scene: Scene, radius_m: float) -> list[Obstacle]:
    """Return the keep-out about the chief, unless it is virtual or there is none."""
    if scene.virtual_chief or not radius_m:
        return []
    return [Obstacle((0.0, 0.0, 0.0), radius_m, name="the chief")]


def sphere_clearance(
    positions: Array, apart_m: float, spheres: Sequence[Obstacle], within_m: float, key: str
) -> Clearance:
    """Return the rooms between places that must be `apart_m` apart, and outside the spheres."""
    count = len(positions)
    pairs = scipy.spatial.KDTree(positions).query_pairs(apart_m + within_m, output_type="ndarray")
    near = [pairs[: count**2 * (apart_m > 0)]]
    for number, sphere in enumerate(spheres, count):
        away_m = np.linalg.norm(positions - np.asarray(sphere.rtn[:3]), axis=1)
        inside = np.flatnonzero(away_m <= sphere.radius_m + within_m)
        near.append(np.array([[row, number] for row in inside], dtype=np.int64).reshape(-1, 2))
    pairs = np.vstack(near)
    points = np.vstack([positions, *(each.rtn[:3] for each in spheres)])
    radii = np.append(np.full(count, apart_m), [each.radius_m for each in spheres])[pairs[:, 1]]
    lines = points[pairs[:, 0]] - points[pairs[:, 1]]
    distances = np.linalg.norm(lines, axis=1)

    def fault(row: int, names: tuple[str, ...]) -> str:
        first, second = ((*names, *(each.name for each in spheres))[k] for k in pairs[row])
        apart = f"{first} and {second} are {distances[row]:.6g} m apart"
        return f"{apart}, inside {key} = {radii[row]:g}; move them apart or lower {key}"

    normals = lines / np.maximum(distances, 1e-300)[:, None]
    return Clearance(np.where(pairs < count, pairs, -1), normals, distances - radii, fault)


def approach_margin(approach: Approach, room_m: float, limit: str) -> Margin:
    """Return the margin of an approach. `limit` ends the fault, as in "inside keep_out_m = 5"."""
    apart = f"are {approach.distance_m:.6g} m apart at {approach.time_s:.0f} s"
    fault = f"{approach.first} and {approach.second} {apart}, {limit}"
    margin = Margin(room_m, "m", approach.time_s, (approach.first, approach.second), fault=fault)
    return forgiving_the_start(margin)


def forgiving_the_start(margin: Margin) -> Margin:
    """A start may lie exactly on a limit, and its way through ECI costs it the last digits."""
    is_rounding = margin.time_s < 0.1 and -1e-7 <= margin.margin < 0
    return replace(margin, margin=0.0) if is_rounding else margin
