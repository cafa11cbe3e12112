from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from dynamics import InputWarning, Orbit, RtnStates, Spacecraft
from guidance import Obstacle, Reconfiguration, passive_safety, plan, verify


@pytest.fixture
def axes():
    """Makes axes without pyplot."""
    return lambda projection=None: Figure().add_subplot(projection=projection)


@pytest.fixture
def line():
    """Finds the line of some axes by the start of its label."""
    return lambda ax, label: next(x for x in ax.lines if x.get_label().startswith(label))


@pytest.fixture(scope="session")
def busy():
    """A flight with every kind of limit, a deputy with no slot, and awkward names."""
    names = ['<script>"&', "_a $\\frac$ \\$", "衛星\x07"]
    rows = [[0, -200, 0, 0, 0, 0], [0, 200, 10, 0, 0, 0], [0, 400, 0, 0, 0, 0]]
    obstacles = [
        Obstacle([-200, 0, 30], 40, name="<i>$rock$"),
        Obstacle([0, -600, 0, 0, 0, 0], 20, motion="coasting"),
    ]
    with pytest.warns(InputWarning, match="coast"):
        problem = Reconfiguration(
            Orbit(a_m=6_947_610, e=0.01, i_deg=97),
            Spacecraft(20, max_thrust_n=0.3, isp_s=70, propellant_kg=1),
            initial=RtnStates(rows, names=names),
            target=[[0, 150, 80, 0, 0, 0], [0, -150, -80, 0, 0, 0]],
            duration_s=2400,
            steps=12,
            keep_out_m=25,
            coast_windows_s=[[1000, 1400]],
            max_distance_m=520,
            obstacles=obstacles,
        )
    flight = verify(plan(problem))
    assert flight.status == "ok"
    return replace(flight, passive_safety=passive_safety(flight, 600))
