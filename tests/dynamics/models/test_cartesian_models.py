import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

from dynamics import Environment, Orbit, Spacecraft, state_eci_to_rtn, state_rtn_to_eci
from dynamics.models import HCW, NonlinearJ2, YamanakaAnkersen, rocket
from dynamics.spacecraft import Fleet
from dynamics.truth import Propagator

AIR = Environment(
    atmosphere="exponential", density_kg_m3=3e-12, reference_altitude_m=4e5, scale_height_m=6e4
)


def truth_of(chief, crafts, start, environment):
    states = np.vstack([chief.eci, state_rtn_to_eci(chief.eci, start)])
    return Propagator(states, crafts, environment)


def relative(truth):
    return state_eci_to_rtn(truth.states_eci[0], truth.states_eci[1:])


@pytest.mark.parametrize(
    ("kind", "chief", "gravity"),
    [
        (HCW, Orbit(7e6, 0, 97), "point-mass"),
        (YamanakaAnkersen, Orbit(7e6, 0, 0), "point-mass"),
        (YamanakaAnkersen, Orbit(4e7, 0.8, 120, 10, 20, 200), "point-mass"),
        (NonlinearJ2, Orbit(7e6, 0.01, 97, 270, 70), "j2"),
        (NonlinearJ2, Orbit(1.2e7, 0.4, 180, 0, 30, 100), "j2"),
    ],
)
def test_transition_matches_finite_differences_of_the_truth(kind, chief, gravity):
    environment, time_s = Environment(gravity=gravity), 1.4 * chief.period_s
    scale = np.repeat([1, chief.mean_motion_rad_s], 3)
    probes = np.vstack([np.diag(scale), -np.diag(scale)])
    truth = truth_of(chief, [Spacecraft(1)] * 13, probes, environment)
    truth.advance(time_s)
    expected = (relative(truth)[:6] - relative(truth)[6:]).T / 2 / scale[:, None]
    found = kind(chief, environment).transition(np.array([time_s]))[0] * scale / scale[:, None]
    # Round-off of the truth's absolute positions, against probes of a metre.
    assert found == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_hcw_hold_matches_the_matrix_exponential(chief):
    n, system = chief.mean_motion_rad_s, np.zeros((9, 9))
    system[:6, 3:] = np.eye(6)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    gains = HCW(chief).discretize(np.array([0, 500, 4500.0])).gains(2)
    assert gains[1] == pytest.approx(expm(system * 4000)[:6, 6:] / 4000, rel=1e-11, abs=1e-12)


def test_elliptic_hold_matches_adaptive_quadrature():
    model = YamanakaAnkersen(Orbit(4e7, 0.8, true_anomaly_deg=300))

    def carried_back(time_s):
        return np.linalg.inv(model.transition(np.array([time_s]))[0])[:, 3:]

    expected = quad_vec(carried_back, 0, 6000, epsrel=1e-12)[0] / 6000
    assert model.discretize(np.array([0, 6000.0])).inputs[0] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("chief", [Orbit(6.8e6, 0.001, 51, 3, 4, 5), Orbit(4.2e7, 0, 0)])
def test_nonlinear_flight_matches_the_truth_with_drag_burns_and_falling_mass(chief):
    leader = Spacecraft(50, drag_area_m2=0.1)
    crafts = [
        Spacecraft(20, isp_s=5, drag_area_m2=0.3, thrusters=kind) for kind in ("single", "per-axis")
    ]
    fleet, rng = Fleet.of(crafts), np.random.default_rng(0)
    edges = np.array([0, 0.1, 0.1, 0.5, 1.2]) * chief.period_s  # the second step is an impulse
    start = rng.normal(size=(2, 6)) * np.repeat([2000, 2000 * chief.mean_motion_rad_s], 3)
    delta_v = rng.normal(size=(2, 4, 3)) * 0.3
    model = NonlinearJ2(chief, AIR, leader)
    paths = model.fly(model.discretize(edges), fleet, start, delta_v)

    truth = truth_of(chief, [leader, *crafts], start, AIR)
    thrust = rocket.thrust_n(fleet, delta_v, np.diff(edges))
    for step, until_s in enumerate(edges[1:]):
        if step == 1:
            truth.kick(np.vstack([np.zeros(3), delta_v[:, step]]))
        else:
            truth.advance(until_s, np.vstack([np.zeros(3), thrust[:, step]]))
    # The millimetre to which planners correct their defect.
    assert paths[:, -1] == pytest.approx(relative(truth), abs=1e-3)
    assert rocket.masses_kg(fleet, delta_v)[:, -1] == pytest.approx(truth.mass_kg[1:], rel=1e-10)
    assert fleet.effort(delta_v).sum(axis=1) == pytest.approx(truth.delta_v_m_s[1:], rel=1e-10)
