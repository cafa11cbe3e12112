import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dynamics import InputError, MeanElements, Orbit, Spacecraft
from dynamics.constants import EARTH_RADIUS, J2
from dynamics.orbits import anomaly_mean_to_true, wrap_angle
from dynamics.truth import Propagator

CASES = json.loads((Path(__file__).parent / "data" / "mean_osculating.json").read_text())["cases"]


def orbit_of(a, e, inclination, raan, argp, anomaly):
    angles = wrap_angle([raan, argp, anomaly_mean_to_true(anomaly, e)])
    return Orbit(a, e, *np.degrees([inclination, *angles]))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_both_directions_match_basilisk(case):
    a, e, *angles = case["input"]
    osculating = MeanElements(a, e, *np.degrees(angles)).to_osculating()
    mean = MeanElements.from_osculating(orbit_of(*case["input"]))
    # Two first-order theories differ by J2^2. Basilisk also removes long-period terms, of J2 e.
    first = J2 * (EARTH_RADIUS / (a * (1 - e**2))) ** 2
    second, long_period = 20 * first**2, first * e
    for ours, theirs in ((osculating, case["mean_to_osc"]), (mean, case["osc_to_mean"])):
        assert ours.a_m == pytest.approx(theirs[0], rel=second / (1 - e))
        assert ours.e == pytest.approx(theirs[1], abs=second + long_period / 4)
        turns = wrap_angle(np.radians([ours.i_deg, ours.raan_deg]) - theirs[2:4])
        assert_allclose(turns, 0, atol=second + long_period * e)


@pytest.mark.parametrize("e", [0, 0.001, 0.3, 0.81])
@pytest.mark.parametrize("i_deg", [0, 63.4349, 90, 116.5651, 177, 180])
def test_round_trips_hold_and_the_inclination_stays(e, i_deg):
    for angles in [(0, 0, 0), (0, 0, 240), *np.random.default_rng(3).uniform(0, 360, (3, 3))]:
        orbit = Orbit(6.8e6 / (1 - e), e, i_deg, *angles)
        mean = MeanElements.from_osculating(orbit)
        assert mean.i_deg == pytest.approx(i_deg, abs=0.03)  # 3 J2 / 8 in degrees
        assert_allclose(mean.to_osculating().eci, orbit.eci, atol=1e-5, rtol=0)  # round-off


@pytest.mark.parametrize(("e", "i_deg"), [(0, 0), (0.001, 97), (0.3, 63.4349), (0.05, 140)])
def test_mean_elements_stay_still_in_the_truth(e, i_deg):
    orbit = Orbit(6.9e6 / (1 - e), e, i_deg, 10, 20, 30)
    arc = Propagator([orbit.eci], [Spacecraft(1)]).advance(orbit.period_s)
    means = [MeanElements.from_osculating(Orbit.from_eci(s)) for s in arc.states_eci[::5, 0]]
    swing_a, swing_e, swing_i = np.ptp([astuple(mean)[:3] for mean in means], axis=0)
    assert swing_a < 0.1  # a comes from the energy, so only a third-order ripple is left
    assert swing_e < 4 * J2**2
    assert np.radians(swing_i) < J2**2


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="km"):
        MeanElements(a_m=6878)
    with pytest.raises(InputError, match="mean_anomaly_deg"):
        MeanElements(7e6, mean_anomaly_deg=float("nan"))
    with pytest.raises(InputError, match="give an Orbit"):
        MeanElements.from_osculating(MeanElements(7e6))
    with pytest.raises(InputError, match="J2 is too strong"):
        MeanElements(7e6, 0.99, 50).to_osculating()
