"""What a campaign on a formation gives back."""

from dataclasses import dataclass, field

import numpy as np

from dynamics.errors import check_count, one_line
from guidance.results import Flight
from guidance.simulation.dispersion.runner import MAX_SAMPLES, sample_seed
from guidance.simulation.dispersion.sampler import NEES, RISK_TAKEN, VIOLATION, Sampler
from guidance.simulation.dispersion.settings import Dispersion
from guidance.simulation.dispersion.statistics import PERCENTS, Consistency, Share, Statistics
from guidance.simulation.noise import Noise
from guidance.statuses import Status
from guidance.summary import name_list
from guidance.uncertainty.prediction import Prediction

_LABELS = {
    "delta_v_m_s": "delta-v m/s",
    "propellant_kg": "propellant kg",
    "miss_m": "largest miss m",
    "min_separation_m": "closest approach m",
}
_MOST_FAILURES = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Campaign(Statistics):
    """Statistics of dispersed flights.

    `mean` is of the RTN states, shaped (deputies, steps + 1, 6) on `nominal.problem.times_s`, and
    `covariance` is (deputies, steps + 1, 6, 6).
    """

    seed: int
    nominal: Flight = field(repr=False)
    """The flight with no errors."""
    _sampler: Sampler = field(repr=False)

    @property
    def status(self) -> str:
        """Whether every sample was flown to its end, or else why none could be flown."""
        if not self.samples:
            return self.nominal.status
        return "incomplete" if self.failures else "complete"

    @property
    def message(self) -> str:
        if not self.samples:
            return self.nominal.message
        if not self.failures:
            return ""
        who = name_list([str(each.index) for each in self.failures])
        return f"{len(self.failures)} of {self.samples} samples were not flown to the end: {who}"

    @property
    def dispersion(self) -> Dispersion:
        return self._sampler.dispersion

    @property
    def noise(self) -> Noise:
        return self._sampler.noise

    @property
    def violations(self) -> Share:
        """The samples that broke `keep_out_m`, or entered an obstacle, at any time."""
        return Share.of(self.figures[VIOLATION])

    @property
    def unsafe(self) -> Share:
        """The samples that broke any safety limit: the share that `risk` bounds."""
        events = (np.array(self.statuses) == Status.UNSAFE) | (self.figures[VIOLATION] == 1)
        return Share.of(np.where(events, 1.0, self.figures[VIOLATION]))

    @property
    def prediction(self) -> Prediction | None:
        """The plan's, under the sampled errors; or the mean risk that a controller took."""
        taken = self.figures.get(RISK_TAKEN, np.empty(0))
        taken = taken[np.isfinite(taken)]
        return Prediction(risk=float(taken.mean())) if len(taken) else self.nominal.prediction

    @property
    def consistency(self) -> Consistency | None:
        """Whether the navigator's errors were as large as its covariance said, if it had one."""
        nees = self.figures.get(NEES, np.empty(0))
        nees = nees[np.isfinite(nees)]
        return Consistency.of(nees, self.nominal.problem.deputy_count) if len(nees) else None

    def replay(self, index: int) -> Flight:
        """Fly one sample again, here, and return its whole flight. An error in it is raised."""
        index = check_count("index", index, 0, MAX_SAMPLES - 1)
        return self._sampler.flight(sample_seed(self.seed, index))

    def expectation_rows(self) -> list[tuple[str, str]]:
        """Return the measured risk beside the predicted, and the filter's consistency, as text."""
        rows = [("measured risk", _told(self.unsafe))] if self.samples else []
        if self.prediction:
            rows += self.prediction.rows(self.nominal.problem.risk, is_ok=False)
        if self.consistency:
            rows.append(("navigation NEES", self.consistency.describe()))
        return rows

    def __str__(self) -> str:
        rows = [
            ("status", ": ".join(filter(None, [self.status, self.message]))),
            ("method", self.nominal.method),
        ]
        if self.samples:
            counts = ", ".join(f"{count} {status}" for status, count in self.counts.items())
            rows.append(("samples", f"{self.samples} with seed {self.seed}: {counts}"))
            rows.append(("keep-out violations", _told(self.violations)))
            rows += self.expectation_rows()
            for each in self.failures[:_MOST_FAILURES]:
                rows.append((f"sample {each.index}", f"{each.status}: {each.message}"))
            rows += [("", ""), *self._percentile_rows()]
        return "\n".join(f"{label:<20} {one_line(value)}".rstrip() for label, value in rows)

    def _percentile_rows(self) -> list[tuple[str, str]]:
        heads = ["nominal", *({0: "least", 100: "most"}.get(p, f"{p}%") for p in PERCENTS)]
        rows = [("", " ".join(f"{head:>9}" for head in heads))]
        for name, label in _LABELS.items():
            values = [getattr(self.nominal, name), *(self.percentile(name, p) for p in PERCENTS)]
            cells = ("-" if value is None else f"{value:.4g}" for value in values)
            rows.append((label, " ".join(f"{cell:>9}" for cell in cells)))
        return rows


def _told(share: Share) -> str:
    seen = str(share.count) + ("" if share.share is None else f" ({100 * share.share:.3g}%)")
    unknown = f", {share.unknown} unknown" if share.unknown else ""
    interval = f"{100 * share.low:.3g}% to {100 * share.high:.3g}%"
    return f"{seen}{unknown}; {interval} with {share.confidence:.0%} confidence"
