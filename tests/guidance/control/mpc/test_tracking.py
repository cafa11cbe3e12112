from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from benchmarks.control import controller_of, replay
from dynamics import Environment, InputError, Orbit, RoeStates, Spacecraft, cartwheel, helix
from dynamics.errors import InputWarning
from dynamics.frames import state_rtn_to_eci
from dynamics.models import lpv_matrices
from guidance import Measurement, Reconfiguration, load_scenario, make_controller, simulate
from guidance.control.mpc.tracking_kernels import held_stages, inertial_states, steady_thrust_n
from guidance.control.mpc.tracking_models import roe_maps

STEP_N = 0.0001785


@pytest.fixture(scope="module")
def vleo():
    return load_scenario("vleo-tracking")


@pytest.fixture(scope="module")
def published(vleo):
    return vleo.run()


def roe(*row, elements="osculating"):
    return RoeStates([row], elements=elements)


def tracking(problem, **options):
    return make_controller(problem, "mpc", **{"objective": "tracking", **options})


def at_start(problem):
    return Measurement(problem.chief.eci, problem.initial_rtn, problem.fleet.mass_kg)


def coarse(vleo, **changes):
    return replace(vleo.problem, **{"steps": 97, **changes})


def assert_bounds_hold(flight, step_n=np.inf):
    thrust, fleet = flight.track.thrust_rtn_n, flight.problem.fleet
    assert flight.counts["cut_commands"] == flight.counts["failed_solves"] == 0
    assert (fleet.peak(thrust) <= fleet.max_thrust_n[:, None]).all()
    assert np.abs(np.diff(thrust, axis=1, prepend=0)).max() <= step_n


def test_the_published_transfer_reproduces(published):
    # A separate implementation gave 0.4385 m/s; it differs in its air and its solver.
    assert published.status == "ok"
    assert published.delta_v_m_s == pytest.approx(0.4385, rel=0.01)
    assert_bounds_hold(published, STEP_N)
    assert not published.track.thrust_rtn_n[..., 0].any()
    assert np.abs(published.track.thrust_rtn_n).max() == pytest.approx(0.00065)


def test_commands_are_those_of_the_printed_problem_and_of_every_solver(vleo, published):
    others = [replace(vleo, options={**vleo.options, "solver": s}) for s in ("clarabel", "ecos")]
    controllers = [controller_of(vleo, "CLARABEL"), *map(controller_of, others)]
    track = replace(published.track, times_s=published.track.times_s[:41])
    commands = replay(controllers, track)[1]
    # A thousandth of one increment: interior-point solvers stop short of an active bound.
    assert np.abs(commands - track.thrust_rtn_n[0, :40]).max() < 1e-3 * STEP_N


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hcw", "yamanaka-ankersen", "j2"])
def test_the_published_weights_work_on_the_cartesian_models(vleo, model):
    problem = replace(vleo.problem, duration_s=22_000, steps=220)
    flight = replace(vleo, problem=problem, model=model).run()
    assert flight.status == "ok"
    assert_bounds_hold(flight, STEP_N)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"target": roe(0, 5000, 0, 200, 0, 180)},
        {"target": roe(0, -300, 80, 300, 60, 280, elements="mean")},
        {"chief": Orbit(26.6e6, 0.72, 63.4, 30, 270), "duration_s": 2e5},
        {"coast_windows_s": [(3200, 9200), (34_800, 38_800)]},
    ],
    ids=["out-of-plane", "along-track", "mean", "molniya", "coasts"],
)
def test_default_weights_arrive(vleo, changes):
    problem = coarse(vleo, **changes)
    flight = simulate(problem, tracking(problem, max_thrust_step_n=STEP_N))
    assert flight.status == "ok"
    assert_bounds_hold(flight, STEP_N)
    assert not flight.track.thrust_rtn_n[0, ~problem.may_thrust(problem.times_s)].any()


