from pathlib import Path

import pytest

from dynamics import Orbit, Spacecraft


@pytest.fixture
def chief():
    """Apa's chief, Table 7.1."""
    return Orbit(a_m=6_947_610, e=0.01, i_deg=97, raan_deg=270, argp_deg=70)


@pytest.fixture
def craft():
    """Apa's spacecraft, Tables 7.2 and 7.3."""
    return Spacecraft(mass_kg=20, max_thrust_n=1, isp_s=70)


@pytest.fixture
def shared():
    """Reference material that cannot be distributed, in a folder beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference folder is absent")
    return folder
