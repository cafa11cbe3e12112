from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynamics import Environment, Orbit, Spacecraft, ei_separated, state_rtn_to_eci
from dynamics.constants import EARTH_RADIUS, J2, MU
from guidance import Reconfiguration, plan, verify


def sampled_separation_m(states_eci, period_s, j2, first):
    def rates(_, flat):
        at, velocity = flat.reshape(-1, 2, 3).swapaxes(0, 1)
        r = np.linalg.norm(at, axis=1, keepdims=True)
        bulge = 1.5 * j2 * (EARTH_RADIUS / r) ** 2 * ([1, 1, 3] - 5 * (at[:, 2:] / r) ** 2)
        return np.hstack([velocity, -MU * at / r**3 * (1 + bulge)]).ravel()

    times = np.linspace(0, period_s, 50_000)
    flown = solve_ivp(rates, (0, period_s), states_eci.ravel(), "DOP853", times, rtol=1e-13)
    states = flown.y.T.reshape(len(times), -1, 6)
    axes = np.stack([states[:, 0, :3], np.cross(states[:, 0, :3], states[:, 0, 3:])], axis=2)
    across = (states[:, first:, :3] @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))).T
    pairs = combinations(across.swapaxes(0, 1), 2)
    return min(np.hypot(*(one - other)).min() for one, other in pairs)


@pytest.mark.parametrize(
    ("chief", "gravity", "count", "virtual"),
    [
        (Orbit(42_164_200, 3e-4, 0.05, 80, 200), "point-mass", 1, False),
        (Orbit(42_164_200, 3e-4, 179.95, 80, 200), "j2", 1, True),
        (Orbit(7e6, 1e-3, 0.5, 10, 40), "j2", 3, True),
        (Orbit(7e6, 1e-3, 97, 10, 40), "j2", 3, False),
        (Orbit(26_600_000, 0.74, 63.4, 30, 270, 100), "j2", 2, False),
    ],
)
def test_is_the_real_radial_normal_distance_on_any_orbit(chief, gravity, count, virtual):
    elements = "mean" if gravity == "j2" else "osculating"
    problem = Reconfiguration(
        chief,
        Spacecraft(mass_kg=100),
        initial=ei_separated(count, radial_m=4000, cross_track_m=8000, elements=elements),
        duration_s=1000,
        environment=Environment(gravity=gravity),
        virtual_chief=virtual,
    )
    flight = verify(plan(problem, "coast"))
    end = flight.track.chief_eci[-1]
    states = np.vstack([end, state_rtn_to_eci(end, flight.track.states_rtn[:, -1])])
    real = sampled_separation_m(
        states, Orbit.from_eci(end).period_s, J2 * (gravity == "j2"), int(virtual and count > 1)
    )
    # The reference is sampled, and misses the least distance by up to a part in 1e5.
    assert flight.ei_separation_m == pytest.approx(real, rel=1e-5)
