import pytest

from dynamics import DeepSpace, Spacecraft
from guidance import Reconfiguration


@pytest.fixture
def deep():
    """Return a maker of problems in deep space. An Isp of 1e6 s keeps the mass all but constant."""

    def make(initial, target, spacecraft=None, **settings):
        settings = {"duration_s": 180, "steps": 180, "tolerance_m": 0.01} | settings
        spacecraft = spacecraft or Spacecraft(4, max_thrust_n=0.02, isp_s=1e6)
        return Reconfiguration(
            DeepSpace(), spacecraft, initial=initial, target=target, virtual_chief=True, **settings
        )

    return make
