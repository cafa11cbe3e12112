import itertools

import numpy as np
import pytest

from assignment import AssignmentError, bottleneck, hungarian, lazy, linear_program


def random_costs(seed):
    rng = np.random.default_rng(seed)
    costs = rng.uniform(-1, 9, rng.integers(1, 7, 2)) * 10.0 ** rng.integers(-9, 9)
    forbidden = rng.random(costs.shape) < 0.3
    np.fill_diagonal(forbidden, False)
    return np.where(forbidden, np.inf, costs)


def every_choice(costs):
    wide = costs if costs.shape[0] <= costs.shape[1] else costs.T
    orders = itertools.permutations(range(wide.shape[1]), len(wide))
    return np.array([wide[range(len(wide)), order] for order in orders])


@pytest.mark.parametrize("solve", [hungarian, linear_program])
@pytest.mark.parametrize("seed", range(30))
def test_total_is_the_least_of_all_assignments(solve, seed):
    costs = random_costs(seed)
    result = solve(costs)
    taken = [(row, slot) for row, slot in enumerate(result.slots) if slot is not None]
    assert len({slot for _, slot in taken}) == len(taken) == min(costs.shape)
    assert sum(costs[pair] for pair in taken) == pytest.approx(result.total, rel=1e-12, abs=0)
    assert result.total == pytest.approx(every_choice(costs).sum(axis=1).min(), rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", range(15))
def test_bottleneck_has_the_least_largest_cost(seed):
    costs = random_costs(seed)
    assert costs[bottleneck(costs).pairs].max() == every_choice(costs).max(axis=1).min()


@pytest.mark.parametrize("shape", [(30, 30), (12, 40), (40, 12)])
@pytest.mark.parametrize("least_largest", [False, True])
def test_lazy_prices_few_pairs_and_finds_the_optimum(shape, least_largest):
    rng = np.random.default_rng(1)
    costs, priced = rng.uniform(1, 9, shape), []
    bounds = costs * rng.uniform(0.9, 1, shape)
    costs[rng.random(shape) < 0.1] = np.inf

    def exact(deputies, slots, _):
        priced.extend(zip(deputies, slots, strict=True))
        return costs[deputies, slots]

    result = lazy(bounds, exact, least_largest=least_largest)
    best = (bottleneck if least_largest else hungarian)(costs)
    assert result.lower_bound <= best.total <= result.total <= best.total * (1 + 1e-4)
    assert len(priced) == len(set(priced)) < costs.size / 4


@pytest.mark.parametrize("solve", [hungarian, linear_program, bottleneck])
@pytest.mark.parametrize(
    ("costs", "words"),
    [
        ([[1, 2], [np.inf, np.inf]], "deputy 1 can be paired with no slot"),
        ([[np.inf, 1], [np.inf, 2], [np.inf, 3]], "slot 0 can be paired with no deputy"),
        ([[1, np.inf, np.inf], [2, np.inf, np.inf], [1, 1, 1]], "deputy 0, deputy 1 .* slot 0"),
        ([[1, np.nan], [1, 2]], "deputy 0 to slot 1 is nan"),
        ([[1, 2], [-np.inf, 2]], "deputy 1 to slot 0 is -inf"),
        ([[1, 2], [3]], "one length"),
        ([], "shape"),
    ],
)
def test_errors_say_who(solve, costs, words):
    with pytest.raises(AssignmentError, match=words):
        solve(costs)


def test_linear_program_refuses_past_its_size_limit():
    with pytest.raises(AssignmentError, match="limit"):
        linear_program(np.zeros((1001, 1000)))
