"""What a sample of any kind gives back, and what many of them add up to."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtri

from dynamics.arrays import Array
from dynamics.errors import check_choice, check_number

PERCENTS = (0, 1, 5, 50, 95, 99, 100)
CONFIDENCE = 0.95


class Sample(NamedTuple):
    """A sample without `states`, which are shaped (..., width), has failed."""

    status: str
    message: str
    figures: Mapping[str, float]
    states: Array | None


@dataclass(frozen=True)
class Failure:
    index: int
    status: str
    message: str


@dataclass(frozen=True)
class Share:
    """How many samples showed an event, and an interval for its probability.

    `unknown` samples failed before they could show it. `share` leaves them out; the interval
    holds whichever way they would have gone.
    """

    count: int
    unknown: int
    share: float | None
    low: float
    high: float
    confidence: float

    @classmethod
    def of(cls, events: Array, confidence: float = CONFIDENCE) -> "Share":
        """Count events given as 1, 0, or NaN for unknown."""
        total = len(events)
        count = int((events == 1).sum())
        unknown = int(np.isnan(events).sum())
        # Clopper and Pearson's exact two-sided interval, as quantiles of the beta distribution.
        tail = (1 - confidence) / 2
        most = count + unknown
        low = betaincinv(count, total - count + 1, tail) if count else 0.0
        high = betaincinv(most + 1, total - most, 1 - tail) if most < total else 1.0
        share = count / (total - unknown) if total > unknown else None
        return cls(count, unknown, share, float(low), float(high), confidence)


@dataclass(frozen=True)
class Consistency:
    """A filter's mean normalized error squared (NEES), and where it should lie.

    The bounds are those of a chi-square mean over independent estimates of six states, at one
    instant. A mean over the flight as well can only spread less.
    """

    nees: float
    low: float
    high: float
    confidence: float

    @classmethod
    def of(cls, nees: Array, deputies: int, confidence: float = CONFIDENCE) -> "Consistency":
        """`nees` has each sample's mean."""
        count = len(nees) * deputies
        tail = (1 - confidence) / 2
        low, high = chdtri(6 * count, [1 - tail, tail]) / count
        return cls(float(nees.mean()), float(low), float(high), confidence)

    def describe(self) -> str:
        side = "above" if self.nees > self.high else "below" if self.nees < self.low else "within"
        bounds = f"{self.low:.3g} to {self.high:.3g}"
        return f"{self.nees:.3g}, {side} its {self.confidence:.0%} chi-square bounds of {bounds}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Statistics:
    """Every sample is in `statuses`. Those that are not in `failures` make up the moments."""

    statuses: tuple[str, ...] = field(repr=False)
    failures: tuple[Failure, ...] = field(repr=False)
    figures: Mapping[str, Array] = field(repr=False)
    """By name, a value for each sample: NaN where it has none."""
    mean: Array | None = field(repr=False)
    covariance: Array | None = field(repr=False)
    """None with fewer than two samples."""

    @property
    def samples(self) -> int:
        return len(self.statuses)

    @property
    def counts(self) -> dict[str, int]:
        """The number of samples with each status, commonest first."""
        return dict(Counter(self.statuses).most_common())

    def percentile(self, figure: str, percent: float) -> float | None:
        """Interpolate linearly among the samples that have the figure. None if none has."""
        values = self.figures[check_choice("figure", figure, self.figures)]
        percent = check_number("percent", percent, 0, 100)
        values = values[~np.isnan(values)]
        return float(np.percentile(values, percent)) if len(values) else None


class Tally:
    """Adds up samples, which must come in the order of their indices for the bits to repeat."""

    def __init__(self, samples: int) -> None:
        self.statuses: list[str] = []
        self._failures: list[Failure] = []
        self._figures = defaultdict[str, Array](lambda: np.full(samples, np.nan))
        self._mean: Array = np.empty(0)
        self._scatter: Array = np.empty(0)

    def add(self, sample: Sample) -> None:
        index = len(self.statuses)
        self.statuses.append(sample.status)
        for name, value in sample.figures.items():
            self._figures[name][index] = value
        if sample.states is None:
            self._failures.append(Failure(index, sample.status, sample.message))
        else:
            self._update_moments(sample.states)

    def _update_moments(self, states: Array) -> None:
        # Aliberti, equation 5.1, by Welford's update: no sample is kept, and millimetres of
        # spread are not lost against kilometres of mean.
        count = len(self.statuses) - len(self._failures)
        if count == 1:
            self._mean = np.zeros(states.shape)
            self._scatter = _outer(np.zeros(states.shape))
        offset = states - self._mean
        self._mean += offset / count
        self._scatter += _outer(offset * np.sqrt((count - 1) / count))

    def statistics(self) -> Statistics:
        count = len(self.statuses) - len(self._failures)
        return Statistics(
            statuses=tuple(self.statuses),
            failures=tuple(self._failures),
            figures=dict(self._figures),
            mean=self._mean if count else None,
            covariance=self._scatter / (count - 1) if count > 1 else None,
        )


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]
