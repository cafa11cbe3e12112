import numpy as np
import pytest

from guidance import Reconfiguration, plan
from guidance.io.writers.campaign_file import campaign_json


@pytest.fixture
def swap(chief, craft):
    """Two deputies that trade places, and must dodge each other."""
    places = np.array([[100.0, 60, 0, 0, 0, 0], [100, -60, 0, 0, 0, 0]])
    return Reconfiguration(
        chief, craft, initial=places, target=places[::-1], duration_s=300, steps=10, keep_out_m=20
    )


@pytest.fixture
def swap_plan(swap):
    return plan(swap, "decentralized")


@pytest.fixture
def same():
    """Whether two campaigns agree in every bit: JSON writes a float's shortest exact form."""
    return lambda one, other: campaign_json(one) == campaign_json(other)