@pytest.mark.parametrize("orbit", [Orbit(42_164e3), Orbit(7e6, 0, 180), Orbit(9e6, 0.2, 50)])
def test_several_single_thrusters_on_other_orbits(orbit):
    # Weak thrust, more on an ellipse where a cartwheel is not closed; one deputy has no slot.
    most_n = 20 * (60 + 600 * orbit.e) * orbit.mean_motion_rad_s**2
    problem = Reconfiguration(
        orbit,
        [Spacecraft(mass, max_thrust_n=most_n, isp_s=200) for mass in (20, 25, 20)],
        initial=helix(3, 300, 200),
        target=cartwheel(2, 500),
        duration_s=3 * orbit.period_s,
        steps=60,
        assign=True,
    )
    flight = simulate(problem, tracking(problem, max_thrust_step_n=most_n / 2))
    assert flight.status == "ok"
    assert_bounds_hold(flight, most_n / 2)
    assert not flight.track.thrust_rtn_n[flight.slots.index(None)].any()


def test_with_no_bounds_the_horizon_does_not_change_the_command():
    """Bellman's principle: the cost to go stands exactly for the steps that it replaces."""
    problem = Reconfiguration(
        Orbit(7e6, 0, 50),
        Spacecraft(20, isp_s=200),
        initial=helix(1, 300, 200),
        target=[[0.0] * 6],
        duration_s=9000,
        steps=30,
        environment=Environment(gravity="point-mass"),
    )
    short, whole = (
        tracking(problem, model="hcw", solver="clarabel", horizon_steps=steps).command(
            0, at_start(problem)
        )
        for steps in (1, 30)
    )
    np.testing.assert_allclose(short, whole, rtol=1e-4)  # the solver's tolerance, with room


def test_the_propellant_budget_holds_with_its_ramp_down(vleo):
    craft = replace(vleo.problem.deputies[0], propellant_kg=1e-4)
    flight = replace(vleo, problem=replace(vleo.problem, spacecraft=craft)).run()
    assert flight.status == "missed"
    assert 0.99e-4 < flight.propellant_kg <= 1e-4
    assert_bounds_hold(flight, STEP_N)


def test_a_last_command_outside_the_limit_gives_a_safe_one_and_is_counted(vleo):
    controller = controller_of(vleo)
    controller.last_thrust_n = np.array([[0, 0.005, 0.0003]])
    thrust = controller.command(0, at_start(vleo.problem))
    np.testing.assert_allclose(thrust, [[0, 0.00065, 0.0003 - STEP_N]])
    assert thrust.max() <= 0.00065
    assert controller.counts["failed_solves"] == 1
    controller.command(100, at_start(vleo.problem))
    assert controller.counts["failed_solves"] == 1


@pytest.mark.parametrize("fault", ["late", "nan", "escape", "iterations"])
def test_a_step_with_no_usable_solution_ramps_down(vleo, fault):
    controller, measured = controller_of(vleo), at_start(vleo.problem)
    controller.last_thrust_n = np.array([[0, 0.0001, -0.0006]])
    if fault == "late":
        controller.deadline_s = 1e-12
    elif fault == "iterations":
        controller.programs[0].osqp.update_settings(max_iter=1)
    else:
        measured = replace(measured, states_rtn=np.full((1, 6), np.nan if fault == "nan" else 1e5))
    np.testing.assert_allclose(controller.command(0, measured), [[0, 0, STEP_N - 0.0006]])
    assert sum(count for name, count in controller.counts.items() if name != "solves") == 1


