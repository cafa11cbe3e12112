"""SciPy's manual does not describe these attributes of DOP853, so their meaning is checked."""

import pytest

from dynamics.truth.tableau import MATRIX, NODES, WEIGHTS


def test_the_coefficients_meet_conditions_of_order_eight():
    assert MATRIX.sum(axis=1) == pytest.approx(NODES, abs=1e-13)  # rounding
    for power in range(8):
        assert WEIGHTS @ NODES**power == pytest.approx(1 / (power + 1), abs=1e-13)
    for power in range(7):
        expected = 1 / ((power + 1) * (power + 2))
        assert WEIGHTS @ MATRIX @ NODES**power == pytest.approx(expected, abs=1e-13)
