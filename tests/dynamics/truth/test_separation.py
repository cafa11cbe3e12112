import numpy as np
import pytest

from dynamics.truth import separation


@pytest.mark.parametrize("most_spheres", [1, 70, 100_000])
@pytest.mark.parametrize("seed", range(4))
def test_bodies_on_straight_lines_pass_as_geometry_says(monkeypatch, most_spheres, seed):
    monkeypatch.setattr(separation, "_MOST_SPHERES", most_spheres)
    rng, times = np.random.default_rng(seed), np.linspace(0, 100, 12)
    places, speeds = rng.normal(size=(2, 20, 3)) * [[[100]], [[2]]]
    states = np.dstack([places + times[:, None, None] * speeds, np.tile(speeds, (12, 1, 1))])
    one, other = np.triu_indices(20, 1)
    gaps, rates = places[one] - places[other], speeds[one] - speeds[other]
    when = np.clip(-np.vecdot(gaps, rates) / np.vecdot(rates, rates), 0, 100)
    distances = np.linalg.norm(gaps + when[:, None] * rates, axis=1)
    best = distances.argmin()
    distance, time_s, *pair = separation.closest_approach(times, states)
    assert pair == [one[best], other[best]]
    assert distance == pytest.approx(distances[best], abs=1e-9)  # rounding
    assert time_s == pytest.approx(when[best], abs=1e-4)  # the distance is flat there