def test_at_rest_on_its_target_it_is_idle_and_silent(chief, craft, capfd):
    problem = Reconfiguration(
        chief, craft, initial=[[0.0] * 6], target=[[0.0] * 6], duration_s=600, virtual_chief=True
    )
    assert np.abs(tracking(problem).command(0, at_start(problem))).max() < 1e-9
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("step_s", [100.0, 20_000.0])
def test_the_hold_is_the_matrix_exponential(chief, step_s):
    plant, inputs = lpv_matrices(chief.eci, elements="mean", density_kg_m3=1e-12)
    exact = expm(np.block([[plant, inputs], [np.zeros((3, 10))]]) * step_s)
    wanted = np.array([[3.0, 50, 100, 200, 300, 400]])
    transition, gains, drift = held_stages(plant, inputs, step_s, 7e6, 2, wanted, np.array([0.01]))
    moved = exact[:6, :7] @ np.append(wanted, 0.01 * 7e6) - wanted[0]
    for own, theirs in [(transition, exact[:6, :6]), (gains, 7e6 * exact[:6, 7:]), (drift, moved)]:
        assert np.abs(own - theirs).max() < 1e-11 * np.abs(theirs).max()  # round-off


def test_kernels_match_numpy(chief):
    rng = np.random.default_rng(1)
    inputs, drift, states = rng.normal(size=(4, 6, 3)), *rng.normal(size=(2, 4, 6))
    for axes in map(np.array, ([2], [0, 2], [0, 1, 2])):
        best = np.linalg.lstsq(inputs.reshape(-1, 3)[:, axes], -drift.ravel())[0]
        np.testing.assert_allclose(steady_thrust_n(inputs, drift, axes)[axes], best)
    own = inertial_states(chief.eci, states, np.array([3, 1]))
    np.testing.assert_allclose(own, state_rtn_to_eci(chief.eci, states[[3, 1]]), rtol=1e-14)


@pytest.mark.parametrize("i_deg", [0, 50, 180])
def test_the_roe_map_is_damicos_on_a_circular_orbit(i_deg):
    orbit = Orbit(7e6, 0, i_deg)
    m = 1 / orbit.mean_motion_rad_s
    at_node = [
        [4, 0, 0, 0, 2 * m, 0],
        [0, 1, 0, -2 * m, 0, 0],
        [3, 0, 0, 0, 2 * m, 0],
        [0, 0, 0, -m, 0, 0],
        [0, 0, 0, 0, 0, m],
        [0, 0, -1, 0, 0, 0],
    ]
    # It is a difference over one metre, so it errs by about a metre over the radius.
    error = (roe_maps(orbit.eci[None])[0] - at_node) / [1, 1, 1, m, m, m]
    assert np.abs(error).max() < 1e-5


@pytest.mark.parametrize(
    "options",
    [
        {"state_weights": [1e12] * 5},
        {"state_weights": [0] * 6},
        {"state_weights": [1, 1, 1, 1, 1, -1]},
        {"state_weights": "abcdef"},
        {"horizon_steps": 0},
        {"horizon_steps": 201},
        {"max_thrust_step_n": 0},
        {"look_ahead": "yes"},
        {"objective": "speed"},
        {"solver": "mosek"},
        {"model": "kepler"},
    ],
)
def test_bad_options_are_named(vleo, options):
    with pytest.raises(InputError, match=next(iter(options))):
        tracking(vleo.problem, **options)


def test_the_published_model_names_another_at_the_equator(craft):
    problem = Reconfiguration(
        Orbit(7e6), craft, initial=helix(1, 50, 50), target=helix(1, 90, 50), duration_s=600
    )
    with pytest.raises(InputError, match="j2"):
        tracking(problem, state_weights=[1e12] * 6)


def test_what_it_ignores_is_said(vleo):
    with pytest.warns(InputWarning, match="keep_out_m"):
        tracking(replace(vleo.problem, keep_out_m=10), look_ahead=False)
    with pytest.warns(InputWarning, match="arrive_s"):
        tracking(vleo.problem, arrive_s=100.0, look_ahead=False)


def test_default_weights_arrive_in_a_twentieth_of_an_orbit():
    problem = replace(load_scenario("drift-correction").problem, keep_out_m=0, steps=25)
    assert simulate(problem, tracking(problem)).status == "ok"
