import numpy as np
import pytest
from scipy.stats import binom

from guidance.simulation.dispersion.statistics import Sample, Share, Tally


def tallied(states):
    tally = Tally(len(states))
    for index, each in enumerate(states):
        tally.add(Sample("error" if each is None else "ok", "why", {"index": index}, each))
    return tally.statistics()


def test_moments_match_two_passes_for_a_millimetre_at_a_thousand_kilometres():
    states = 1e6 + 1e-3 * np.random.default_rng(0).standard_normal((200, 2, 3))
    result = tallied([None, *states[:50], None, *states[50:]])
    # A state rounds at 1e-10 m; summing squares instead would be off by 1e-4 m^2.
    np.testing.assert_allclose(result.mean, states.mean(axis=0), rtol=0, atol=1e-8)
    for body in range(2):
        np.testing.assert_allclose(result.covariance[body], np.cov(states[:, body].T), atol=1e-12)
    assert [each.index for each in result.failures] == [0, 51]
    assert result.counts == {"ok": 200, "error": 2}
    assert result.percentile("index", 50) == 100.5


def test_too_few_samples_have_no_moments():
    assert tallied([None]).mean is None
    assert tallied([np.ones(2)]).covariance is None


@pytest.mark.parametrize(("count", "total"), [(1, 10), (7, 500), (499, 500)])
def test_each_end_of_the_interval_leaves_two_and_a_half_percent(count, total):
    share = Share.of(1.0 * (np.arange(total) < count))
    assert share.share == count / total
    assert binom.sf(count - 1, total, share.low) == pytest.approx(0.025)
    assert binom.cdf(count, total, share.high) == pytest.approx(0.025)


def test_no_event_still_has_an_upper_bound():
    share = Share.of(np.zeros(1000))
    assert (share.low, share.high) == (0, pytest.approx(1 - 0.025 ** (1 / 1000)))


def test_unknown_samples_widen_the_interval_both_ways():
    share = Share.of(np.array([1, 1, 0, 0, 0, 0, 0, 0, np.nan, np.nan]))
    assert (share.count, share.unknown, share.share) == (2, 2, 0.25)
    assert share.low == Share.of(1.0 * (np.arange(10) < 2)).low
    assert share.high == Share.of(1.0 * (np.arange(10) < 4)).high
