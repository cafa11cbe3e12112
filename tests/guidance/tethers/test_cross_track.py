"""The held cross-track array, and the air's share of its force."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

from dynamics import Environment, InputError, Orbit, Spacecraft
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN
from guidance import Noise
from guidance.tethers import aerodynamic_share, fly_tether, hold_cross_track
from guidance.tethers.aero import plate_coefficients

NOISE = Noise(position_noise_m=1e-3)


def errors_m(flight):
    track = flight.control.track
    return track.states_rtn[..., :3] - track.target_rtn[:, None, :3]


def test_holding_takes_m_n_squared_z(cross, ideal):
    flight = hold_cross_track(ideal(cross), cross.orbit.period_s, tension_n=0)
    assert flight.status == "ok"
    assert flight.differential_force_rtn_n[0] == pytest.approx([0, 0, 0.0626], abs=5e-5)
    # The ends grow half a percent lighter on the way.
    assert flight.propellant_kg == pytest.approx(0.525, rel=4e-3)


def test_the_thesiss_array_is_held_taut_to_millimetres(cross):
    flight = hold_cross_track(cross, cross.orbit.period_s, noise=NOISE)
    assert np.abs(errors_m(flight)).max() < 5e-3
    assert flight.tension_range_n[0] > 0
    mean, differential = flight.mean_force_rtn_n, flight.differential_force_rtn_n
    thrust = np.array([mean - differential, mean + differential])
    assert thrust == pytest.approx(flight.control.track.thrust_rtn_n, abs=1e-15)
    assert np.abs(differential[:, :2]).max() < 0.02 * differential[:, 2].min()


def test_the_filter_keeps_noise_out_of_the_thrust_and_reads_no_velocity(cross, ideal):
    noise = Noise(position_noise_m=0.1, seed=2)
    flight, blind = (
        hold_cross_track(ideal(cross), 2000, noise=each)
        for each in (noise, replace(noise, velocity_noise_m_s=100))
    )
    assert np.array_equal(flight.states_rtn, blind.states_rtn)
    # Feedback on the raw position alone would give m w^2 sigma / sqrt(2), or 3.5 mN.
    assert flight.differential_force_rtn_n[100:, :2].std() < 3.5e-3 / 2
    assert errors_m(flight)[:, 100:].std() < 0.07


def test_the_mean_force_makes_up_the_drag_and_the_lift_follows_the_air(cross):
    air = {"density_kg_m3": 2e-11, "reference_altitude_m": 3e5, "scale_height_m": 5e4}
    environment = Environment(gravity="point-mass", atmosphere="exponential", **air)
    orbit = Orbit(EARTH_RADIUS + 3e5)
    flight = hold_cross_track(replace(cross, orbit=orbit, environment=environment), 1500)
    pressure = 1e-11 * ((orbit.mean_motion_rad_s - EARTH_SPIN) * orbit.a_m) ** 2
    assert flight.mean_force_rtn_n[-1, 1] == pytest.approx(0.5 * pressure, rel=1e-3)
    small, large = (aerodynamic_share(flight, area) for area in (10, 1000))
    needed = 1.05 * 105 * orbit.mean_motion_rad_s**2 * 500
    assert small.share == pytest.approx(2**0.5 * 10 * pressure / needed, rel=2e-3)  # mass burns
    assert small.drag_share == pytest.approx(small.share)  # at 45 degrees
    assert large.share == pytest.approx(1, abs=1e-6)
    assert large.drag_n == pytest.approx(
        large.lift_n * np.tan(np.radians(large.angle_deg)), rel=1e-5
    )
    assert aerodynamic_share(flight, 0).share == 0


def test_the_plate_is_the_limit_of_the_full_free_molecular_formula():
    angle, s = np.radians([15, 30, 45]), 17.2  # equations 7.3 and 7.4
    sin = np.sin(angle)
    normal = 4 * sin * np.exp(-((s * sin) ** 2)) / (np.pi**0.5 * s)
    normal += (4 * sin**2 + 2 / s**2) * erf(s * sin)
    full = np.array([normal * np.cos(angle), normal * sin])
    assert np.array(plate_coefficients(angle)) == pytest.approx(full, abs=2 / s**2)


@pytest.mark.parametrize("start", [{"out_of_plane_deg": 85}, {"slack_m": 20}])
def test_it_recovers_from_a_bad_start_and_stops_bouncing(cross, start):
    array = replace(cross, **start)
    flight = hold_cross_track(array, 3000, noise=NOISE, settle_s=2000, tolerance_m=0.02)
    assert flight.status == "ok", flight.message
    assert hold_cross_track(array, 100).status == "missed"


@pytest.mark.parametrize("orbit", [Orbit(42_164_000), Orbit(12e6, 0.4, 116)], ids=["geo", "oval"])
def test_it_holds_unequal_ends_and_lumps_on_other_orbits(cross, orbit):
    ends = cross.spacecraft, Spacecraft(400, isp_s=220)
    tether = replace(cross.tether, lumps=5, length_m=300)
    array = replace(cross, orbit=orbit, spacecraft=ends, tether=tether, out_of_plane_deg=-90)
    flight = hold_cross_track(array, orbit.period_s / 4, noise=NOISE, tolerance_m=0.02)
    assert flight.status == "ok", flight.message
    assert np.abs(flight.states_rtn[..., :2]).max() < 0.1  # the lumps do not bow out


@pytest.mark.parametrize("limit", [{"max_thrust_n": 0.05}, {"propellant_kg": 0.05}])
def test_too_little_thrust_or_propellant_is_a_miss(cross, limit):
    flight = hold_cross_track(replace(cross, spacecraft=replace(cross.spacecraft, **limit)), 1500)
    assert flight.status == "missed"
    assert next(iter(limit)) in flight.message


def test_a_re_entry_under_control_is_a_status(cross):
    flight = hold_cross_track(replace(cross, orbit=Orbit(6.6e6, 0.02, true_anomaly_deg=-60)), 2000)
    assert flight.status == "re-entry"
    assert len(flight.times_s) == len(flight.mean_force_rtn_n) + 1


def test_a_users_constant_pull_alone_keeps_the_array_across_the_track(cross):
    class Pull:
        def command(self, time_s, measured):
            return [[0, 0, -0.07], [0, 0, 0.07]]

    flight = fly_tether(cross, 1500, Pull(), tension_n=0.0055)  # section 7.2
    assert flight.status == "ok"
    assert flight.out_of_plane_deg.min() > 89


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("step_s", lambda a: hold_cross_track(a, 1000, step_s=500)),
        ("tension_n", lambda a: hold_cross_track(a, 10, tension_n=-1)),
        ("bandwidth_rad_s", lambda a: hold_cross_track(a, 10, bandwidth_rad_s=0)),
        ("settle_s", lambda a: hold_cross_track(a, 10, settle_s=11)),
        ("noise", lambda a: hold_cross_track(a, 10, noise=1e-3)),
        ("controller", lambda a: fly_tether(a, 10, "lqr")),
        ("flight", lambda a: aerodynamic_share(fly_tether(a, 10), 10)),
        ("max_angle_deg", lambda a: aerodynamic_share(fly_tether(a, 10), 10, max_angle_deg=60)),
        (
            "atmosphere",
            lambda a: aerodynamic_share(fly_tether(replace(a, environment=Environment()), 9), 1),
        ),
    ],
)
def test_bad_input_names_its_field(cross, field, call):
    with pytest.raises(InputError) as caught:
        call(cross)
    assert caught.value.field == field


def test_a_hold_without_a_specific_impulse_is_refused_and_not_called_free(cross):
    with pytest.raises(InputError, match="isp_s"):
        hold_cross_track(replace(cross, spacecraft=Spacecraft(100)), 100)
