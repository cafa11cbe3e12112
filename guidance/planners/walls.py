"""Convexified distance limits: half-spaces placed where paths come close, and kept between rounds.

A wall asks normal . (first body's position - second's) >= aim at one instant, which implies that
the two are at least that far apart (Apa, equation 6.7). With a negative aim, and the normal
pointing inward, it cuts off what lies beyond the greatest distance from the chief.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.builder import HalfSpaces
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Draft
from guidance.planners.passes import FAILED, find_passes

_REACH = 1.25
_TWIN = 0.05
# Closer than this share of the radius, the line between two bodies has no reliable direction.
_HEAD_ON = 0.02
# A fixed direction that is square to no axis, so that symmetry cannot make it useless.
_OBLIQUE = np.array([0.36, 0.48, 0.8])


@dataclass(frozen=True, eq=False)
class Walls:
    pairs: Indices
    intervals: Indices
    shares: Array
    normals: Array
    aims_m: Array
    limits_m: Array
    """The distance that is accepted: the radius and part of the margin."""
    distances_m: Array
    """The present distance, negative like the aim for a range."""
    duals: Array
    slacks_m: Array

    @classmethod
    def none(cls) -> "Walls":
        pairs, empty = np.empty((0, 2), dtype=np.int64), np.empty(0)
        return cls(pairs, pairs[:, 0], empty, np.empty((0, 3)), empty, empty, empty, empty, empty)

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, rows: Indices | Mask) -> "Walls":
        return Walls(*(getattr(self, field.name)[rows] for field in fields(self)))

    def join(self, other: "Walls") -> "Walls":
        names = (field.name for field in fields(self))
        return Walls(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    @property
    def intrusions_m(self) -> Array:
        return np.maximum(self.limits_m - self.distances_m, 0)

    def half_spaces(self, bodies: Bodies, draft: Draft, legs: Indices) -> HalfSpaces:
        """Return the walls as rows on the commands. `legs` has each body's leg, or -1."""
        gradients = bodies.gradients(self.pairs, self.intervals, self.shares, self.normals)
        position = bodies.relative(self.pairs, self.intervals, self.shares)[0]
        sides = legs[self.pairs]
        flown = (gradients * draft.delta_v[bodies.owners[self.pairs]]).sum(axis=(2, 3))
        bounds = self.aims_m - (self.normals * position).sum(axis=1) + (flown * (sides >= 0)).sum(1)
        return HalfSpaces(sides, gradients, bounds)


def new_walls(bodies: Bodies) -> Walls:
    """Return a wall at each closest approach that is near or past its limit."""
    nodes = bodies.transfer.response.grid.nodes_s
    reaches = _REACH * bodies.radii_m + bodies.margin_m(bodies.radii_m) * (bodies.radii_m > 0)
    found = find_passes(nodes, bodies.paths, bodies.kinds, bodies.owners, bodies.windows, reaches)
    radii = bodies.pair_radii_m(found[:, :2].astype(np.int64))
    if greatest := bodies.transfer.clearance.max_distance_m:
        far = _excursions(bodies, greatest)
        found, radii = np.vstack([found, far]), np.append(radii, np.full(len(far), -greatest))
    # Nothing can be done about the starting positions.
    later = bodies.times_s(found[:, 2].astype(np.int64), found[:, 3]) > 1e-6 * nodes[-1]
    found, radii = found[later], radii[later]
    pairs, intervals, shares = (
        found[:, :2].astype(np.int64),
        found[:, 2].astype(np.int64),
        found[:, 3],
    )
    position, velocity = bodies.relative(pairs, intervals, shares)
    distances = np.linalg.norm(position, axis=1)
    normals = _normals(bodies, pairs, position, velocity, np.abs(radii)) * np.sign(radii)[:, None]
    margins = _margins(bodies, pairs, bodies.times_s(intervals, shares), radii)
    margins[bodies.are_fated(pairs, intervals).all(axis=1)] = 0
    aims, limits, zero = radii + margins, radii + margins / 2, np.zeros(len(pairs))
    limits = np.where(margins > 0, limits, radii - bodies.transfer.accuracy_m)
    return Walls(
        pairs,
        intervals,
        shares,
        normals,
        aims,
        limits,
        distances * np.sign(radii),
        zero,
        zero.copy(),
    )


def turned_walls(walls: Walls, bodies: Bodies) -> Walls:
    """Return the walls linearized again about the present paths, where those are clear of them."""
    position = bodies.relative(walls.pairs, walls.intervals, walls.shares)[0]
    distances = np.linalg.norm(position, axis=1) * np.sign(walls.aims_m)
    turns = (walls.aims_m > 0) & (distances > 0.9 * walls.aims_m)
    normals = walls.normals.copy()
    normals[turns] = position[turns] / distances[turns, None]
    return replace(walls, normals=normals, distances_m=distances)


