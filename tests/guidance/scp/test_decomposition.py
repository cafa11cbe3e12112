import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from guidance.scp.decomposition import by_priority, together


@pytest.mark.parametrize("count", [5, 100, 200, 600])
def test_programs_are_the_linked_groups_that_hold_someone_wanted(count):
    rng = np.random.default_rng(count)
    links, wanted = rng.integers(300, size=(count, 2)), rng.random(300) < 0.2
    groups = connected_components(coo_array((np.ones(count), links.T), shape=(300, 300)), False)[1]
    rows, programs = together(wanted, links, np.zeros(300))
    assert sorted(rows) == np.flatnonzero(np.isin(groups, groups[wanted])).tolist()
    assert np.array_equal(programs, np.unique(groups[rows], return_inverse=True)[1])


@pytest.mark.parametrize("count", [0, 100, 600])
def test_each_deputy_moves_unless_an_earlier_neighbour_does(count):
    rng = np.random.default_rng(count)
    links, wanted = rng.integers(300, size=(count, 2)), rng.random(300) < 0.6
    links, queue = links[links[:, 0] != links[:, 1]], rng.permutation(300).astype(float)
    moves = np.isin(np.arange(300), by_priority(wanted, links, queue)[0])
    one, other = np.vstack([links, links[:, ::-1]]).T
    yields = np.isin(np.arange(300), one[moves[other] & (queue[other] < queue[one])])
    assert np.array_equal(moves, wanted & ~yields)
