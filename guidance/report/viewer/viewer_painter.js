// Builds Plotly traces of dots, lines and arrows, inside a box.
"use strict";

const XYZ = [0, 1, 2];
const add = (a, b, n = 1) => [a[0] + n * b[0], a[1] + n * b[1], a[2] + n * b[2]];
const scaled = (a, n) => a.map((x) => x * n);
const cross = (a, b) =>
  XYZ.map((i) => a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]);

// Points are in metres, and `longestArrow` is a share of the box's width.
function painter({ min, max, width, unit }, longestArrow) {
  const trace = (more) => ({
    type: "scatter3d",
    x: [],
    y: [],
    z: [],
    text: [],
    hoverinfo: "text",
    ...more,
  });
  const push = (to, p, text = "") => {
    [..."xyz"].forEach((c, i) => to[c].push(p && p[i] / unit));
    to.text.push(text);
  };
  const inside = (p) => XYZ.every((i) => p[i] >= min[i] && p[i] <= max[i]);
  const lines = (name, color, thickness, more) =>
    trace({ name, mode: "lines", line: { color, width: thickness }, ...more });
  const dots = (name, marker, more) =>
    trace({ name, mode: "markers", marker: { color: [], size: [], ...marker }, ...more });
  function dot(to, p, text, color, diameter) {
    if (!inside(p)) return;
    push(to, p, text);
    if (color) {
      to.marker.color.push(color);
      to.marker.size.push(diameter);
    }
  }
  // Lines are cut to the box, as those that pass behind the camera streak across the picture.
  const ends = new Map();
  function line(to, a, b, text) {
    const chord = add(b, a, -1);
    let [start, end] = [0, 1];
    for (const i of XYZ) {
      const cuts = [(min[i] - a[i]) / chord[i], (max[i] - a[i]) / chord[i]];
      [start, end] = [Math.max(start, Math.min(...cuts)), Math.min(end, Math.max(...cuts))];
    }
    if (!(start < end)) return;
    if (start > 0 || ends.get(to) !== a) {
      if (to.x.length) push(to, null);
      push(to, add(a, chord, start), text);
    }
    push(to, add(a, chord, end), text);
    ends.set(to, end === 1 && b);
  }
  const polyline = (to, points, text) =>
    points.slice(1).forEach((p, n) => line(to, points[n], p, text));
  function arrow(to, tail, vector, full, text) {
    const length = Math.hypot(...vector);
    if (!length || !inside(tail)) return;
    const along = scaled(vector, 1 / length),
      shaft = longestArrow * width * Math.sqrt(length / full);
    const aside = cross(along, Math.abs(along[2]) < 0.9 ? [0, 0, 1] : [1, 0, 0]);
    const tip = add(tail, along, shaft),
      neck = add(tip, along, -0.25 * shaft);
    const barbs = [aside, cross(along, aside)].flatMap((side) => [
      ...[1, -1].map((sign) => add(neck, side, (0.08 * sign * shaft) / Math.hypot(...side))),
      tip,
    ]);
    polyline(to, [tail, tip, ...barbs], text);
  }
  return { lines, dots, dot, line, polyline, arrow, inside };
}
