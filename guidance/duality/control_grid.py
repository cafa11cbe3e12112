"""What thrust can do to the final state: on a problem's steps, or at any time."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from dynamics.arrays import Array, Indices, lengths
from dynamics.models.discretization import Response
from dynamics.spacecraft import Fleet
from guidance.scp.linearization import Linearization, Terminal
from guidance.scp.ocp import Ocp
from guidance.scp.transfer import Transfer

_SAMPLE_RAD, _FEWEST_SAMPLES = 0.025, 100
# A path leaves its chord by at most angle^2 |p''| / 8, and |p''| is at most about 4 |p|.
_BULGE = 0.5


@dataclass(frozen=True, eq=False)
class ControlGrid:
    """The burns that may be made: each has a gain G in `linearization`, and a bound on its size."""

    problem: Ocp
    linearization: Linearization

    def bounds_m_s(self, deputies: Indices, spent_m_s: Array | float = np.inf) -> Array:
        """Return bounds (deputies, burns) that hold for any plan which spends no more than this."""
        return self.problem.outer_bounds(deputies, spent_m_s)


@dataclass(frozen=True, eq=False)
class ContinuousControlGrid(ControlGrid):
    """Thrust at any time, relaxed to an impulse at each of many samples.

    The primer vector's size is convex along a chord, so the trapezoid rule overestimates what
    thrust between two samples can do. Each sample may therefore spend its weight in that rule.
    """

    times_s: Array
    weights_s: Array

    @classmethod
    def of(cls, stepped: ControlGrid, spans_s: Array) -> "ContinuousControlGrid":
        """`spans_s` (spans, 2) are the stretches in which thrust is allowed."""
        problem, linear = stepped.problem, stepped.linearization
        pieces, spacing_s = sample_times_s(problem, spans_s)
        weights = [np.convolve(np.diff(each), [0.5, 0.5]) for each in pieces]
        times = np.concatenate(pieces)
        # A spline through fewer than four nodes is no cubic, and errs as a chord would.
        coarsest_s = spacing_s if problem.arrival_node >= 3 else problem.grid.nodes_s[1]
        growth = chord_growth(problem, coarsest_s)
        gains = {id(each): growth * gain_spline(problem, each)(times) for each in linear.responses}
        firsts = np.unique(linear.kinds, return_index=True)[1].tolist()
        terminals = tuple(
            Terminal.of(
                gains[id(each)],
                problem.fleet.axes[row],
                problem.to_metres,
                problem.steers_weakly(row),
            )
            for each, row in zip(linear.responses, firsts, strict=True)
        )
        return cls(problem, replace(linear, terminals=terminals), times, np.concatenate(weights))

    def bounds_m_s(self, deputies: Indices, spent_m_s: Array | float = np.inf) -> Array:
        problem = self.problem
        mass = problem.least_mass_kg(deputies, self._burning_s, spent_m_s)
        has_fuel = problem.budgets_m_s[deputies, None] > 0
        return np.where(
            has_fuel, problem.fleet.max_thrust_n[deputies, None] * self.weights_s / mass, 0
        )

    @cached_property
    def _burning_s(self) -> Array:
        return np.asarray(np.cumsum(self.weights_s) + self.weights_s.max())


def sample_times_s(transfer: Transfer, spans_s: Array) -> tuple[list[Array], float]:
    """Return times across each span at which to look at the primer vector, and their spacing."""
    rate = transfer.model.chief.perigee_rate_rad_s
    spacing_s = min(_SAMPLE_RAD / (rate or 1e-300), np.diff(spans_s).sum() / _FEWEST_SAMPLES)
    return [np.linspace(a, b, math.ceil((b - a) / spacing_s) + 1) for a, b in spans_s], spacing_s


def chord_growth(transfer: Transfer, length_s: float) -> float:
    """Return how many times larger any primer vector can be than on a chord of this length.

    It is for a search over y. Once y is known, `primer_envelope` measures the same thing.
    """
    return 1 + _BULGE * (transfer.model.chief.perigee_rate_rad_s * length_s) ** 2


def gain_spline(transfer: Transfer, response: Response) -> "scipy.interpolate.CubicSpline":
    """Return G(t), the final state per m/s of an impulse at any time, shaped (times, 6, 3)."""
    nodes, first = np.unique(transfer.grid.nodes_s[: transfer.arrival_node + 1], return_index=True)
    gains = response.transition[transfer.arrival_node] @ response.impulse_inputs[first]
    return scipy.interpolate.CubicSpline(nodes, gains)


def thruster_sizes(fleet: Fleet, deputy: int, primer: Array) -> Array:
    """Return the size of a primer vector (..., 3) for each of a deputy's 1 or 3 thrusters."""
    usable = primer * fleet.axes[deputy]
    return np.abs(usable) if fleet.per_axis[deputy] else lengths(usable)[..., None]


def primer_sizes(fleet: Fleet, deputy: int, gains: Array, duals: Array) -> Array:
    """Return |G[k]' y| for each row y of `duals`, (duals, burns * thrusters)."""
    primer = duals @ gains[:, :, :3].transpose(1, 0, 2).reshape(6, -1)
    return thruster_sizes(fleet, deputy, primer.reshape(len(duals), -1, 3)).reshape(len(duals), -1)


def primer_envelope(fleet: Fleet, deputy: int, primer: Array) -> Array:
    """Bound a known primer vector between samples.

    `primer` (3, cells, 3) is p at the start, the middle and the end of short cells, in each of
    which it is smooth. The result (2, cells, thrusters) is a size at both ends, and each thruster's
    |p| stays under the line between them. That is because a size is convex along a chord, and a
    short arc leaves its chord farthest in the middle.
    """
    early, middle, late = primer
    bulges = thruster_sizes(fleet, deputy, middle - (early + late) / 2)
    return np.asarray(thruster_sizes(fleet, deputy, primer[::2]) + bulges)
