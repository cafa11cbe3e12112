import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynamics import (
    InputError,
    Orbit,
    Spacecraft,
    ei_separation_m,
    state_eci_to_roe,
    state_roe_to_eci,
    state_roe_to_rtn,
    state_rtn_to_roe,
)
from dynamics.truth import Propagator

CASES = json.loads((Path(__file__).parent / "data" / "rtn_roe.json").read_text())["cases"]
KINDS = pytest.mark.parametrize("elements", ["mean", "osculating"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_osculating_roe_match_brahe_and_orekit(case):
    chief, kind = case["chief_eci"], {"elements": "osculating"}
    # 1e-12 is 7 micrometres in a low orbit: the other library's round-off in small angles.
    assert_allclose(state_eci_to_roe(chief, case["deputy_eci"], **kind), case["roe"], atol=1e-12)
    assert_allclose(state_rtn_to_roe(chief, case["rtn"], **kind), case["roe"], atol=1e-12)
    assert_allclose(state_roe_to_rtn(chief, case["roe"], **kind), case["rtn"], atol=1e-4)


@KINDS
@pytest.mark.parametrize("e", [0, 1e-9, 0.01, 0.3, 0.81])
@pytest.mark.parametrize("i_deg", [0.05, 63.4349, 90, 116.5651, 177])
def test_round_trips(elements, e, i_deg):
    rng = np.random.default_rng(1)
    angles = [(0, 0, 0), (0, 0, 180), (180, 0, 240), *rng.uniform(0, 360, (8, 3))]
    chiefs = np.array([Orbit(6.9e6 / (1 - e), e, i_deg, *each).eci for each in angles])[:, None]
    roe = rng.normal(0, 1e-4, (5, 6))
    eci = state_roe_to_eci(chiefs, roe, elements=elements)
    assert eci.shape == (11, 5, 6)
    back = state_eci_to_roe(chiefs, eci, elements=elements)
    assert_allclose(back - roe, 0, atol=1e-12)  # round-off, which 1 / sin i magnifies


def test_a_deputy_ahead_on_the_same_circle_differs_only_in_longitude():
    chief, deputy = (Orbit(7e6, 0, 51, true_anomaly_deg=angle).eci for angle in (179.99, 180.01))
    roe = state_eci_to_roe(chief, deputy, elements="osculating")
    assert_allclose(roe, [0, np.radians(0.02), 0, 0, 0, 0], atol=1e-14)


@pytest.mark.parametrize("nodes", [(359.999, 0.001), (0.001, 359.999), (179.999, 180.001)])
def test_nodes_either_side_of_a_wrap_give_small_signed_differences(nodes):
    chief, deputy = (Orbit(7e6, 0.001, 60, node).eci for node in nodes)
    step = np.radians(-0.002 if nodes[0] < 1 else 0.002)
    expected = [0, step / 2, 0, 0, 0, step * np.sqrt(3) / 2]
    assert_allclose(state_eci_to_roe(chief, deputy, elements="osculating"), expected, atol=1e-14)


@pytest.mark.parametrize(("e", "i_deg"), [(0, 97), (0.25, 63.4349), (0.01, 177)])
def test_mean_roe_lose_the_swing_of_each_orbit(e, i_deg):
    chief = Orbit(6.9e6 / (1 - e), e, i_deg, 10, 20, 30)
    roe = np.array([10, 200, 300, -400, 500, 100]) / chief.a_m
    start = [chief.eci, state_roe_to_eci(chief.eci, roe, elements="mean")]
    times, states = Propagator(start, [Spacecraft(1)] * 2).advance(2 * chief.period_s)

    def swing_m(elements):
        path = chief.a_m * state_eci_to_roe(states[:, 0], states[:, 1], elements=elements)
        return np.abs(path - np.vander(times, 3) @ np.polyfit(times, path, 2)).max()

    assert swing_m("osculating") > 2
    assert swing_m("mean") < 0.01  # what is left is of second order in J2


@KINDS
@pytest.mark.parametrize("i_deg", [0, 1e-3, 180])
def test_an_equatorial_chief_is_refused_naming_another_model(elements, i_deg):
    with pytest.raises(InputError, match=r'undefined.*model "j2"'):
        state_roe_to_rtn(Orbit(4.2e7, 0, i_deg).eci, np.zeros(6), elements=elements)


@KINDS
def test_bad_states_are_refused_by_row(chief, elements):
    for bad in (chief.eci / 1e3, chief.eci * 2, np.zeros(6), np.full(6, np.nan)):
        with pytest.raises(InputError, match=r"deputy_eci\[1\].*km"):
            state_eci_to_roe(chief.eci, [chief.eci, bad], elements=elements)
        with pytest.raises(InputError, match="chief_eci"):
            state_eci_to_roe(bad, chief.eci, elements=elements)
    for metres in 200 * np.eye(6)[2:]:
        with pytest.raises(InputError, match="dimensionless"):
            state_roe_to_eci(chief.eci, metres, elements=elements)
    with pytest.raises(InputError, match="six"):
        state_rtn_to_roe(chief.eci, [1, 2, 3], elements=elements)
    with pytest.raises(InputError, match="broadcast"):
        state_roe_to_eci([chief.eci] * 2, np.zeros((3, 6)), elements=elements)


def test_the_kind_of_elements_is_explicit(chief):
    with pytest.raises(TypeError):
        state_eci_to_roe(chief.eci, chief.eci)
    with pytest.raises(InputError, match="'mean', 'osculating'"):
        state_eci_to_roe(chief.eci, chief.eci, elements="Mean")


def test_ei_separation_has_damicos_values():
    rows = [[0, 0, 0, 400, 0, 200], [0, 9e3, 0, 400, 0, -200], [0, 0, 0, 400, 200, 0], [0] * 6]
    assert_allclose(ei_separation_m(rows), [200, 200, 0, 0], atol=1e-9)


def test_ei_separation_is_the_least_radial_normal_distance_flown():
    rng = np.random.default_rng(2)
    roe_m = rng.normal(0, 100, (60, 6)) * (rng.random((60, 6)) < 0.7)
    chief = Orbit(4e7, 0, 60)
    chiefs = chief.eci_at(np.linspace(0, chief.period_s, 3000))[:, None]
    paths = state_roe_to_rtn(chiefs, roe_m / chief.a_m, elements="osculating")
    sampled = np.hypot(paths[..., 0], paths[..., 2]).min(axis=0)
    excess = sampled - ei_separation_m(roe_m)
    assert excess.min() > -0.01  # the curvature of the orbit
    assert excess.max() < 0.3  # half the way between two samples
    assert np.median(excess) < 0.002