def twins(old: Walls, new: Walls, bodies: Bodies) -> Mask:
    """Return which old walls a new one repeats: same pair, and nearly the same time and normal."""
    if not len(old) or not len(new):
        return np.zeros(len(old), dtype=bool)
    span = 3 * bodies.transfer.response.grid.nodes_s[-1]
    pairs = np.concatenate([old.pairs, new.pairs]) @ [len(bodies.kinds), 1]
    number = np.unique(pairs, return_inverse=True)[1]
    old_key = number[: len(old)] * span + bodies.times_s(old.intervals, old.shares)
    new_key = number[len(old) :] * span + bodies.times_s(new.intervals, new.shares)
    order = np.argsort(new_key)
    nearest = order[np.searchsorted((new_key[order][1:] + new_key[order][:-1]) / 2, old_key)]
    soon = np.abs(new_key[nearest] - old_key) < _TWIN * bodies.transfer.time_scale_s
    return np.asarray(soon & (np.linalg.norm(new.normals[nearest] - old.normals, axis=1) < _TWIN))


def _excursions(bodies: Bodies, greatest_m: float) -> Array:
    """Return rows like `find_passes`, where a deputy nears its range from the chief."""
    paths = bodies.paths[: bodies.chief, : bodies.windows[0, 1] + 1]
    spans = np.diff(bodies.transfer.response.grid.nodes_s)[: paths.shape[1] - 1]
    distance, speed = np.moveaxis(np.linalg.norm(paths.reshape(len(paths), -1, 2, 3), axis=3), 2, 0)
    farthest = (
        np.maximum(distance[:, :-1], distance[:, 1:]) + spans * (speed[:, :-1] + speed[:, 1:]) / 3
    )
    near = greatest_m - 3 * bodies.margin_m(np.array([-greatest_m]))[0]
    deputy, interval = np.nonzero(farthest > near)
    shares = np.linspace(0, 1, 33)
    pairs = np.column_stack([deputy, np.full_like(deputy, bodies.chief)])
    each = np.repeat(np.arange(len(pairs)), len(shares))
    position = bodies.relative(pairs[each], interval[each], np.tile(shares, len(pairs)))[0]
    reached = np.linalg.norm(position, axis=1).reshape(-1, len(shares))
    best = reached.argmax(axis=1)
    peaks = np.zeros((len(paths), len(spans) + 2))
    peaks[deputy, interval + 1] = peak = reached.max(axis=1)
    keep = (peak > np.maximum(near, peaks[deputy, interval])) & (
        peak >= peaks[deputy, interval + 2]
    )
    return np.column_stack([pairs[keep], interval[keep], shares[best[keep]]])


def _normals(
    bodies: Bodies, pairs: Indices, position: Array, velocity: Array, radii: Array
) -> Array:
    """Return the unit line between the bodies; if they nearly meet, a side across their motion.

    That side is the relative velocity crossed with one fixed direction, so that any number of
    bodies through one point all pass as on a roundabout.
    """
    owners = bodies.owners[pairs]
    axes = (bodies.transfer.fleet.axes[owners] & (owners >= 0)[:, :, None]).any(axis=1)
    in_plane, across = axes[:, :2].any(axis=1, keepdims=True), axes[:, 2:]
    side = np.cross(velocity, np.where(across, _OBLIQUE, [0.0, 0.0, 1.0]))
    side = np.where(in_plane, side, [0.0, 0.0, 1.0])
    side[np.linalg.norm(side, axis=1) < 1e-12] = [1.0, 0.0, 0.0]
    meets = np.linalg.norm(position, axis=1) < _HEAD_ON * radii
    line = np.where(meets[:, None], side, position)
    return np.asarray(line / np.linalg.norm(line, axis=1, keepdims=True))


def _margins(bodies: Bodies, pairs: Indices, times_s: Array, radii: Array) -> Array:
    """Return the margin, tapered toward a start or a goal that has less room than that."""
    transfer, full = bodies.transfer, bodies.margin_m(radii)
    nodes, margins = transfer.response.grid.nodes_s, full
    owners = bodies.owners[pairs]
    is_pinned = ((owners < 0) | transfer.has_goal[owners]).all(axis=1)
    is_pinned &= bodies.kinds[pairs[:, 1]] != FAILED
    for node, applies in ((0, True), (transfer.arrival_node, is_pinned)):
        gap = bodies.paths[pairs[:, 0], node, :3] - bodies.paths[pairs[:, 1], node, :3]
        room = np.maximum(np.linalg.norm(gap, axis=1) * np.sign(radii) - radii, 0)
        tapered = room + full * ((times_s - nodes[node]) / (0.1 * transfer.time_scale_s)) ** 2
        margins = np.where(applies, np.minimum(margins, tapered), margins)
    return margins
