from dataclasses import replace

import pytest

from dynamics import Environment
from examples import tether_cross_track, tether_radial


@pytest.fixture
def radial():
    """Aliberti's 11-mass array, under all the forces of the thesis."""
    return tether_radial.ARRAY


@pytest.fixture
def cross():
    """Aliberti's two-mass cross-track array."""
    return tether_cross_track.ARRAY


@pytest.fixture
def ideal():
    """Move an array to a circular orbit under point-mass gravity, where theory is exact."""

    def moved(array, **changes):
        orbit, environment = replace(array.orbit, e=0), Environment(gravity="point-mass")
        return replace(array, orbit=orbit, environment=environment, **changes)

    return moved
