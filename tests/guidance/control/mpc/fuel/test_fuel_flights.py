"""The fuel-optimal MPC, flown through the truth."""

from dataclasses import replace

import numpy as np
import pytest

from dynamics import Environment, Orbit, RoeStates, Spacecraft, helix
from dynamics.errors import InputError, InputWarning
from dynamics.roe import chief_elements, state_rtn_to_roe
from guidance import (
    Noise,
    Obstacle,
    Reconfiguration,
    load_scenario,
    make_controller,
    plan,
    simulate,
)
from guidance.control.protocol import Measurement
from guidance.convex import backends

VLEO = load_scenario("vleo-fuel").problem
CRAFT, ORBIT_S, STEP_N = VLEO.deputies[0], VLEO.chief.period_s, 1.785e-4
# A fifth of that plane change, in a third of the steps.
SHORT = replace(
    VLEO,
    initial=RoeStates([0, 0, 0, 200, 0, 372], elements="osculating"),
    duration_s=16_000,
    steps=128,
)
HOLD = {"arrive_s": 8000, "max_thrust_step_n": STEP_N}


def fly(problem, truth=None, noise=None, **options):
    return simulate(truth or problem, make_controller(problem, "mpc", **options), noise=noise)


def roe_errors(flight, from_s):
    """The first deputy's, at each edge from a time on."""
    track, target = flight.track, flight.problem.slots
    roe = state_rtn_to_roe(track.chief_eci, track.states_rtn[0], elements=target.elements)
    a_m = chief_elements(track.chief_eci, elements=target.elements)[:, :1]
    return (roe * a_m - target.rows[0])[track.times_s >= from_s]


def assert_limits_hold(flight, step_n=STEP_N):
    thrust, fleet = flight.track.thrust_rtn_n, flight.problem.fleet
    assert (fleet.peak(thrust).max(axis=1) <= fleet.max_thrust_n).all()
    assert np.abs(np.diff(thrust, axis=1, prepend=0)).max() <= step_n
    assert not (thrust * ~fleet.axes[:, None]).any()
    assert "cut_commands" not in flight.counts or flight.counts["cut_commands"] == 0


def with_craft(problem, **changes):
    return replace(problem, spacecraft=replace(CRAFT, **changes))


def in_line(*along_m):
    return RoeStates([[0, each, 0, 0, 0, 0] for each in along_m], elements="osculating")


@pytest.mark.slow
def test_the_published_transfer_takes_less_fuel_than_tracking():
    flight = load_scenario("vleo-fuel").run()
    assert flight.status == "ok"
    # The plane change alone costs n times 235 m.
    assert 0.266 < flight.delta_v_m_s < 0.35
    assert np.abs(roe_errors(flight, 19_400)).max() < 4.5
    assert_limits_hold(flight)


