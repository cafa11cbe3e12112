import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from guidance.scp.decomposition import together


@pytest.mark.parametrize("count", [5, 100, 200, 600])
def test_programs_are_the_linked_groups_that_hold_someone_wanted(count):
    rng = np.random.default_rng(count)
    links, wanted = rng.integers(300, size=(count, 2)), rng.random(300) < 0.2
    groups = connected_components(coo_array((np.ones(count), links.T), shape=(300, 300)), False)[1]
    rows, programs = together(wanted, links, np.zeros(300))
    assert sorted(rows) == np.flatnonzero(np.isin(groups, groups[wanted])).tolist()
    assert np.array_equal(programs, np.unique(groups[rows], return_inverse=True)[1])
