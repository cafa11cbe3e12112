// The wires of a region that is given as a centre and half-axes.
"use strict";

const inner = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const unit = (a) => scaled(a, 1 / Math.hypot(...a));

// Three great circles of the ellipsoid.
function ellipsoidWires(centre, axes) {
  const angles = Array.from({ length: 49 }, (_, n) => (n * Math.PI) / 24);
  return XYZ.map((i) =>
    angles.map((a) => add(add(centre, axes[i], Math.cos(a)), axes[(i + 1) % 3], Math.sin(a))),
  );
}

// The edges of the set centre + sum(s_k axes_k), |s_k| <= 1. Seen along one axis, the others sum to
// a polygon, and an edge along that axis runs through each of its corners.
function zonotopeWires(centre, axes) {
  // Axes closer than this, in radians, count as parallel, so that a flat face has no lines on it.
  const FLAT = 0.01;
  const longest = Math.max(...axes.map((axis) => Math.hypot(...axis))),
    merged = [];
  for (const axis of axes.filter((each) => Math.hypot(...each) > 1e-6 * longest)) {
    const n = merged.findIndex((each) => Math.hypot(...cross(unit(each), unit(axis))) < FLAT);
    if (n < 0) merged.push(axis);
    else merged[n] = add(merged[n], axis, Math.sign(inner(merged[n], axis)));
  }
  return merged.flatMap((along) => {
    const others = merged.filter((each) => each !== along),
      edge = (corner) => [-1, 1].map((side) => add(add(centre, corner), along, side));
    if (!others.length) return [edge([0, 0, 0])];
    const v = unit(cross(along, others[0])),
      u = cross(v, unit(along));
    const sides = others
      .map((axis) => {
        const angle = Math.atan2(inner(axis, v), inner(axis, u)),
          turns = Math.floor((angle + FLAT) / Math.PI);
        return { angle: angle - turns * Math.PI, axis: scaled(axis, turns % 2 ? -1 : 1) };
      })
      .sort((a, b) => a.angle - b.angle);
    let corner = sides.reduce((sum, { axis }) => add(sum, axis, -1), [0, 0, 0]);
    return sides.flatMap(({ angle, axis }, n) => {
      const isCorner = !n || angle - sides[n - 1].angle > FLAT,
        edges = isCorner ? [edge(corner), edge(scaled(corner, -1))] : [];
      corner = add(corner, axis, 2);
      return edges;
    });
  });
}
