"""Free flight, modes and dispersion of a tethered array, against analytic answers."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigh

from dynamics import Environment, InputError, InputWarning, Orbit, Spacecraft
from dynamics.orbits import DeepSpace
from guidance import Noise
from guidance.tethers import (
    Tether,
    TetherDispersion,
    TetheredArray,
    disperse_tether,
    fly_tether,
    natural_frequencies,
)
from guidance.tethers.modes import strongest_frequency

SHUTTLE = TetheredArray(
    Orbit(6_678_000, i_deg=28),
    (Spacecraft(1e5), Spacecraft(500)),
    Tether(length_m=2000, density_kg_m=0.08, stiffness_n=6e4, lumps=6),
)
WIRE = TetheredArray(
    Orbit(42_164_000, i_deg=180),
    Spacecraft(1),
    Tether(length_m=10, density_kg_m=1e-3, stiffness_n=1e3, lumps=2),
)


def test_the_nodes_have_the_thesiss_masses(radial, cross):
    assert radial.nodes.mass_kg == pytest.approx([100.5, *[1] * 9, 100.5])
    assert cross.nodes.mass_kg == pytest.approx([105, 105])


def test_a_radial_array_hangs_under_the_tide(radial, ideal):
    array = ideal(radial)
    flight = fly_tether(array, array.orbit.period_s)
    middle = 3 * array.orbit.mean_motion_rad_s**2 * (100.5 * 500 + 400 + 300 + 200 + 100)
    assert flight.tension_n[5] == pytest.approx(middle, rel=1e-4)  # the length over the radius
    assert np.abs(flight.in_plane_deg).max() < 1e-5
    assert not flight.propellant_kg.any()


def test_a_stretch_of_picometres_still_gives_the_tension(radial, ideal):
    rod = replace(radial.tether, length_m=20, stiffness_n=1e8, damping_n_s=0, lumps=19)
    array = ideal(radial, tether=rod)
    least, most = fly_tether(array, 600).tension_range_n
    expected = 3 * array.orbit.mean_motion_rad_s**2 * 100 * 10
    assert (least, most) == pytest.approx((expected, expected), rel=0.01)  # rounding, times EA


def test_large_librations_follow_the_rigid_dumbbell(cross):
    orbit, start = Orbit(8e6, 0.1, 116), [25, -15, 0.01, 0.02]
    names = "in_plane_deg", "out_of_plane_deg", "in_plane_rate_deg_s", "out_of_plane_rate_deg_s"
    array = replace(cross, orbit=orbit, environment=Environment(gravity="point-mass"))
    flight = fly_tether(replace(array, **dict(zip(names, start, strict=True))), orbit.period_s)

    def rates(time_s, state):
        alpha, beta, alpha_rate, beta_rate = state
        true, n = orbit.true_anomaly_at(time_s), orbit.mean_motion_rad_s
        near = (1 + 0.1 * np.cos(true)) / 0.99
        tide, spin = 3 * n**2 * near**3, n * near**2 * 0.99**0.5 + alpha_rate
        ahead = 2 * spin * beta_rate * np.tan(beta) - tide * np.sin(alpha) * np.cos(alpha)
        aside = -(spin**2 + tide * np.cos(alpha) ** 2) * np.sin(beta) * np.cos(beta)
        return alpha_rate, beta_rate, ahead + 0.2 * n**2 * near**3 * np.sin(true), aside

    times = flight.times_s
    rigid = solve_ivp(rates, times[[0, -1]], np.radians(start), t_eval=times, rtol=1e-9, atol=1e-12)
    found = np.array([flight.in_plane_deg, flight.out_of_plane_deg])
    assert found == pytest.approx(np.degrees(rigid.y[:2]), abs=5e-3)  # it stretches by 1e-5


@pytest.mark.slow
def test_an_orbit_converges_as_the_step_error_falls(radial):
    errors = (None, 1e-7, 1e-8, 1e-9)
    *flights, best = (fly_tether(radial, radial.orbit.period_s, step_error_m=e) for e in errors)
    misses = [np.abs(each.states_rtn - best.states_rtn)[..., :3].max() for each in flights]
    assert 1e-3 > misses[0] > 2 * misses[1] > 4 * misses[2]
    assert flights[0].integrator_steps < 1000  # the thesis's best method takes 923


def test_the_peak_of_a_snap_is_found_between_samples(cross, ideal):
    array = ideal(cross, out_of_plane_deg=0, slack_m=0.1)
    flight = fly_tether(array, 20, step_s=20)
    # A load that falls through a gap onto a spring: F (1 + sqrt(1 + 2 k gap / F)).
    load = 3 * array.orbit.mean_motion_rad_s**2 * 105 * 500
    peak = load * (1 + np.sqrt(1 + 2 * 47.312 * 0.1 / load))
    assert flight.tension_n.max() == 0
    assert flight.tension_range_n == pytest.approx((0, peak), rel=0.01)  # steps of 0.2 rad


def test_a_re_entry_is_a_status(radial):
    flight = fly_tether(replace(radial, orbit=Orbit(6_500_000)), 20_000)
    assert (flight.status, flight.times_s[-1] < 20_000) == ("re-entry", True)
    assert np.isfinite(flight.states_rtn).all()


def test_the_formulas_give_the_check_values(radial):
    found = {mode.name: mode for mode in natural_frequencies(radial)}
    expected = {
        "in-plane libration": 3.01e-4,
        "out-of-plane libration": 3.48e-4,
        "spring-mass": 0.155,
        "longitudinal 1": 1.08,
        "longitudinal 4": 4.07,
    }
    assert {name: found[name].formula_hz for name in expected} == pytest.approx(expected, rel=3e-3)
    for mode in found.values():  # the formulas hold the ends still
        assert mode.measured_hz == pytest.approx(mode.formula_hz, rel=0.02)


@pytest.mark.parametrize("array", [None, SHUTTLE, WIRE], ids=["thesis", "shuttle", "wire"])
def test_measured_frequencies_are_the_chains_eigenvalues(array, radial):
    array = array or radial
    mass, n, tether = array.nodes.mass_kg, array.orbit.mean_motion_rad_s, array.tether
    stretch = np.diff(np.eye(len(mass)), axis=0)

    def exact_hz(forces):
        stiffness = stretch.T * forces / tether.segment_m @ stretch
        return np.sqrt(eigh(stiffness, np.diag(mass))[0][1:4]) / (2 * np.pi)

    places = np.arange(len(mass)) * tether.segment_m
    tension = -3 * n**2 * np.cumsum(mass * (places - mass @ places / mass.sum()))[:-1]
    expected = [*exact_hz(tension), *exact_hz(tether.stiffness_n)]
    modes = natural_frequencies(array, harmonics=2)
    measured = [mode.measured_hz for mode in modes if "out-of" not in mode.name]
    assert measured == pytest.approx(expected, rel=1e-3)  # the eigenvalues leave out Coriolis


@pytest.mark.parametrize("seed", range(5))
def test_the_strongest_frequency_is_found_beside_a_weaker(seed):
    frequency, phase = np.random.default_rng(seed).uniform([0.03, 0], [0.12, 6])
    angle = 2 * np.pi * frequency * np.arange(160) + phase
    found = strongest_frequency(7 + np.sin(angle) + 0.3 * np.sin(3.1 * angle))
    assert found == pytest.approx(frequency, rel=1e-4)  # the window's leakage


def test_a_spread_of_angles_swings_at_the_libration_frequencies(radial, ideal):
    array, errors = ideal(radial), TetherDispersion(in_plane_deg=0.1, out_of_plane_deg=0.3)
    campaign = disperse_tether(array, 3000, errors, samples=30, workers=1)
    sigma, turn = campaign.angle_sigma_deg, array.orbit.mean_motion_rad_s * campaign.nominal.times_s
    assert sigma[:, 0] == pytest.approx([0.1, 0.3], rel=0.4)  # three sigma, for 30 samples
    lobes = np.abs(np.cos(np.outer([3**0.5, 2], turn)))
    assert sigma / sigma[:, :1] == pytest.approx(lobes, abs=0.04)  # the two couple at second order
    ends = campaign.position_sigma_m[[0, -1], 0, 2]
    assert ends == pytest.approx(500 * np.radians(sigma[1, 0]), rel=1e-3)
    assert campaign.mean.shape == campaign.nominal.states_rtn.shape


@pytest.mark.parametrize("name", ["mass", "area", "drag_coefficient", "reflectivity"])
def test_ten_percent_errors_move_the_array_by_under_centimetres(radial, name):
    errors = TetherDispersion(**{f"{name}_percent": 10})
    sigma = disperse_tether(radial, 3000, errors, samples=4, workers=1).position_sigma_m
    assert 1e-5 < sigma.max() < 0.02  # section 5.3.5
    assert sigma[..., 0].max() < 1e-3


def test_a_resumed_campaign_on_an_executor_repeats_to_the_bit(radial, tmp_path):
    given, store = (radial, 300, TetherDispersion(mass_percent=5)), tmp_path / "campaign"
    whole = disperse_tether(*given, samples=5, workers=1)
    disperse_tether(*given, samples=2, workers=1, checkpoint=store)
    with ThreadPoolExecutor(2) as pool:
        resumed = disperse_tether(*given, samples=5, executor=pool, checkpoint=store)
    assert np.array_equal(whole.covariance, resumed.covariance)
    with pytest.raises(InputError, match="in_plane_deg"):
        disperse_tether(replace(radial, in_plane_deg=1), *given[1:], workers=1, checkpoint=store)


def test_an_error_that_cannot_act_is_warned_of(radial, ideal):
    with pytest.warns(InputWarning, match="area_percent"):
        disperse_tether(ideal(radial), 10, TetherDispersion(area_percent=1), samples=1, workers=1)


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("lumps", lambda a: replace(a.tether, lumps=501)),
        ("density_kg_m", lambda a: replace(a.tether, density_kg_m=10)),
        ("stiffness_n", lambda a: replace(a.tether, stiffness_n=20.844e9)),
        ("length_m", lambda a: replace(a.tether, length_m=float("nan"))),
        ("spacecraft", lambda a: replace(a, spacecraft=[a.spacecraft] * 3)),
        ("slack_m", lambda a: replace(a, slack_m=1000)),
        ("orbit", lambda a: replace(a, orbit=Orbit(7e6, 0.2))),
        ("orbit", lambda a: replace(a, orbit=DeepSpace())),
        ("gravity", lambda a: replace(a, environment=Environment(gravity="none"))),
        ("array", lambda a: fly_tether(a.tether, 10)),
        ("duration_s", lambda a: fly_tether(a, 1e9)),
        ("step_s", lambda a: fly_tether(a, 1e4, step_s=1e-3)),
        ("step_error_m", lambda a: fly_tether(a, 10, step_error_m=0)),
        ("noise", lambda a: fly_tether(a, 10, noise=Noise())),
        (
            "stiffness_n",
            lambda a: fly_tether(replace(a, tether=replace(a.tether, stiffness_n=0.1)), 9),
        ),
        ("harmonics", lambda a: natural_frequencies(a, harmonics=21)),
        ("mass_percent", lambda _: TetherDispersion(mass_percent=-1)),
        ("dispersion", lambda a: disperse_tether(a, 10, {})),
    ],
)
def test_bad_input_names_its_field(radial, field, call):
    with pytest.raises(InputError) as caught:
        call(radial)
    assert caught.value.field == field