def test_without_limits_a_plane_change_costs_what_one_impulse_does():
    problem = replace(
        with_craft(SHORT, max_thrust_n=None), environment=Environment(gravity="point-mass")
    )
    impulse = 48 * problem.chief.mean_motion_rad_s
    # A step of 0.14 rad, up to half a step from the best place, loses 0.3%.
    assert fly(problem).delta_v_m_s == pytest.approx(impulse, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_wrong_density_leaves_no_offset(factor):
    problem = replace(VLEO, initial=VLEO.target, duration_s=12 * ORBIT_S, steps=288)
    air = replace(problem.environment, density_kg_m3=factor * problem.environment.density_kg_m3)
    truth = replace(problem, environment=air)
    flight = fly(problem, truth, arrive_s=0)
    assert flight.status == "ok"
    # Over four orbits, once the first surprise has been worked off: a tenth of the tolerance.
    assert np.abs(roe_errors(flight, 6 * ORBIT_S)[:96].mean(axis=0)).max() < 0.5
    # Plans hold for their half orbit, so the prediction is right and not just often renewed.
    assert flight.counts["solves"] < 30


@pytest.mark.slow
def test_a_day_in_the_full_truth_stays_inside_without_drift():
    month = load_scenario("station-keeping")
    flight = replace(month, problem=replace(month.problem, duration_s=105_800, steps=1058)).run()
    errors = roe_errors(flight, 19_400)
    assert flight.status == "ok"
    assert np.abs(errors).max() < 4.5
    # Means over two orbits, half a day apart. Tracking drifts by 2 to 3 m in that time.
    drift = errors[111:222, 2:4].mean(axis=0) - errors[543:654, 2:4].mean(axis=0)
    assert np.abs(drift).max() < 1


VARIANTS = {
    "in plane, with T alone": replace(
        with_craft(SHORT, axes="T"),
        initial=RoeStates([0, -60, 20, 170, 0, 420], elements="osculating"),
    ),
    "single thruster": with_craft(SHORT, thrusters="single", axes="RTN"),
    "no thrust limit": with_craft(SHORT, max_thrust_n=None),
    "mean elements": replace(SHORT, target=RoeStates(VLEO.target.rows, elements="mean")),
    "coast windows": replace(SHORT, coast_windows_s=[[1000, 2000], [10_000, 12_500]]),
    "tight tolerance": replace(SHORT, tolerance_m=1.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_variants_arrive_and_hold(name):
    problem = VARIANTS[name]
    flight = fly(problem, **HOLD)
    assert flight.status == "ok"
    assert np.abs(roe_errors(flight, 8000)).max() < 0.9 * problem.tolerance_m
    assert not flight.track.thrust_rtn_n[:, ~problem.may_thrust(problem.times_s)].any()
    assert_limits_hold(flight)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hcw", "yamanaka-ankersen", "roe"])
def test_every_model_holds(model):
    flight = fly(replace(SHORT, steps=80), model=model, **HOLD)
    assert np.abs(roe_errors(flight, 8000)).max() < SHORT.tolerance_m


@pytest.mark.slow
def test_noise_is_filtered_without_being_told_its_size():
    noise = Noise(
        position_noise_m=0.5, velocity_noise_m_s=5e-4, thrust_noise_n=1e-5, thrust_bias_n=1e-5
    )
    flight = fly(SHORT, noise=noise, **HOLD)
    assert np.abs(roe_errors(flight, 8000)).max() < SHORT.tolerance_m
    assert flight.delta_v_m_s < 1.25 * fly(SHORT, **HOLD).delta_v_m_s
    assert_limits_hold(flight)


def test_thrust_is_off_or_at_least_the_minimum():
    flight = fly(with_craft(SHORT, min_thrust_n=2e-4), arrive_s=8000)
    sizes = np.abs(flight.track.thrust_rtn_n)
    assert flight.status == "ok"
    assert sizes[sizes > 0].min() >= 2e-4 * (1 - 1e-9)


@pytest.mark.parametrize(
    "chief",
    [Orbit(42_164e3), Orbit(7_000e3, 0, 180), Orbit(9_600e3, 0.3, 50, 10, 20, 30)],
    ids=["geostationary", "equatorial retrograde", "eccentric"],
)
def test_a_shape_is_met_exactly_for_the_fuel_of_the_open_loop_plan(chief):
    problem = Reconfiguration(
        chief,
        Spacecraft(20, max_thrust_n=0.05, isp_s=200),
        initial=[0, -500, 0, 0, 0, 0],
        target=helix(1, 200, 100),
        duration_s=2 * chief.period_s,
        steps=60,
    )
    flight = fly(problem)
    assert flight.track.position_error_m[0] < 0.02
    assert flight.track.velocity_error_m_s[0] < 1e-4
    assert flight.delta_v_m_s == pytest.approx(plan(problem).delta_v_m_s, rel=0.01)


def test_a_shape_is_held_on_its_relative_orbit():
    chief = Orbit(42_164e3)
    problem = Reconfiguration(
        chief,
        Spacecraft(20, max_thrust_n=0.05, isp_s=200),
        initial=[0, -500, 0, 0, 0, 0],
        target=helix(1, 200, 100),
        duration_s=3 * chief.period_s,
        steps=72,
    )
    track = fly(problem, arrive_s=chief.period_s).track
    angle = chief.mean_motion_rad_s * (track.times_s[24:] - problem.duration_s)
    ellipse = np.column_stack([-200 * np.cos(angle), 400 * np.sin(angle), 100 * np.sin(angle)])
    assert np.linalg.norm(track.states_rtn[0, 24:, :3] - ellipse, axis=1).max() < 5


CROSSING = replace(
    with_craft(SHORT, max_thrust_n=2e-3),
    initial=in_line(-200, -100, 100),
    target=in_line(200, 100, -100),
    virtual_chief=False,
    steps=64,
)


def test_deputies_keep_clear_of_each_other_the_chief_and_obstacles():
    rock = Obstacle([0, 150, 0, 0, 0, 0], 25, motion="coasting", drag_m2_kg=0.0105)
    problem = replace(CROSSING, keep_out_m=60, obstacles=[rock, Obstacle([-60, 0, 0], 40)])
    careless = fly(CROSSING, problem, arrive_s=11_000)
    flight = fly(problem, arrive_s=11_000)
    assert (careless.status, flight.status) == ("unsafe", "ok")
    assert flight.track.closest.distance_m >= 60


def test_assign_takes_the_cheapest_slots():
    flight = fly(replace(CROSSING, target=in_line(110, -190, -90), assign=True), arrive_s=8000)
    assert (flight.status, flight.slots) == ("ok", (1, 2, 0))


def test_an_arrival_out_of_reach_is_missed_with_a_remedy():
    flight = fly(SHORT, arrive_s=1000, max_thrust_step_n=STEP_N)
    assert flight.status == "missed"
    assert "raise arrive_s" in flight.message
    assert np.abs(roe_errors(flight, 8000)).max() < 5
    assert_limits_hold(flight)


def test_a_small_tank_is_never_overdrawn():
    flight = fly(with_craft(SHORT, propellant_kg=3e-5), **HOLD)
    assert flight.status == "missed"
    assert "propellant_kg" in flight.message
    assert 2.5e-5 < flight.propellant_kg <= 3e-5
    assert_limits_hold(flight)


def broken_solver(program):
    return backends.judged(program, "failed", None, None)


def test_after_failed_solves_the_last_plan_is_flown(monkeypatch):
    problem = replace(SHORT, steps=40)
    controller = make_controller(problem, "mpc", solver="clarabel", **HOLD)
    monkeypatch.setitem(backends._DIRECT, "clarabel", broken_solver)
    flight = simulate(problem, controller)
    # Only in the last steps will a coast do, which takes no solver.
    assert flight.counts["failed_solves"] >= flight.counts["solves"] - 2 > 0
    assert flight.status == "ok"
    assert_limits_hold(flight)


def test_with_no_plan_at_all_there_is_no_thrust(monkeypatch):
    monkeypatch.setitem(backends._DIRECT, "clarabel", broken_solver)
    flight = fly(replace(SHORT, steps=10), solver="clarabel", **HOLD)
    assert (flight.status, flight.counts["failed_solves"]) == ("missed", 10)
    assert "solves failed" in flight.message
    assert not flight.track.thrust_rtn_n.any()


@pytest.mark.slow
def test_late_solves_are_counted_and_not_used():
    problem = replace(SHORT, steps=30)
    air = replace(problem.environment, density_kg_m3=6e-12)
    flight = fly(problem, replace(problem, environment=air), deadline_s=1e-9, **HOLD)
    assert flight.counts["late_solves"] == flight.counts["solves"] > 0
    assert flight.status == "missed"
    assert "raise deadline_s" in flight.message
    assert_limits_hold(flight)


def fly_with_faults(from_s, until_s, error_rtn):
    controller = make_controller(SHORT, "mpc", **HOLD)

    class Faulty:
        record = controller.record

        def command(self, time_s, measured):
            states = measured.states_rtn + (error_rtn if from_s < time_s < until_s else 0)
            return controller.command(
                time_s, Measurement(measured.chief_eci, states, measured.mass_kg)
            )

    return simulate(SHORT, Faulty())


def test_lost_measurements_are_bridged():
    flight = fly_with_faults(2000, 6000, np.nan)
    assert (flight.status, flight.counts["bad_measurements"]) == ("ok", 31)


@pytest.mark.parametrize("size", [1.0, 1e4])
def test_one_wild_measurement_does_no_harm(size):
    flight = fly_with_faults(3000, 3200, size * np.repeat([1000, 1], 3))
    assert (flight.status, flight.counts["bad_measurements"]) == ("ok", 1)
    assert_limits_hold(flight)


@pytest.mark.parametrize(
    "option",
    [
        {"arrive_s": -1},
        {"arrive_s": 16_001},
        {"horizon_steps": 0},
        {"max_thrust_step_n": 0},
        {"solver": "osqp"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        make_controller(SHORT, "mpc", **option)


@pytest.mark.parametrize(("given", "used"), [(None, 133), (100, 100), (5, 67)])
def test_the_horizon_is_three_orbits_by_default_and_at_least_half_of_that(given, used):
    assert make_controller(SHORT, "mpc", horizon_steps=given).horizon_steps == used


def test_a_final_velocity_that_would_break_the_hold_is_given_up_with_a_warning():
    still = [100, 300, 0, 0, 0, 0]
    problem = replace(with_craft(SHORT, max_thrust_n=0.02, axes="RTN"), target=still, steps=40)
    with pytest.warns(InputWarning, match="0.23 m/s from the slot's velocity") as caught:
        flight = fly(problem, arrive_s=8000)
    assert (flight.status, len(caught)) == ("missed", 1)
    assert "velocity_tolerance_m_s" in flight.message
    # A closed orbit through a radial offset x has an along-track speed of 2 n x.
    closing_m_s = 200 * problem.chief.mean_motion_rad_s
    assert flight.track.velocity_error_m_s[0] == pytest.approx(closing_m_s, rel=0.01)


@pytest.mark.parametrize("point", [[-50, 0, 0], [0, 200, 40]])
def test_holding_an_orbit_instead_of_a_point_at_rest_is_said(point):
    at_rest = [*point, 0, 0, 0]
    problem = replace(with_craft(SHORT, axes="RTN"), initial=at_rest, target=at_rest, steps=40)
    with pytest.warns(InputWarning, match="closed relative orbit.* m from the slot"):
        make_controller(problem, "mpc", arrive_s=0)


@pytest.mark.filterwarnings("error")
def test_a_point_that_coasting_holds_draws_no_warning():
    ahead = [0, 200, 0, 0, 0, 0]
    flight = fly(replace(SHORT, initial=ahead, target=ahead, steps=40), arrive_s=0)
    assert flight.status == "ok"
    assert np.linalg.norm(flight.track.states_rtn[0, :, :3] - ahead[:3], axis=1).max() < 5


@pytest.mark.slow
def test_a_cluster_does_not_chase_forces_that_the_model_lacks():
    along_m, opened_m = np.outer([64e3, 128e3, 192e3], np.eye(6)[1]), [500, 1000, -500]
    problem = Reconfiguration(
        Orbit(6_950e3, 0.001, 99.45),
        Spacecraft(12, isp_s=42, max_thrust_n=0.02, drag_area_m2=0.1),
        initial=RoeStates(along_m, elements="mean"),
        target=RoeStates(along_m + np.outer(opened_m, [0, 0, 0, 1, 0, 1]), elements="mean"),
        duration_s=86_400,
        keep_out_m=1000,
        tolerance_m=200,
        environment=Environment(
            gravity="jgm3", atmosphere="harris-priester", solar_pressure=True, sun_moon=True
        ),
    )
    flight = fly(problem)
    assert flight.status == "ok"
    assert flight.counts["solves"] < 25
    # Answering every swing of the Earth's uneven gravity costs 18% more.
    assert flight.delta_v_m_s < 1.03 * plan(problem).delta_v_m_s
