import numpy as np
import pytest
from scipy.stats import multivariate_normal

from guidance.risk.gaussian import design_points, joint_tail, tail


@pytest.mark.parametrize(("a", "b", "rho"), [(1, 2, 0.5), (-1, 0.5, -0.7), (0, 3, 0.9), (2, 2, 0)])
def test_the_joint_tail_is_the_bivariate_normals(a, b, rho):
    expected = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([-a, -b])
    # SciPy's own tolerance is looser than Owen's T.
    assert joint_tail(*np.array([[a], [b], [rho]], float)) == pytest.approx(expected, abs=1e-6)


def test_equal_events_are_one():
    assert joint_tail(*np.array([[3.0], [3.0], [1.0]]))[0] == pytest.approx(tail(3.0), rel=1e-5)


@pytest.mark.parametrize(
    ("centre", "is_outside"), [([9, 2], True), ([0, 1], False), ([0, 0], False)]
)
def test_the_design_point_is_the_likeliest_on_the_circle(centre, is_outside):
    covariance, turn = np.diag([4, 0.25]), np.linspace(0, 2 * np.pi, 100_001)
    circle = 3 * np.column_stack([np.cos(turn), np.sin(turn)])

    def distances(points):
        return ((points - centre) ** 2 / np.diag(covariance)).sum(axis=1)

    found = design_points(np.array([centre], float), covariance[None], np.array([3.0]), is_outside)
    # The circle's points are 0.2 mm apart.
    assert distances(3 * found[0]) == pytest.approx(distances(circle).min(), rel=1e-4)
