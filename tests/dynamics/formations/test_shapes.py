from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynamics import (
    Environment,
    InputError,
    Orbit,
    RoeStates,
    along_track,
    cartwheel,
    cartwheel_pendulum,
    ei_separated,
    ei_separation_m,
    helix,
    pendulum,
    periodic,
    projected_circular,
    state_roe_to_rtn,
)
from dynamics.formations import SHAPES
from dynamics.formations.velocities import CONDITIONS
from dynamics.models import HCW, MeanRoe, YamanakaAnkersen
from guidance import load_scenario

ARGUMENTS = {
    "helix": {"count": 3, "radial_m": 300, "cross_track_m": 200},
    "cartwheel": {"count": 3, "radial_m": 300},
    "pendulum": {"count": 3, "cross_track_m": 200, "along_track_m": 400},
    "cartwheel-pendulum": {"radial_m": 300, "cross_track_m": 200, "along_track_m": 400},
    "projected-circular": {"count": 3, "radius_m": 500},
    "along-track": {"count": 3, "spacing_m": 500},
    "ei-separated": {"count": 3, "radial_m": 300, "cross_track_m": 200, "elements": "mean"},
    "periodic": {"count": 3, "radius_m": 500, "cross_track_ratio": 2},
}


def orbit_of(formation, chief, model=HCW):
    """Return the states over one orbit, (times, deputies, 6)."""
    matrices = model(chief, Environment()).transition(np.linspace(0, chief.period_s, 361))
    return formation.rtn(chief.eci) @ matrices.swapaxes(1, 2)


def test_the_helix_is_the_start_of_the_bundled_example(chief):
    start = load_scenario("helix-to-pendulum").problem.initial_rtn
    assert_allclose(helix(6, 650, 450, phase_deg=9).rtn(chief.eci), start, atol=1e-7)  # as printed


@pytest.mark.parametrize(
    ("formation", "centres", "amplitudes"),
    [
        (helix(2, 300, 200, 9), [0, 0], [[300, 600, 200]] * 2),
        (cartwheel(2, 300), [0, 0], [[300, 600, 0]] * 2),
        (pendulum(3, 200, 400), [400, -400, 800], [[0, 0, 200]] * 3),
        (cartwheel_pendulum(300, 200, 400), [400, -400, 0], [[0, 0, 200]] * 2 + [[300, 600, 0]]),
        (along_track(4, 100), [100, -100, 200, -200], [[0, 0, 0]] * 4),
        (projected_circular(1, 500), [0], [[250, 500, 500]]),
    ],
)
def test_hill_shapes_close_with_the_size_asked_for(chief, formation, centres, amplitudes):
    path = orbit_of(formation, chief)
    assert len(formation) == len(centres)
    assert_allclose(path[-1], path[0], atol=1e-9)
    assert_allclose(path[1:, :, 1].mean(axis=0), centres, atol=1e-9)
    assert_allclose(np.ptp(path[..., :3], axis=0) / 2, amplitudes, atol=1e-9)


def test_a_projected_circle_keeps_its_radius_and_spacing(chief):
    path = orbit_of(projected_circular(4, 500, 17), chief)[..., 1:3]
    assert_allclose(np.linalg.norm(path, axis=-1), 500)
    assert_allclose(np.linalg.norm(path[:, 1] - path[:, 0], axis=-1), 500 * np.sqrt(2))


@pytest.mark.parametrize("phase_deg", [90, 20])
def test_every_pair_of_an_ei_formation_keeps_its_distance(phase_deg):
    formation = ei_separated(4, 400, 200, phase_deg, elements="mean")
    path = orbit_of(formation, Orbit(7e6, 0.001, 98, 10, 20, 30), MeanRoe)
    rows = np.vstack([formation.rows, np.zeros(6)])
    path = np.concatenate([path, np.zeros_like(path[:, :1])], axis=1)
    for first, second in combinations(range(5), 2):
        gap = path[:, first] - path[:, second]
        promised = ei_separation_m(rows[first] - rows[second])
        assert promised > 200 - 1e-9
        # J2 turns the vectors and ripples the orbit by parts in a thousand.
        assert np.hypot(gap[:, 0], gap[:, 2]).min() == pytest.approx(promised, rel=0.01)


@pytest.mark.parametrize("e", [0, 0.1, 0.5, 0.8])
@pytest.mark.parametrize("anomaly_deg", [0, 98, 240])
def test_a_periodic_formation_flies_into_itself(e, anomaly_deg):
    chief = Orbit(7e6 / (1 - e), e, 66, 277, 45, anomaly_deg)
    formation = periodic(3, 500, 2, 10)
    later = [formation.rtn(state) for state in chief.eci_at(np.linspace(0, chief.period_s, 5))]
    assert_allclose(orbit_of(formation, chief, YamanakaAnkersen)[::90], later, atol=1e-6)


def test_periodic_states_are_baes():
    perigee, apogee = (Orbit(6_878_100, 0.1, 66.01, 277, 45, angle).eci for angle in (0, 180))
    assert_allclose(periodic(1, 500).rtn(perigee), [[0, 500, 0, 0.3560755, 0, 0]], atol=1e-7)
    assert_allclose(
        periodic(1, 1e3).rtn(apogee), [[0, -1105.8201058, 0, -0.4767292, 0, 0]], atol=1e-7
    )


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_takes_every_condition_and_keeps_its_positions(chief, name):
    own = SHAPES[name](**ARGUMENTS[name]).rtn(chief.eci)
    for velocities in CONDITIONS:
        states = SHAPES[name](**ARGUMENTS[name], velocities=velocities).rtn(chief.eci)
        assert_allclose(states[:, :3], own[:, :3], rtol=0)
    with pytest.raises(InputError, match="j2-energy"):
        SHAPES[name](**ARGUMENTS[name], velocities="j2")


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_refuses_bad_values_by_their_key(name):
    for key in ARGUMENTS[name]:
        for bad in (float("nan"), "3", *((0, 10**6) if key == "count" else ())):
            with pytest.raises(InputError) as caught:
                SHAPES[name](**ARGUMENTS[name] | {key: bad})
            assert caught.value.field == key


@pytest.mark.parametrize("elements", ["mean", "osculating"])
def test_the_miss_of_roe_states_is_the_largest_error_in_metres(chief, elements):
    rows = np.array([[0, 0, 0, 200, 0, 180], [5, 900, -30, 0, 40, 0]])
    errors = [[1, -7, 2, 0, 0, 3], [0, 0, 0, 0, 0, 0]]
    flown = RoeStates(rows[::-1] + errors, elements=elements).rtn(chief.eci)
    miss = RoeStates(rows, elements=elements).miss_m(chief.eci, flown, np.array([1, 0]))
    assert_allclose(miss, [7, 0], atol=1e-6)


def test_roe_states_are_metres_and_name_a_row_that_is_no_orbit(chief):
    row = np.array([5, 900, -30, 0, 40, 0])
    expected = state_roe_to_rtn(chief.eci, row / chief.a_m, elements="osculating")
    assert_allclose(RoeStates(row, elements="osculating").rtn(chief.eci)[0], expected, atol=1e-7)
    with pytest.raises(InputError, match=r"roe_m\[1\]"):
        RoeStates([row, row * 1e6], elements="mean").rtn(chief.eci)
    with pytest.raises(InputError, match='model "j2"'):
        RoeStates(row, elements="mean").rtn(Orbit(7e6).eci)
