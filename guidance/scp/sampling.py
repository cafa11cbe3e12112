"""The reference trajectory between its nodes.

A place is an interval's number plus a share of it, so that the two sides of an impulse differ.
"""

import numpy as np

from dynamics.arrays import Array, Indices
from guidance.records.trajectory import Instants
from guidance.scp.interpolation import Ripple, instant_times_s, interpolate
from guidance.scp.transfer import Transfer


def split(transfer: Transfer, places: Array) -> tuple[Indices, Array]:
    """Return the interval and the share of each place."""
    intervals = np.clip(np.ceil(places) - 1, 0, len(transfer.grid.nodes_s) - 2).astype(np.int64)
    return intervals, places - intervals


def places_at(transfer: Transfer, times_s: Array) -> Array:
    """Return the places of times of the mission. At an impulse, that is just after it."""
    nodes = transfer.grid.nodes_s
    return np.asarray(np.interp(times_s - transfer.start_s, nodes, np.arange(len(nodes))))


def span_places(transfer: Transfer, from_s: float, to_s: float) -> Array:
    """Return the first and last place of a span of the mission's time, up to the horizon.

    It takes in both sides of an impulse at either end. There are none if the span lies outside.
    """
    nodes = transfer.grid.nodes_s[: transfer.horizon_node + 1]
    start = from_s - transfer.start_s
    end = to_s - transfer.start_s
    slack = 1e-12 * nodes[-1]
    if end < -slack or start > nodes[-1] + slack:
        return np.empty(0)
    first, last = np.interp([start, end], nodes, np.arange(len(nodes))).tolist()
    first = min(first, float(np.searchsorted(nodes, start - slack)))
    return np.array([first, max(last, np.searchsorted(nodes, end + slack, "right") - 1)])


def sample_places(transfer: Transfer, from_s: float, to_s: float, per_interval: int) -> Array:
    """Return places that cover a span of the mission's time up to the horizon, ends included."""
    if not len(ends := span_places(transfer, from_s, to_s)):
        return ends
    first, last = ends.tolist()
    inside = np.arange(np.ceil(first * per_interval), last * per_interval)
    inside /= per_interval
    return np.unique([first, *inside[(inside > first + 1e-6) & (inside < last - 1e-6)], last])


def instants(
    transfer: Transfer,
    paths: Array,
    deputies: Indices,
    places: Array,
    others: Indices | None = None,
    ripple: Ripple | None = None,
) -> Instants:
    """Return each deputy's state at its place, less any other's. Paths are (deputies, nodes, 6)."""
    grid = transfer.grid
    intervals, shares = split(transfer, places)
    # An RTN velocity leaves out the frame's roll about R, which the position's slope has.
    rolls = transfer.roll_rates_rad_s
    ends = []
    for node in (intervals, intervals + 1):
        states = paths[deputies, node]
        ends.append(
            _rolled(states if others is None else states - paths[others, node], rolls[node])
        )
    roll = rolls[intervals] + shares * (rolls[intervals + 1] - rolls[intervals])
    states = _rolled(interpolate(grid, intervals, shares, *ends), -roll)
    if ripple:
        subtracted = np.full_like(deputies, -1) if others is None else others
        states += ripple.at(np.column_stack([deputies, subtracted]), intervals, shares)
    chief = transfer.chief_eci
    return Instants(
        scene=transfer.scene,
        times_s=transfer.start_s + instant_times_s(grid, intervals, shares),
        deputies=deputies,
        others=others,
        states_rtn=states,
        chief_eci=interpolate(grid, intervals, shares, chief[intervals], chief[intervals + 1]),
    )


def local_minima(transfer: Transfer, places: Array, values: Array) -> tuple[Indices, Array]:
    """Return the row and the place of each local least value, of values (rows, places).

    Each is given twice: at its sample, and at the vertex of the parabola through its neighbours.
    An impulse puts a kink in the values, so a least value there has a parabola on each side too.
    """
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    row, at = np.nonzero((values < padded[:, :-2]) & (values <= padded[:, 2:]))
    if len(places) < 3:
        return row, np.tile(places[at], (2, 1))
    found = [places[at], _vertices(places, values, row, at, at - 1, at + 1)]
    times_s = instant_times_s(transfer.grid, *split(transfer, places))
    first, end = (np.searchsorted(times_s, times_s[at], side) for side in ("left", "right"))
    if (end - first > 1).any():
        before = _vertices(places, values, row, first - 1, first - 1, first)
        after = _vertices(places, values, row, end, end - 1, end)
        found += [np.where(end - first > 1, each, found[1]) for each in (before, after)]
    return row, np.array(found)


def _vertices(
    places: Array, values: Array, row: Indices, middle: Indices, low: Indices, high: Indices
) -> Array:
    """Return where the parabola through three samples is least, between two other samples."""
    three = np.clip(middle, 1, len(places) - 2) + np.array([[-1], [0], [1]])
    x = places[three]
    y = values[row, three]
    slopes = np.diff(y, axis=0) / np.diff(x, axis=0)
    bend = np.maximum(slopes[1] - slopes[0], 1e-300) / (x[2] - x[0])
    with np.errstate(over="ignore"):
        vertex = (x[0] + x[1]) / 2 - slopes[0] / (2 * bend)
    return np.asarray(np.clip(vertex, *places[np.clip([low, high], 0, len(places) - 1)]))


def _rolled(states: Array, roll_rad_s: Array) -> Array:
    states[:, 4] += roll_rad_s * states[:, 2]
    states[:, 5] -= roll_rad_s * states[:, 1]
    return states
