"""The chance constraint about one reference trajectory, and what to say if it cannot be met."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from dynamics.arrays import Array
from guidance.risk.chance_cuts import ChanceCuts
from guidance.risk.covariance import Covariance
from guidance.risk.encounters import Encounters
from guidance.risk.gaussian import tail
from guidance.risk.hazards import Hazard
from guidance.scp.instants import interpolate
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Breach, Rows
from guidance.uncertainty.prediction import percent


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceRows(Rows):
    cuts: ChanceCuts = field(default_factory=ChanceCuts.none)
    hazards: tuple[Hazard, ...]
    covariance: Covariance
    encounters: Encounters | None
    asked: float
    misses: int = 0
    """How many references so far kept the limits, but not the risk."""
    retries: int = 0
    """How many took so much less than the risk that they were solved again."""

    @property
    def risk(self) -> float:
        """The reference's. Being a sum, it may pass one."""
        return float(self.encounters.risks.sum()) if self.encounters else 0.0

    def risk_by(self, time_s: float) -> float:
        """Return the part that is taken by this time of the transfer. A failure's is at once."""
        if not (found := self.encounters):
            return 0.0
        transfer = self.covariance.transfer
        failures_s = transfer.grid.edges_s[found.cutoffs.min(axis=1)]
        return float(found.risks @ (np.minimum(found.times_s(transfer), failures_s) <= time_s))

    def worst_breach(self, reference: Iterate) -> Breach | None:
        if not (self.encounters and self.cuts.breaches_m.any() and self.encounters.betas.min() > 0):
            return None
        where, error = self.encounters.describe(self.hazards, self.covariance)
        fault = (
            f"the least risk is {percent(self.risk)}, over risk = {self.asked:g}; most comes from "
            f"{error}, and the worst is {where}"
        )
        remedy = f"lower {error}, or raise risk to {min(1.05 * self.risk, 1):.3g}"
        if is_certain := self._at_the_start(self.encounters) > self.asked:
            remedy = f"no plan changes the start, so move it, {remedy}"
        return Breach(float(self.cuts.breaches_m.max()), fault, remedy, is_certain)

    def is_threatened(
        self, reference: Iterate, deviations: Array, first: int, last: int, back_off_m: float | None
    ) -> bool:
        cuts = self.cuts.take((first <= self.cuts.intervals) & (self.cuts.intervals < last))
        padded = np.concatenate([deviations, 0 * deviations[:1]])
        ends = (padded[cuts.owners, cuts.intervals[:, None] - first + k] for k in (0, 1))
        apart = (each[:, 0] - each[:, 1] for each in ends)
        moved = interpolate(reference.transfer.grid, cuts.intervals, cuts.shares, *apart)
        least = np.minimum(cuts.back_offs_m, cuts.rooms_m) / 2
        return bool((cuts.rooms_m + (cuts.normals * moved).sum(axis=1) < least).any())

    def _at_the_start(self, found: Encounters) -> float:
        """Return a lower bound on the chance that a limit is broken at time zero.

        In whitened axes, a forbidden sphere holds a ball of its radius over the largest sigma.
        """
        least = 0.0
        for row in np.flatnonzero(found.places == 0):
            one, hazard = found.take(np.array([row])), self.hazards[found.hazards[row]]
            cone = hazard.at(one.strands, one.places)[2]
            if cone.offsets is None or cone.matrices is None:
                continue
            if not hazard.forbids:
                least = max(least, float(tail(one.betas)[0]))
                continue
            loads = self.covariance.loads(one.owners, one.cutoffs, one.places, cone.matrices)
            variances, axes = np.linalg.eigh(self.covariance.of(loads)[0])
            if variances[0] > 1e-9 * variances[-1]:
                apart = ((cone.offsets[0] @ axes) ** 2 / variances).sum()
                least = max(
                    least,
                    float(scipy.special.chndtr(cone.values[0] ** 2 / variances[-1], 3, apart)),
                )
        return least
