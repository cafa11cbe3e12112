from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynamics import (
    EciStates,
    Environment,
    InputError,
    Orbit,
    RoeStates,
    Spacecraft,
    drift_free,
    helix,
    periodic,
    state_eci_to_roe,
    state_eci_to_rtn,
    state_roe_to_eci,
    state_rtn_to_eci,
    state_rtn_to_roe,
)
from dynamics.models import MODELS, MeanRoe, YamanakaAnkersen, lpv_matrices, rocket
from dynamics.spacecraft import Fleet
from dynamics.truth import Propagator
from guidance import Reconfiguration, plan, verify
from guidance.planners import PLANNERS

ORBITS = {
    "circular": Orbit(6.8e6, 0, 97, 30, 0, 50),
    "critical": Orbit(8e6, 0.1, 63.4349, 0, 45, 100),
    "retrograde": Orbit(7e6, 0.02, 177, 200, 300, 250),
    "transfer": Orbit(2.44e7, 0.72, 27, 10, 178, 300),
    "geostationary": Orbit(4.2164e7, 2e-4, 0.05, 80, 10, 20),
}
EVERY_ORBIT = pytest.mark.parametrize("chief", ORBITS.values(), ids=ORBITS)
AIR = Environment(
    atmosphere="exponential", density_kg_m3=3e-12, reference_altitude_m=393e3, scale_height_m=58e3
)


@EVERY_ORBIT
def test_the_input_matrix_is_the_change_of_roe_per_impulse(chief):
    kicks = 1e-4 * np.eye(6)[3:]
    ahead, behind = (state_rtn_to_roe(chief.eci, k, elements="osculating") for k in (kicks, -kicks))
    inputs = lpv_matrices(chief.eci, elements="osculating")[1]
    # Central differences are good to about 1e-7 of the largest entry.
    assert_allclose(inputs[:6], (ahead - behind).T / 2e-4, atol=1e-6 * np.abs(inputs).max())
    assert not inputs[6].any()


@pytest.mark.parametrize("chief", [Orbit(9e6, 0.25, 40, 10, 50, 70), Orbit(7e6, 0, 110)])
def test_the_plant_is_the_rate_of_mean_roe_in_the_truth(chief):
    probes = 1e-5 * np.vstack([np.eye(6), -np.eye(6)])
    start = np.vstack([chief.eci, state_roe_to_eci(chief.eci, probes, elements="mean")])
    times, states = Propagator(start, [Spacecraft(1)] * 13).advance(chief.period_s)
    roe = state_eci_to_roe(states[:, :1], states[:, 1:], elements="mean")
    spread = (roe[:, :6] - roe[:, 6:]).swapaxes(1, 2) / 2e-5
    plants = lpv_matrices(states[:, 0], elements="mean")[0][:, :6, :6]
    expected = np.eye(6) + np.trapezoid(plants @ spread, times, axis=0)
    assert_allclose(spread[-1], expected, atol=1e-4)  # J2 moves entries by 1e-2, and J2^2 by this


def test_the_drag_column_is_the_rate_of_roe_in_the_truth():
    chief, craft = Orbit(7e6, 0.04, 51, 10, 20, 30), Spacecraft(20, drag_area_m2=0.1)
    air = replace(AIR, gravity="point-mass", scale_height_m=1e7, density_kg_m3=1e-9)
    arc = Propagator([chief.eci] * 2, [craft] * 2, air, virtual_chief=True).advance(0.1)
    rate = state_eci_to_roe(*arc.states_eci[-1], elements="osculating") / 0.1
    density = 1e-9 * np.exp((6378136.3 + 393e3 - np.linalg.norm(chief.eci[:3])) / 1e7)
    plant = lpv_matrices(chief.eci, elements="osculating", j2=False, density_kg_m3=density)[0]
    assert_allclose(plant[:6, 6] * 0.011, rate, atol=2e-4 * abs(rate[0]))  # the 0.1 s of turning
    assert np.count_nonzero(plant[:, :6]) == 1


@pytest.mark.parametrize("density", [-1.0, np.nan, [1e-12, 1e-12], "thin"])
def test_a_bad_density_is_refused(chief, density):
    with pytest.raises(InputError, match="density_kg_m3"):
        lpv_matrices(chief.eci, elements="mean", density_kg_m3=density)


def scaled(matrices, chief):
    units = np.repeat([1, chief.mean_motion_rad_s], 3)
    return matrices * units / units[:, None]


@EVERY_ORBIT
def test_without_j2_the_transition_is_yamanaka_and_ankersens(chief):
    times, kepler = np.linspace(0, 2 * chief.period_s, 9), Environment(gravity="point-mass")
    ours, theirs = (
        scaled(model(chief, kepler).transition(times), chief)
        for model in (MeanRoe, YamanakaAnkersen)
    )
    assert_allclose(ours, theirs, atol=1e-6 * np.abs(theirs).max())  # the finite differences


