"""What the 3-D view draws beside the paths: each limit's outline as wires, and the Earth."""

from typing import Any

import numpy as np

from dynamics.arrays import Array
from dynamics.constants import EARTH_RADIUS
from guidance.constraints.balls import unit_sphere
from guidance.constraints.frames import state_maps
from guidance.problem import Reconfiguration
from guidance.report import style
from guidance.report.samples import Snapshots, scope
from guidance.trajectory import Instants

_EARTH_SHARE = 0.25  # of the chief's orbit radius: paths that reach this far curve round the Earth
_LEAST_REACH_SHARE = 0.2  # of the paths': a shorter corridor would be hard to see
_AXES = {
    "rtn": ("RTN", ["Along-track T", "Cross-track N", "Radial R"]),
    "inertial": ("inertial", ["GCRF x", "GCRF y", "GCRF z"]),
    "sun": ("Sun", ["To the Sun x", "y", "Ecliptic north z"]),
}
_RADIAL_UP = [1, 2, 0]


def surroundings(
    problem: Reconfiguration, at: Snapshots
) -> tuple[Array, list[dict[str, Any]], dict[str, Any]]:
    """Return the paths of further bodies (bodies, times, 3), the limits, and the limits' frames.

    A limit's wires move with its `body`, and with each of `around` when the view is from there.
    """
    count, limits = problem.deputy_count, []
    ranges_m = np.linalg.norm(at.states_rtn[1 : 1 + count, :, :3], axis=2)
    for constraint in problem.path_constraints:
        from_s, to_s, rows = scope(constraint, problem)
        bound_m = ranges_m[rows][:, (from_s <= at.times_s) & (at.times_s <= to_s)]
        reach_m = max(1.2 * bound_m.max(initial=0), _LEAST_REACH_SHARE * ranges_m.max())
        if (outline := constraint.outline(float(reach_m))) is None:
            continue
        limit = _wires(constraint.type, outline.mesh_m, from_s=from_s, to_s=to_s, binds=1 + rows)
        if outline.needs_chief:
            limit |= {"body": None if problem.virtual_chief else 0, "around": 1 + rows}
        # Deep space has only one set of axes.
        limits.append(limit | {"frame": None if problem.in_deep_space else outline.frame})
    for row, (name, each) in enumerate(zip(problem.obstacle_names, problem.obstacles, strict=True)):
        limits.append(_wires(name, each.radius_m * unit_sphere(), body=1 + count + row))
    used = dict.fromkeys(["rtn", *(limit["frame"] for limit in limits if limit["frame"])])
    frames = {name: _frame(name, problem, at) for name in used}
    radii_m = np.linalg.norm(at.chief_eci[:, :3], axis=1)
    earth = radii_m[None, :, None] * [-1, 0, 0]
    if problem.in_deep_space or ranges_m.max() < _EARTH_SHARE * radii_m.min():
        return earth[:0], limits, frames
    globe = _wires("Earth", EARTH_RADIUS * unit_sphere(), body=len(at.states_rtn), is_scenery=True)
    return earth, [*limits, globe], frames


def _frame(name: str, problem: Reconfiguration, at: Snapshots) -> dict[str, Any]:
    """`turns` take RTN vectors to the frame at each time, and `order` picks the axes to show."""
    label, axes = _AXES[name]
    if name == "rtn":
        fixed = ["y (T)", "z (N)", "x (R)"]
        return {
            "label": label,
            "axes": fixed if problem.in_deep_space else axes,
            "order": _RADIAL_UP,
        }
    instants = Instants(
        scene=problem.scene,
        times_s=at.times_s,
        deputies=np.zeros(len(at.times_s), dtype=np.int64),
        states_rtn=at.states_rtn[1],
        chief_eci=at.chief_eci,
    )
    turns = state_maps(name, instants)[:, :3, :3].round(11)
    return {"label": label, "axes": axes, "order": [0, 1, 2], "turns": turns}


def _wires(label: str, mesh_m: Array | None, **more: Any) -> dict[str, Any]:
    """Keep a few of the rings and ribs of a mesh, shaped (rings, points, 3)."""
    wires: list[Array] = []
    for lines, count in () if mesh_m is None else ((mesh_m, 7), (mesh_m.swapaxes(0, 1), 9)):
        wires.extend(lines[np.unique(np.linspace(0, len(lines) - 1, count).round().astype(int))])
    return {"label": style.visible(label), "wires_m": wires, "body": 0, "frame": None, **more}
