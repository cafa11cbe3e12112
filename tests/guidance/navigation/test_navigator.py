"""The filter against the truth: its errors must be as large as it says, and no larger."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

from dynamics import DeepSpace, InputError, Orbit
from guidance import (
    Dispersion,
    Measurement,
    Noise,
    Reconfiguration,
    Scenario,
    disperse,
    make_controller,
    simulate,
)

GNSS = Noise(position_noise_m=0.5, velocity_noise_m_s=5e-3, thrust_noise_n=2e-3)
RADAR = Noise(range_noise_m=0.05, bearing_noise_deg=0.1, thrust_noise_n=2e-3)
START = Dispersion(initial_position_m=1, initial_velocity_m_s=0.01)
LASTING = replace(START, thrust_percent=2, mass_percent=1, navigation_position_m=0.5)


class Weaver:
    def __init__(self, problem):
        self.count, self.seen = problem.deputy_count, []

    def command(self, time_s, measured):
        self.seen.append(measured)
        return np.tile(0.05 * np.cos(time_s / 90 + np.arange(3)), (self.count, 1))


@pytest.fixture
def pair(chief, craft):
    start = [[0, -300, 20, 0, 0, 0], [50, 200, 0, 0, 0, 0]]
    target = [[0, -200, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0]]
    crafts = [craft, replace(craft, mass_kg=50)]
    return Reconfiguration(chief, crafts, initial=start, target=target, duration_s=600, steps=12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "noise", "errors"),
    [
        ({}, replace(GNSS, gnss_outages_s=[(200, 400)], thrust_pointing_deg=1), LASTING),
        ({"chief": Orbit(24e6, e=0.7)}, replace(RADAR, range_bearing_outages_s=[(0, 90)]), START),
        ({"chief": DeepSpace(), "environment": Reconfiguration.environment}, RADAR, LASTING),
        (
            {"initial": [[-7e4, 1e6, 0, 0, 0, 0], [0, 200, 0, 0, 0, 0]], "duration_s": 3e3},
            GNSS,
            START,
        ),
    ],
    ids=["gnss", "range-bearing", "deep-space", "far"],
)
def test_normalized_errors_are_within_their_chi_square_bounds(pair, changes, noise, errors):
    campaign = disperse(
        replace(pair, **changes), Weaver, noise=noise, dispersion=errors, navigator="kalman",
        samples=16, workers=1,
    )  # fmt: skip
    assert campaign.status == "complete"
    found = campaign.consistency
    assert (found.low, found.high) == pytest.approx(chi2.ppf([0.025, 0.975], 6 * 32) / 32)
    assert found.low < found.nees < found.high


def test_an_outage_blinds_the_sensor_and_widens_the_covariance(pair):
    noise = replace(GNSS, gnss_outages_s=[(200, 400)])
    simulate(pair, raw := Weaver(pair), noise=noise)
    assert [k for k, each in enumerate(raw.seen) if np.isnan(each.states_rtn).all()] == [4, 5, 6, 7]
    sigmas = simulate(pair, Weaver(pair), noise=noise, navigator="kalman").navigation.sigmas_rtn
    assert (np.diff(sigmas[:, 3:8, 0]) > 0).all()
    assert (sigmas[:, 8, 0] < GNSS.position_noise_m).all()


def test_a_force_that_nobody_stated_is_estimated(pair):
    noise = Noise(position_noise_m=0.1, velocity_noise_m_s=1e-3, disturbance_rtn_n=[0, 2e-3, 0])
    simulate(replace(pair, steps=40), seer := Weaver(pair), noise=noise, navigator="kalman")
    # Over 600 s, 1 mm/s resolves a few 1e-6 m/s^2.
    found = seer.seen[-1].disturbance_m_s2
    assert found == pytest.approx(np.outer([1e-4, 4e-5], [0, 1, 0]), abs=1e-5)


@pytest.mark.parametrize(
    ("method", "options", "by_default"),
    [("closed-loop", {}, True), ("mpc", {}, True), ("pd", {}, False)],
)
def test_who_gets_the_filter(pair, method, options, by_default):
    def is_filtered(noise, navigator=None):
        scenario = Scenario(pair, method, options=options, noise=noise, navigator=navigator)
        return scenario.run().navigation is not None

    assert is_filtered(GNSS) == by_default
    assert is_filtered(GNSS, "none" if by_default else "kalman") != by_default
    assert not is_filtered(Noise(thrust_noise_n=1e-3))


@pytest.mark.parametrize("method", ["closed-loop", "mpc"])
def test_range_and_bearing_alone_close_the_loop(pair, method):
    noise = replace(RADAR, thrust_bias_n=3e-3, seed=1)
    problem = replace(pair, steps=30)
    flight = simulate(problem, make_controller(problem, method), noise=noise)
    assert flight.status == "ok"
    assert Scenario(problem, noise=noise).run().miss_m > 3 * problem.tolerance_m


def test_the_report_draws_the_error_in_its_band(pair):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    from guidance.report import plot_navigation

    flight = simulate(pair, Weaver(pair), noise=GNSS, navigator="kalman")
    ax, found = plot_navigation(flight, figure.add_subplot(), axis="N"), flight.navigation
    assert ax.lines[1].get_ydata() == pytest.approx(found.errors_rtn[1, :, 2])
    band = ax.collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(3 * found.sigmas_rtn[1, :, 2].max())


def test_a_users_navigator_sees_the_bias_and_feeds_the_controller(pair):
    class Rounder:
        def __init__(self, problem):
            self.mass_kg = problem.fleet.mass_kg

        def update(self, time_s, observation, last_command_n):
            states, covariance = observation.states_rtn, np.tile(np.eye(6), (2, 1, 1))
            return Measurement(observation.chief_eci, states, self.mass_kg, covariance)

    errors = Dispersion(navigation_position_m=2)
    campaign = disperse(pair, Weaver, dispersion=errors, navigator=Rounder, samples=8, workers=1)
    assert campaign.consistency.nees > campaign.consistency.high  # 3 axes of 4 times its variance


def test_a_checkpoint_from_before_the_filter_resumes_without_it(pair, tmp_path):
    scenario, path = Scenario(pair, "closed-loop", noise=GNSS), tmp_path / "c"
    raw = disperse(scenario, navigator="none", samples=2, workers=1)
    disperse(scenario, navigator="none", samples=1, workers=1, checkpoint=path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM campaign WHERE key = 'navigator'")
    resumed = disperse(scenario, samples=2, workers=1, checkpoint=path)
    assert np.array_equal(resumed.mean, raw.mean)
    with pytest.raises(InputError, match="flown with 'none'"):
        disperse(scenario, navigator="kalman", samples=2, workers=1, checkpoint=path)


@pytest.mark.parametrize(
    "bad",
    [
        {"gnss_outages_s": [(5, 1)]},
        {"gnss_outages_s": "noon"},
        {"range_bearing_outages_s": [(0, 1)]},
        {"bearing_noise_deg": 45},
        {"range_noise_m": -1},
    ],
)
def test_bad_sensors_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Noise(**bad)


@pytest.mark.parametrize("bad", ["kalmann", True, object()])
def test_a_bad_navigator_is_named(pair, bad):
    with pytest.raises(InputError, match="navigator"):
        Scenario(pair, "pd", navigator=bad)
    with pytest.raises(InputError, match="navigator"):
        simulate(pair, Weaver(pair), navigator=bad)
