import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dynamics import Orbit, quaternions


def test_the_algebra_is_scipys():
    rng = np.random.default_rng(0)
    a, b = (Rotation.from_quat(rng.normal(size=(50, 4))) for _ in range(2))
    p, q, vectors = a.as_quat(), b.as_quat(), rng.normal(size=(50, 3))
    assert Rotation.from_quat(quaternions.product(p, q)).approx_equal(a * b).all()
    assert quaternions.rotate(p, vectors) == pytest.approx(a.apply(vectors))
    assert quaternions.from_turn(vectors) == pytest.approx(Rotation.from_rotvec(vectors).as_quat())
    assert quaternions.turn_between(p, -q) == pytest.approx((a.inv() * b).as_rotvec())


@pytest.mark.parametrize("end", [[0, 0, 0, 1], [1, 0, 0, 0], [0.6, -0.8, 0, 0]])
def test_no_turn_and_a_half_turn_do_not_depend_on_the_sign(end):
    start, end = np.array([0.0, 0, 0, 1]), np.array(end, dtype=float)
    turn = quaternions.turn_between(start, end)
    assert (turn == quaternions.turn_between(start, -end)).all()
    assert np.linalg.norm(turn) == pytest.approx(0 if end[3] else np.pi)


@pytest.mark.parametrize("i_deg", [0, 97, 180])
def test_the_nadir_frame_points_down_and_turns_at_its_rate(i_deg):
    states = Orbit(2e7, 0.6, i_deg, 30, 40, 50).eci_at([-0.5, 0, 0.5])
    frames, rates = quaternions.nadir_frame(states)
    ahead, _, down = Rotation.from_quat(frames[1]).as_matrix().T
    assert down == pytest.approx(-states[1, :3] / np.linalg.norm(states[1, :3]))
    assert ahead @ states[1, 3:] > 0
    assert quaternions.turn_between(frames[0], frames[2]) == pytest.approx(rates[1], abs=1e-10)