@EVERY_ORBIT
def test_the_transition_matches_finite_differences_of_the_truth(chief):
    sizes = np.repeat([10, 10 * chief.mean_motion_rad_s], 3)
    probes = np.vstack([np.zeros(6), np.diag(sizes), -np.diag(sizes)])
    duration = 3.3 * chief.period_s
    truth = Propagator(state_rtn_to_eci(chief.eci, probes), [Spacecraft(1)] * 13)
    final = truth.advance(duration).states_eci[-1]
    rtn = state_eci_to_rtn(final[0], final[1:])
    expected = scaled((rtn[:6] - rtn[6:]).T / (2 * sizes), chief)
    model = MeanRoe(chief)
    found = scaled(model.transition(np.array([duration]))[0], chief)
    assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())  # J2^2 over three orbits
    assert_allclose(model.chief_eci(np.array([duration]))[0], final[0], atol=1)  # J2 moves it km


@EVERY_ORBIT
def test_flight_with_thrust_impulses_drag_and_falling_mass_follows_the_truth(chief):
    crafts = [Spacecraft(20, isp_s=20, drag_area_m2=area) for area in (0.1, 0.4, 0.0)]
    fleet, model = Fleet.of(crafts[1:]), MeanRoe(chief, AIR, crafts[0])
    edges = chief.period_s * np.array([0, 0, 0.2, 0.5, 0.5, 0.7, 1, 1])
    speed = 300 * chief.mean_motion_rad_s
    delta_v = np.random.default_rng(4).normal(0, speed, (2, 7, 3))
    delta_v[:, 4] = 0
    start, response = periodic(2, 1000, 1).rtn(chief.eci), model.discretize(edges)
    believed = model.fly(response, fleet, start, delta_v)[:, response.grid.edge_nodes]

    truth = Propagator(state_rtn_to_eci(chief.eci, np.vstack([np.zeros(6), start])), crafts, AIR)
    thrust = rocket.thrust_n(fleet, delta_v, np.diff(edges))
    for step, end in enumerate(edges[1:]):
        if end == edges[step]:
            truth.kick(np.vstack([np.zeros(3), delta_v[:, step]]))
        else:
            truth.advance(end, np.vstack([np.zeros(3), thrust[:, step]]))
        flown = state_eci_to_rtn(truth.states_eci[0], truth.states_eci[1:])
        error = (believed[:, step + 1] - flown) / np.repeat([1, chief.perigee_rate_rad_s], 3)
        # Second order in J2: a linear model errs by a hundred times as much.
        assert np.abs(error).max() < 5e-5 * np.abs(flown[:, :3]).max()


def test_an_earth_fixed_field_bulges_about_the_pole_of_date(chief):
    field = Environment(gravity="jgm3", degree=2)
    times = np.array([5 * chief.period_s])
    ours, theirs = (MODELS[name](chief, field).transition(times) for name in ("roe", "j2"))
    inertial = MeanRoe(chief).transition(times)
    tilted, untilted = (np.abs(scaled(each - theirs, chief)).max() for each in (ours, inertial))
    assert tilted < untilted / 2


@pytest.mark.parametrize("i_deg", [0, 180])
def test_an_equatorial_chief_is_refused_naming_another_model(i_deg):
    with pytest.raises(InputError, match='model "j2"'):
        MeanRoe(Orbit(7e6, 0, i_deg))


@EVERY_ORBIT
@pytest.mark.parametrize("elements", ["mean", "osculating"])
def test_plans_between_roe_arrive(chief, elements):
    rows = np.array([[0, 0, 0, 300, 0, 200], [0, 100, 0, -300, 0, -200]])
    problem = Reconfiguration(
        chief,
        Spacecraft(20, max_thrust_n=1, isp_s=70),
        initial=RoeStates(rows, elements=elements),
        target=RoeStates(-2 * rows, elements=elements),
        duration_s=1.5 * chief.period_s,
        keep_out_m=30,
        tolerance_m=0.1,
    )
    assert verify(plan(problem, "centralized", model="roe")).status == "ok"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", sorted(PLANNERS.keys() - {"coast"}))
def test_every_planner_accepts_every_model(chief, model, method):
    problem = Reconfiguration(
        replace(chief, e=0.0),
        Spacecraft(20, isp_s=70),
        initial=helix(2, 200, 100),
        target=RoeStates([[0, 0, 0, 300, 0, 200], [0, 0, 0, -300, 0, -200]], elements="mean"),
        duration_s=1000,
    )
    assert verify(plan(problem, method, model=model)).status == "ok"


def test_a_target_in_eci_is_reached(chief, craft):
    final = Propagator([chief.eci], [craft]).advance(2 * chief.period_s).states_eci[-1, 0]
    slot = state_rtn_to_eci(final, drift_free([100, 300, 0, 0, 0, 0], "hcw").rtn(final))
    problem = Reconfiguration(
        chief,
        craft,
        initial=helix(1, 200, 100),
        target=EciStates(slot),
        duration_s=2 * chief.period_s,
        tolerance_m=0.1,
    )
    assert verify(plan(problem, "centralized", model="roe")).status == "ok"
