import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from dynamics.models.discretization import Grid
from guidance.scp.interpolation import hermite, interpolate


@pytest.mark.parametrize("edges_s", [[0, 70, 100], [0, 70, 70, 100]])
def test_states_between_nodes_are_on_hermites_cubic(edges_s):
    rng, grid = np.random.default_rng(0), Grid.of(np.array(edges_s, dtype=float), 1e-3)
    intervals = np.arange(len(edges_s) - 1)
    shares, (first, last) = rng.random(len(intervals)), rng.normal(size=(2, len(intervals), 6))
    last[grid.spans_s == 0, :3] = first[grid.spans_s == 0, :3]
    states, (early, late) = (
        interpolate(grid, intervals, shares, first, last),
        hermite(grid, intervals, shares),
    )
    for k, (span, share) in enumerate(zip(grid.spans_s, shares, strict=True)):
        expected = first[k] + share * (last[k] - first[k])
        if span:
            ends = np.array([first[k], last[k]])
            cubic = CubicHermiteSpline([0, span], ends[:, :3], ends[:, 3:])
            expected = np.concatenate([cubic(share * span), cubic(share * span, 1)])
        assert states[k] == pytest.approx(expected, abs=1e-12)  # rounding
        assert early[k] @ first[k] + late[k] @ last[k] == pytest.approx(expected, abs=1e-12)
