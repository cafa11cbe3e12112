import pytest
from astropy.utils import data, iers

SCENARIO = """\
format = 1

[chief]
a_m = 6947610.0
i_deg = 97.0

[spacecraft]
mass_kg = 20.0
max_thrust_n = 1.0
isp_s = 70.0

[initial]
rtn = [[0, 100, 0, 0, 0, 0], [0, -100, 0, 0, 0, 0]]

[target]
rtn = [[0, 150, 0, 0, 0, 0], [0, -150, 0, 0, 0, 0]]

[guidance]
duration_s = 600.0
steps = 6
keep_out_m = 10.0
"""


@pytest.fixture
def save(tmp_path):
    """Write text or bytes into the test's folder, and return the path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def small():
    """The text of a scenario with two deputies and six steps."""
    return SCENARIO


@pytest.fixture
def offline_astropy():
    """Astropy, which the oem package uses too, with only the tables that it was installed with."""
    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        data.conf.set_temp("allow_internet", False),
    ):
        yield
