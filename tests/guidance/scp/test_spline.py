import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from guidance.scp.spline import spline_slopes, spline_values


@pytest.mark.parametrize("count", [2, 4, 5, 40])
def test_it_is_scipys_spline_on_uneven_nodes(count):
    random = np.random.default_rng(count)
    nodes, values = random.uniform(0.1, 2, count).cumsum(), random.normal(size=(count, 6, 3))
    times = np.linspace(nodes[0], nodes[-1], 101)
    expected = CubicSpline(nodes, values)(times)
    assert spline_values(nodes, values, times) == pytest.approx(expected, abs=1e-11)  # rounding


@pytest.mark.parametrize("count", [3, 4, 50, 600])
def test_slopes_are_scipys(count):
    rng = np.random.default_rng(count)
    nodes, values = rng.uniform(0.5, 2, count).cumsum(), rng.normal(size=(count, 2, 3))
    expected = CubicSpline(nodes, values)(nodes, 1)
    assert spline_slopes(nodes, values) == pytest.approx(expected, abs=1e-12)  # rounding
