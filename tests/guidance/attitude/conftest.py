import pytest

from guidance.attitude import Attitude, RigidBody, Slew


@pytest.fixture
def box():
    inertia = [[4.0, 0.3, -0.2], [0.3, 6.0, 0.5], [-0.2, 0.5, 7.2]]
    return RigidBody(inertia, max_torque_n_m=0.02)


@pytest.fixture
def to_earth(chief, box):
    return Slew(chief, box, initial=Attitude(), target=Attitude(frame="earth"), duration_s=150)
