"""Moving a formation along the orbit changes nothing that a spherical Earth can tell."""

import numpy as np
import pytest

from dynamics import Environment, Orbit, RoeStates, Spacecraft
from guidance import Reconfiguration, make_controller, simulate

CHIEF = Orbit(6.9e6, 0.0, 51.0, 10.0, 0.0, 30.0)


def flown(ahead_deg, frame, method, **options):
    ahead_m = np.radians(ahead_deg) * CHIEF.a_m
    problem = Reconfiguration(
        CHIEF,
        Spacecraft(20, max_thrust_n=0.05, isp_s=200, thrust_frame=frame),
        initial=RoeStates([[0, ahead_m, 0, 0, 0, 0]], elements="osculating"),
        target=RoeStates([[0, ahead_m + 300, 0, 0, 0, 0]], elements="osculating"),
        duration_s=2 * CHIEF.period_s,
        steps=80,
        environment=Environment(gravity="point-mass"),
    )
    return simulate(problem, make_controller(problem, method, **options))


@pytest.mark.slow
@pytest.mark.parametrize("frame", ["chief", "own"])
@pytest.mark.parametrize("options", [{"method": "pd"}, {"method": "mpc", "objective": "tracking"}])
def test_a_move_costs_the_same_anywhere_on_the_orbit(options, frame):
    near, far = flown(0, frame, **options), flown(120, frame, **options)
    assert (near.status, far.status) == ("ok", "ok")
    # The MPC weighs each force's axes apart, so turning them changes its path a little.
    assert far.delta_v_m_s == pytest.approx(near.delta_v_m_s, rel=0.02)
