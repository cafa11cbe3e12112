"""The planner's search for passes and the truth's closest approach, against dense sampling."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from dynamics.truth.separation import closest_approach, pair_extremes
from guidance.constraints.separation import close_approaches
from guidance.constraints.separation.close_approaches import find_close_approaches

COUNT, TIMES = 14, np.linspace(0, 6, 13)


@pytest.fixture(params=range(4))
def swarm(request):
    """Return states (times, bodies, 6), their cubics, and each pair's densely sampled distance."""
    rng = np.random.default_rng(request.param)
    swing = rng.normal(size=(COUNT, 3)) * np.exp(1j * rng.uniform(0, 7, (COUNT, 3)))
    turning = swing * np.exp(1j * TIMES)[:, None, None]
    # Far from the origin and fast, as bodies in orbit are.
    positions = turning.real + rng.normal(size=(COUNT, 3)) + 1e3 * TIMES[:, None, None]
    velocities = 1e3 - turning.imag
    cubic = CubicHermiteSpline(TIMES, positions, velocities)
    dense = cubic(np.linspace(0, 6, 6001))
    distances = np.linalg.norm(dense[:, :, None] - dense[:, None], axis=3)
    return np.concatenate([positions, velocities], axis=2), cubic, distances


def test_truth_finds_the_closest_pair(swarm):
    states, cubic, distances = swarm
    least, time_s, first, second = closest_approach(TIMES, states)
    sampled = (distances + 1e9 * np.eye(COUNT)).min()
    assert sampled - 1e-4 < least <= sampled + 1e-9  # sampling can only overestimate
    assert np.linalg.norm(cubic(time_s)[first] - cubic(time_s)[second]) == pytest.approx(least)


def test_truth_finds_each_pairs_extremes(swarm):
    states, _, distances = swarm
    pairs = np.column_stack(np.triu_indices(COUNT, 1))
    own = distances[:, pairs[:, 0], pairs[:, 1]]
    assert pair_extremes(TIMES, states, pairs)[:, 0] == pytest.approx(own.min(axis=0), abs=1e-4)
    greatest = pair_extremes(TIMES, states, pairs, greatest=True)[:, 0]
    assert greatest == pytest.approx(own.max(axis=0), abs=1e-4)


@pytest.mark.parametrize("boxes_per_task", [1, 60, 20_000])
def test_planner_finds_every_local_minimum_within_reach(swarm, monkeypatch, boxes_per_task):
    monkeypatch.setattr(close_approaches, "_BOXES_PER_TASK", boxes_per_task)
    states, _, distances = swarm
    paths, windows = np.ascontiguousarray(states.swapaxes(0, 1)), np.tile([0, 12], (COUNT, 1))
    kinds, reach = np.zeros(COUNT, dtype=np.int64), 1.5
    found = find_close_approaches(
        TIMES, paths, kinds, np.arange(COUNT), windows, np.full(COUNT, reach), 0, np.arange(COUNT)
    )
    padded = np.pad(distances, [(1, 1), (0, 0), (0, 0)], constant_values=np.inf)
    is_least = (distances < padded[:-2]) & (distances < padded[2:]) & (distances < reach)
    expected = sorted((i, j, k / 1000) for k, i, j in np.argwhere(is_least) if i < j)
    assert len(expected) > 10
    passes = sorted((i, j, (interval + share) / 2) for i, j, interval, share in found)
    assert np.array(passes) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("every", [1, 3, 20])
def test_planner_finds_in_a_crowd_the_pairs_that_the_truth_does(every):
    """Enough bodies for the grid, two of them far larger than its cells. Only some are sought."""
    rng, count, reach, times = np.random.default_rng(every), 150, 0.6, TIMES[:5]
    swing = rng.normal(size=(count, 3)) * np.exp(1j * rng.uniform(0, 7, (count, 3)))
    swing[[3, 4]] *= 30
    turning = swing * np.exp(1j * times)[:, None, None]
    states = np.concatenate([turning.real + rng.normal(size=(count, 3)), -turning.imag], axis=2)
    paths, windows = np.ascontiguousarray(states.swapaxes(0, 1)), np.tile([0, 4], (count, 1))
    everyone, reaches = np.arange(count), np.full(count, reach)
    found = find_close_approaches(
        times, paths, 0 * everyone, everyone, windows, reaches, 0, everyone[::every].copy()
    )
    pairs = np.column_stack(np.triu_indices(count, 1))
    pairs = pairs[(pairs % every == 0).any(axis=1)]
    expected = pairs[pair_extremes(times, states, pairs)[:, 0] < reach]
    assert len(expected) > 30
    assert np.unique(found[:, :2], axis=0).tolist() == expected.tolist()
    assert len(np.unique(found, axis=0)) == len(found)
