import numpy as np
import pytest
from scipy.spatial.distance import cdist

from guidance.neighbours import nearest_rows, pairs_within


@pytest.mark.parametrize("count", [1, 20, 60])
def test_few_and_many_points_give_what_all_distances_do(count):
    points, others = np.random.default_rng(count).normal(size=(2, count, 3))
    close = {(i, j) for i, j in np.argwhere(cdist(points, points) < 1).tolist() if i < j}
    assert set(map(tuple, pairs_within(points, 1).tolist())) == close
    assert nearest_rows(points, others).tolist() == cdist(points, others).argmin(axis=1).tolist()
