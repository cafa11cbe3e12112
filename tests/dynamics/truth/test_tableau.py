from scipy.integrate import DOP853

from dynamics.truth.tableau import MATRIX, NODES, WEIGHTS


def test_the_coefficients_are_scipys():
    for ours, theirs in [(MATRIX, DOP853.A), (WEIGHTS, DOP853.B), (NODES, DOP853.C)]:
        assert ours.tolist() == theirs.tolist()
