import numpy as np
import pytest
from scipy.optimize import linprog

from guidance.duality.knapsack import fill


@pytest.mark.parametrize("seed", range(40))
def test_fill_is_the_linear_programs_optimum_and_dual(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([1, 5, 40, 400]))
    gains = rng.lognormal(size=count).round(1 + seed % 2 * 8) - 0.2  # with ties, and some below 0
    limits = rng.choice([0.0, 0.3, 1.0, np.inf], count, p=[0.1, 0.5, 0.39, 0.01])
    work = 1.2 * rng.random() * (np.maximum(gains, 0) @ np.minimum(limits, 2)) + 0.01
    best = linprog(np.ones(count), [-gains], [-work], bounds=[(0, each) for each in limits])
    total, last_gain = fill(gains, limits, work)
    if best.status == 2:
        assert total == np.inf
    else:
        assert total == pytest.approx(best.fun, rel=1e-9)  # HiGHS ends on a vertex
        assert 1 / last_gain == pytest.approx(-best.ineqlin.marginals[0], rel=1e-9)


def test_no_work_costs_nothing():
    assert fill(np.ones(3), np.ones(3), 0.0)[0] == fill(np.ones(0), np.ones(0), -1.0)[0] == 0
