"""What a campaign on a formation gives back."""

from dataclasses import dataclass, field

import numpy as np

from dynamics.errors import check_count, one_line
from guidance.records.figures import Status
from guidance.records.text import name_list
from guidance.results import Flight
from guidance.simulation.dispersion.runner import MAX_SAMPLES, sample_seed
from guidance.simulation.dispersion.sampler import NEES, RISK_TAKEN, VIOLATION, Sampler
from guidance.simulation.dispersion.settings import Dispersion
from guidance.simulation.dispersion.statistics import PERCENTS, Consistency, Share, Statistics
from guidance.simulation.noise import Noise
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

    A sample fails if it is not flown to its end. Its status is then the flight's own, "error" if it
    raised an exception, or "worker-lost" if its worker died at every attempt. Intervals of
    probability are Clopper and Pearson's, two-sided at 95%.

    Attributes:
        status: "complete"; "incomplete" if a sample failed; with no plan, the planner's status.
        seed: With its index, this fixes a sample.
        nominal: The flight with no errors. Its `problem.times_s` are the times of the moments.
        mean: Of the RTN states, (deputies, steps + 1, 6). None with too few samples.
        covariance: (deputies, steps + 1, 6, 6), dividing by N - 1 (Aliberti, equation 5.1).
        figures: An array by sample for `delta_v_m_s` and `propellant_kg` (totals), `miss_m` (the
            largest), `min_separation_m` (in continuous time) and `keep_out_violated` (1 or 0). NaN
            where there is none. `percentile(figure, percent)` interpolates among them.
        violations: `count`, `unknown`, `share`, and the interval `low` to `high` at `confidence`. A
            sample that failed before it broke the keep-out is unknown: `share` leaves it out, `low`
            takes it as clear, and `high` as a violation.
        unsafe: The same, for any safety limit.
        consistency: With a filter, its mean `nees`, and the bounds `low` and `high` at
            `confidence`.
        samples: The number of samples.
        statuses: Each sample's status.
        counts: The number of samples with each status.
        failures: The `index`, `status` and `message` of each failed sample.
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
