from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.drift import CONFIGURATIONS, drift_m_per_orbit
from dynamics import (
    Environment,
    InputError,
    MeanElements,
    Orbit,
    RtnStates,
    along_track,
    cartwheel,
    drift_free,
    helix,
    state_rtn_to_eci,
)
from dynamics.models import HCW, YamanakaAnkersen

ROWS = np.random.default_rng(5).normal(0, [500] * 3 + [0.3] * 3, (4, 6))
# Santarella, equations 4.1 and 4.2.
CRITICAL, PLACE = Orbit(8e6, 0.1, 63.4349, 0, 45, 0), [500, 0, 1000, 0, 0, 0]


@pytest.mark.parametrize(("velocities", "model"), [("hcw", HCW), ("elliptic", YamanakaAnkersen)])
@pytest.mark.parametrize(("e", "anomaly_deg"), [(0, 0), (0.1, 98), (0.7, 240)])
def test_linear_conditions_close_the_orbit_of_their_model(velocities, model, e, anomaly_deg):
    chief = Orbit(7e6 / (1 - e), e, 0, 0, 30, anomaly_deg)
    states = drift_free(ROWS, velocities).rtn(chief.eci)
    assert_allclose(np.delete(states - ROWS, 4, axis=1), 0)
    after = states @ model(chief).transition(np.array([chief.period_s]))[0].T
    assert_allclose(after, states, atol=1e-6)  # round-off


def test_the_elliptic_condition_at_perigee_is_inalhans():
    e, n = CRITICAL.e, CRITICAL.mean_motion_rad_s
    expected = -n * (2 + e) * 500 / np.sqrt((1 + e) * (1 - e) ** 3)  # Santarella, equation 4.4
    assert drift_free(PLACE, "elliptic").rtn(CRITICAL.eci)[0, 4] == pytest.approx(expected)


def test_energy_matching_gives_the_chiefs_period_at_any_distance():
    chief = Orbit(2e7, 0.6, 130, 10, 20, 130)
    states = state_rtn_to_eci(chief.eci, drift_free(100 * ROWS, "energy").rtn(chief.eci))
    assert_allclose([Orbit.from_eci(state).a_m for state in states], chief.a_m, rtol=1e-13)


@pytest.mark.parametrize("name", ["cartwheel", "helix"])
def test_j2_matching_cuts_the_drift_of_80_orbits_tenfold(name):
    hcw, matched = (
        drift_m_per_orbit(CONFIGURATIONS[name](velocities=each), Environment())
        for each in ("hcw", "j2-energy")
    )
    assert hcw > 10 * matched
    assert hcw > 50  # Apa reports about 100 m an orbit


def test_the_quasi_periodic_condition_stops_every_drift_at_the_critical_inclination():
    def drifts(velocities):
        formation = drift_free(PLACE, velocities)
        deputy = state_rtn_to_eci(CRITICAL.eci, formation.rtn(CRITICAL.eci)[0])
        tilts = [MeanElements.from_osculating(Orbit.from_eci(s)) for s in (CRITICAL.eci, deputy)]
        polar = [np.sqrt(m.a_m * (1 - m.e**2)) * np.cos(np.radians(m.i_deg)) for m in tilts]
        return drift_m_per_orbit(formation, Environment(), CRITICAL, 20), polar[1] / polar[0] - 1

    drift, polar = drifts("quasi-periodic")
    assert drift_free(PLACE, "quasi-periodic").rtn(CRITICAL.eci)[0, 3] == 0
    assert abs(polar) < 1e-8  # of 1e-4 without the condition: mean elements are first order
    assert drift < min(drifts(other)[0] for other in ("elliptic", "energy", "j2-energy")) / 5


def test_the_quasi_periodic_condition_is_refused_where_it_has_no_solution_nearby(chief):
    with pytest.raises(InputError, match="j2-energy"):
        helix(4, 300, 200, velocities="quasi-periodic").rtn(replace(chief, argp_deg=90).eci)
    with pytest.raises(InputError, match="j2-energy"):
        cartwheel(2, 300, velocities="quasi-periodic").rtn(Orbit(7e6).eci)


@pytest.mark.parametrize("chief", [Orbit(7e6), Orbit(7e6, 0, 60, 0, 90), Orbit(7e6, 0, 90)])
def test_the_chiefs_own_place_meets_the_quasi_periodic_condition(chief):
    assert_allclose(drift_free(np.zeros(6), "quasi-periodic").rtn(chief.eci), 0, atol=1e-9)


def test_a_string_of_deputies_needs_energy_matching_when_it_is_long():
    chief, kepler = Orbit(7e6, 0, 0), Environment(gravity="point-mass")
    drifts = [
        drift_m_per_orbit(along_track(1, 1e4, velocities=each), kepler, chief, 8)
        for each in ("hcw", "energy")
    ]
    assert drifts[0] == pytest.approx(6 * np.pi * 1e4**2 / 7e6, rel=0.01)  # 3 pi da, da = 2 y^2 / a
    assert drifts[1] < drifts[0] / 1000


def test_a_listed_formation_keeps_its_names_and_rows(chief):
    listed = RtnStates(ROWS, names=["a", "b", "c", "d"])
    assert drift_free(listed, "j2-energy").names == listed.names
    drift_free(listed, "hcw").rtn(chief.eci)
    assert_allclose(listed.rows, ROWS, rtol=0)
    with pytest.raises(InputError, match="place 0; check its units"):
        drift_free(chief.eci * 3, "energy").rtn(chief.eci)
