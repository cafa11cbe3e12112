"""The primer vector, and the bound that it puts on the delta-v of impulses at any time.

With G(t) the effect of an impulse on the final state, any six numbers y give a primer vector
p(t) = G(t)'y. Burns that make the change d have y'd = sum p(t)'dv, so they cost at least
y'd / max |p|. A plan is optimal if |p| <= 1 throughout and each burn points along p where |p| = 1.

For "per-axis" thrusters that holds for each component. |p| exceeds 1 where a coast window or a
largest burn costs fuel, and burns that dodge need not follow p.

The bound holds for impulses at any time outside the coast windows, and so for continuous thrust. It
is taken in the model linearized about the chief, with the plan's nonlinear correction. Without
`assign` it counts a largest burn and its gap, and then holds only for impulses within them. With
`assign` it holds for every assignment.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.duality.control_grid import primer_envelope
from guidance.planners.impulsive.gains import ImpulseGains
from guidance.planners.impulsive.timeline import Timeline
from guidance.scp.transfer import Transfer

_CELLS_PER_CANDIDATE = 4


@dataclass(frozen=True)
class BurnLimits:
    max_impulse_m_s: float = np.inf
    gap_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Certifier:
    """Judges duals between the candidate times of `transfer` too, in cells a few to a candidate."""

    timeline: Timeline
    gains: ImpulseGains

    @property
    def transfer(self) -> Transfer:
        return self.gains.iterate.transfer

    def bounds(
        self, changes: Array, duals: Sequence[Array], limits: BurnLimits
    ) -> tuple[Array, Array]:
        """Return each deputy's best bound for making its change, and the y that gives it."""
        bounds = np.zeros(len(changes))
        best = np.zeros_like(changes)
        for row in np.flatnonzero(changes.any(axis=1) & self.transfer.has_goal).tolist():
            for dual in duals:
                y = dual[row]
                peaks = self._peaks(row, dual[row])
                if not peaks.max() > 0:
                    continue
                tried = [(y @ changes[row] / peaks.max(), y / peaks.max())]
                if np.isfinite(limits.max_impulse_m_s):
                    tried.append((y @ changes[row] - self._excess_m_s(peaks, limits), y))
                for bound, scaled in tried:
                    if bound > bounds[row]:
                        bounds[row], best[row] = bound, scaled
        return bounds, best

    def grid_loss(self) -> float:
        """Return the greatest share of any transfer's delta-v that free times could save.

        An impulse between two candidates does what shares of it at both do, but for a remainder.
        The least-squares transfer that makes up the remainder bounds its cost.
        """
        step = _CELLS_PER_CANDIDATE
        losses = [0.0]
        linear = self.gains.iterate.linearization
        times = self._times_s
        count = int(self.transfer.open_steps.sum())
        thrusters = 3 if self.transfer.fleet.per_axis.any() else 1
        for span in range(len(self.timeline.spans_s)):
            own = np.flatnonzero(self.timeline.span_of(times) == span)
            early, middle, late = own[:-1:step], own[step // 2 :: step], own[step::step]
            share = ((times[middle] - times[early]) / (times[late] - times[early]))[:, None, None]
            for row in np.unique(linear.kinds, return_index=True)[1].tolist():
                gains = self._sampled_gains(row)[::2]
                terminal = linear.terminals[linear.kinds[row]]
                remainder = gains[middle] - (1 - share) * gains[early] - share * gains[late]
                size = np.linalg.norm(terminal.whiten @ remainder, 2, axis=(1, 2)).max()
                losses.append(float(size * np.sqrt(count * thrusters)))
        return max(losses)

    @cached_property
    def _times_s(self) -> Array:
        return self.timeline.candidates_s(_CELLS_PER_CANDIDATE)

    @cached_property
    def _samples(self) -> tuple[Array, Indices]:
        """The gains at each edge of a cell, with those at the middles between them."""
        halves = np.arange(2 * len(self._times_s) - 1) / 2
        return self.gains.for_everyone(np.interp(halves, halves[::2], self._times_s))

    def _sampled_gains(self, deputy: int) -> Array:
        gains, places = self._samples
        return np.asarray(gains[places[deputy]])

    @cached_property
    def _is_open(self) -> Mask:
        """Whether each cell allows burns, or is a coast window."""
        return np.asarray(np.diff(self.timeline.span_of(self._times_s)) == 0)

    def _peaks(self, deputy: int, dual: Array) -> Array:
        """Return the most that each thruster's |p| reaches in each cell, (cells, thrusters)."""
        primer = dual @ self._sampled_gains(deputy)
        cells = np.array([primer[:-1:2], primer[1::2], primer[2::2]])
        peaks = primer_envelope(self.transfer.fleet, deputy, cells).max(axis=0)
        return np.asarray(peaks * self._is_open[:, None])

    def _excess_m_s(self, peaks: Array, limits: BurnLimits) -> float:
        """Return the most that sum (p'dv - |dv|) can be, for limited burns a gap apart."""
        times = self._times_s
        excess = np.maximum(peaks - 1, 0).sum(axis=1)
        cells = np.flatnonzero(excess)
        starts, ends = times[cells], times[cells + 1]
        worth = excess[cells] * ((ends - starts) // limits.gap_s + 1)
        # Weighted interval scheduling: how many cells before each can also hold a burn.
        before = np.minimum(
            np.searchsorted(starts, ends - limits.gap_s, "right"), np.arange(len(cells))
        )
        most = [0.0]
        for value, earlier in zip(worth.tolist(), before.tolist(), strict=True):
            most.append(max(most[-1], most[earlier] + value))
        return most[-1] * limits.max_impulse_m_s
