import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from dynamics import Environment, InputError, Spacecraft
from guidance import Measurement, Noise, disperse, simulate
from guidance.coupled import Lqr, RelativeStates, circle, relative_error_m, spiral

PAIR, FOUR = circle(2, 0.4, 180), circle(4, 0.4, 180)
CRAFT = Spacecraft(4, max_thrust_n=0.02, isp_s=1e6)
PUSH_N = 2e-3


@pytest.fixture
def fly(deep):
    def flown(path, push=None, crafts=None, **options):
        problem = deep(path.at(0), path.at(180), crafts)
        noise = Noise(disturbance_rtn_n=push)
        return simulate(problem, Lqr(problem, path, **options), noise=noise)

    return flown


def measure(problem, states):
    return Measurement(np.zeros(6), states, problem.fleet.mass_kg)


@pytest.mark.parametrize("failed", [None, 1])
def test_commands_are_those_of_one_riccati_equation_on_relative_states(deep, failed):
    """The thesis's form: states relative to deputy 0, forces as inputs, and a cost on all pairs."""
    rng, count, step_s = np.random.default_rng(0), 4, 0.5
    masses, limits = rng.uniform(2, 9, count), rng.uniform(0.5, 2, count)
    limits[[] if failed is None else failed] = 0
    crafts = [Spacecraft(m, max_thrust_n=f) for m, f in zip(masses, limits, strict=True)]
    problem = deep(np.zeros((count, 6)), np.zeros((count, 6)), crafts, steps=360)
    sizes = {"position_error_m": 0.3, "velocity_error_m_s": 0.2, "integral_time_s": 7}
    controller = Lqr(problem, effort_weight=2, **sizes)

    to_relative, able = np.eye(count)[1:] - np.eye(count)[0], limits > 0
    places = np.eye(count)[:, 1:]
    pairs = np.array([j - i for i, j in itertools.combinations(places, 2)])
    a = np.kron([[1, step_s, 0], [0, 1, 0], [step_s, 0, 1]], np.eye(count - 1))
    b = np.kron([[step_s**2 / 2], [step_s], [0]], (to_relative / masses)[:, able])
    q = np.kron(np.diag([0.3**-2, 0.2**-2, (0.3 * 7) ** -2]), pairs.T @ pairs / count)
    r = np.diag(2 / limits[able] ** 2)
    x = solve_discrete_are(a, b, q, r)
    gain = np.linalg.solve(r + b.T @ x @ b, b.T @ x @ a)
    integral = np.zeros((count - 1, 3))
    for step in range(4):
        states = rng.normal(0, 0.01, (count, 6))
        position, velocity = np.hsplit(to_relative @ states, 2)
        force = controller.command(step * step_s, measure(problem, states))
        # Two Riccati solutions, each to round-off, of forces near 0.05 N.
        assert force[able] == pytest.approx(-gain @ np.vstack([position, velocity, integral]), 1e-8)
        assert not force[~able].any()
        integral += step_s * position


def test_a_common_disturbance_costs_coupled_control_nothing(fly):
    calm, pushed = fly(FOUR), fly(FOUR, [0, 0, PUSH_N])
    assert pushed.status == "ok"
    assert pushed.delta_v_m_s == pytest.approx(calm.delta_v_m_s, rel=1e-9)
    drift = pushed.track.states_rtn[:, -1, 2].mean()
    assert drift == pytest.approx(PUSH_N / 4 * 180**2 / 2, rel=1e-6)


def test_independent_control_pays_for_a_common_disturbance(fly):
    flight = fly(FOUR, [0, 0, PUSH_N], centroid_weight=1)
    needed = 4 * 180 * math.hypot(PUSH_N / 4, 0.4 * (math.tau / 180) ** 2)
    assert flight.delta_v_m_s == pytest.approx(needed, rel=0.02)  # the first transient
    assert np.abs(flight.track.states_rtn[:, -1, 2]).max() < 1e-6


def test_independent_deputies_ignore_each_other(fly):
    calm = fly(PAIR, centroid_weight=1).track.thrust_rtn_n
    pushed = fly(PAIR, [[0, 0, 0], [PUSH_N, 0, 0]], centroid_weight=1).track.thrust_rtn_n
    assert pushed[0] == pytest.approx(calm[0], abs=1e-14)


def test_a_small_centroid_weight_bounds_the_drift(fly):
    flight = fly(PAIR, [0, 0, PUSH_N], centroid_weight=1e-3)
    heights = flight.track.states_rtn[..., 2].mean(axis=0)
    assert heights[-1] < 0.1 * heights.max() < 0.02  # free, it would drift 8.1 m


def test_the_integral_removes_the_offset_of_a_differential_disturbance(fly):
    push = [[PUSH_N, 0, 0], [-PUSH_N, 0, 0]]
    assert fly(PAIR, push).miss_m < 1e-5
    assert fly(PAIR, push, integral_time_s=math.inf).miss_m > 1e-3


@pytest.mark.parametrize(
    "path", [FOUR, spiral(3, 0.3, 180, 1e-3, phase_deg=20, plane=[[1, 1, 0], [0, 1, 2]])]
)
def test_feedforward_leaves_only_the_error_of_holding_a_force_for_a_step(fly, path):
    fed, unfed = (relative_error_m(fly(path, feedforward=on), path).max() for on in (True, False))
    assert fed < 1e-5 < 1e-3 < unfed


def test_a_circle_costs_its_centripetal_acceleration_evenly(fly):
    spent = fly(FOUR).track.delta_v_m_s
    # A held force follows chords: the relative error is about (turn of a step)^2.
    assert spent == pytest.approx(0.4 * (math.tau / 180) ** 2 * 180, rel=1e-3)


def test_a_spiral_has_the_velocity_of_its_positions():
    path = spiral(3, 2, 50, 0.01, phase_deg=10, plane=[[0, 0, 2], [1, 0, 1]])
    before, now, after = path.states_rtn(30 + 1e-4 * np.arange(-1, 2)).swapaxes(0, 1)
    assert (after - before)[:, :3] / 2e-4 == pytest.approx(now[:, 3:], abs=1e-9)
    assert np.linalg.norm(now[:, :3], axis=1) == pytest.approx(2.3)
    assert not now[:, 1].any()


def test_any_connected_pairs_give_the_same_commands_and_switch_without_a_kick(fly):
    push = np.random.default_rng(1).normal(0, PUSH_N, (4, 3))
    star, chain = [(0, 1), (0, 2), (3, 0)], [(2, 0), (0, 3), (3, 1)]
    every = fly(FOUR, push)
    for pairs in (star, {0: chain, 5: star, 60.5: [*chain, (1, 2), (2, 1)]}):
        flight = fly(FOUR, push, pairs=pairs)
        assert flight.track.thrust_rtn_n == pytest.approx(every.track.thrust_rtn_n, abs=1e-12)
    assert flight.counts["switches"] == 2


def test_pair_sensors_are_fitted_by_least_squares_and_may_drop_out(deep):
    problem = deep(np.zeros((3, 6)), np.zeros((3, 6)))
    states, loop = np.random.default_rng(2).normal(0, 1e-3, (3, 6)), [(0, 1), (1, 2), (2, 0)]
    expected = Lqr(problem).command(0, measure(problem, states))
    true = np.array([states[j] - states[i] for i, j in loop])
    # An error that is the same all round the loop fits no formation, and is rejected whole.
    for sensed in (true, true + 0.01, true * [[1], [np.nan], [1]]):
        force = Lqr(problem, pairs=loop).command_from_pairs(0, sensed)
        assert force == pytest.approx(expected, abs=1e-14)
    controller = Lqr(problem)
    controller.switch(loop[1:])
    assert controller.pairs == loop[1:]
    assert controller.command_from_pairs(0, true[1:]) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("weight", [0, 0.5])
def test_a_deputy_that_is_not_measured_leaves_finite_commands(deep, weight):
    problem = deep(FOUR.at(0), FOUR.at(180))
    controller, states = Lqr(problem, FOUR, centroid_weight=weight), problem.initial_rtn.copy()
    expected = Lqr(problem, FOUR, centroid_weight=weight).command(0, measure(problem, states))
    states[2] = np.inf
    assert controller.command(0, measure(problem, states)) == pytest.approx(expected, abs=1e-14)
    assert controller.record().counts["bad_measurements"] == 1


@pytest.mark.parametrize(
    ("pairs", "who"),
    [([(1, 2), (2, 3)], "deputy 0 to"), ({9: [(0, 1), (2, 3)]}, "deputy 2 and deputy 3 to")],
)
def test_a_split_graph_is_refused_naming_who_is_cut_off(fly, pairs, who):
    with pytest.raises(InputError, match=who):
        fly(FOUR, pairs=pairs)


@pytest.mark.parametrize(
    ("first", "options"),
    [
        (replace(CRAFT, max_thrust_n=0), {}),
        (CRAFT, {"failures_s": {0: 60}}),
        (replace(CRAFT, propellant_kg=1e-8), {}),
    ],
)
def test_the_others_follow_a_deputy_without_thrust(fly, first, options):
    flight = fly(FOUR, np.diag([PUSH_N] * 4)[:, :3], [first, *[CRAFT] * 3], **options)
    assert flight.miss_m < 1e-5
    assert flight.counts["failed_deputies"] == 1
    assert not flight.track.thrust_rtn_n[0, 60:].any()


def test_a_failure_that_is_told_does_not_disturb_the_formation(fly):
    flight = fly(PAIR, [[PUSH_N, 0, 0], [0, 0, 0]], failures_s={1: 120})
    assert relative_error_m(flight, PAIR)[110:].max() < 1e-5


def test_a_failure_that_is_not_told_is_absorbed(deep):
    told = deep(PAIR.at(0), PAIR.at(180))
    real = replace(told, spacecraft=[CRAFT, replace(CRAFT, max_thrust_n=0)])
    assert simulate(real, Lqr(told, PAIR)).status == "ok"


def test_dispersed_biases_move_the_centroid_and_not_the_formation(deep):
    problem, noise = deep(PAIR.at(0), PAIR.at(180), steps=60), Noise(thrust_bias_n=PUSH_N)
    campaign = disperse(problem, lambda told: Lqr(told, PAIR), noise=noise, samples=4, workers=1)
    assert "4 ok" in str(campaign)
    assert np.trace(campaign.covariance[0, -1]) > 1


def test_two_failed_deputies_miss_and_a_missing_axis_does_not(fly):
    assert fly(FOUR, failures_s={0: 0, 1: 0}).status == "missed"
    assert fly(PAIR, crafts=[replace(CRAFT, axes="TN"), CRAFT]).miss_m < 1e-5


@pytest.mark.parametrize("weight", [0, 1])
def test_saturation_does_not_wind_up_the_integral(deep, weight):
    """After any time at the limit, a formation that is found in place is given no thrust."""
    start = np.outer([-2, 0.5, 1.5], np.eye(6)[0])
    problem = deep(start, RelativeStates(np.zeros((3, 6))), duration_s=400, steps=400)
    options = {"position_error_m": 0.1, "centroid_weight": weight}
    controller = Lqr(problem, **options)
    for step in range(50):
        assert np.abs(controller.command(step, measure(problem, start))).max() > 0.0199
    assert not controller.command(50, measure(problem, 0 * start)).any()

    flight = simulate(problem, Lqr(problem, **options))
    assert flight.status == "ok"
    assert flight.counts["saturated_steps"] > 20
    assert flight.counts["cut_commands"] == 0
    assert np.abs(flight.track.states_rtn[:, -1].mean(axis=0)).max() < 1e-6


def test_a_coast_window_does_not_wind_up_the_integral(deep):
    problem = deep([[0] * 6, [0.005] + [0] * 5], np.zeros((2, 6)), coast_windows_s=[[0, 100]])
    waited = simulate(problem, Lqr(problem)).track.thrust_rtn_n[:, 100:]
    problem = replace(problem, coast_windows_s=())
    prompt = simulate(problem, Lqr(problem)).track.thrust_rtn_n[:, :80]
    assert waited == pytest.approx(prompt, abs=1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_default_weights_settle_at_any_scale(deep, seed):
    rng = np.random.default_rng(seed)
    count, size_m, pull = rng.integers(2, 12), 10 ** rng.uniform(-2, 5), 10 ** rng.uniform(-7, -2)
    crafts = [
        Spacecraft(mass, max_thrust_n=mass * pull * rng.uniform(0.5, 2), thrusters=kind)
        for mass, kind in zip(
            10 ** rng.uniform(0, 3, count), itertools.cycle(["single", "per-axis"]), strict=False
        )
    ]
    start, end = rng.normal(0, size_m, (2, count, 6)) * [1, 1, 1, 0, 0, 0]
    duration_s = 100 * math.sqrt(size_m / pull)
    problem = deep(
        start, RelativeStates(end), crafts, duration_s=duration_s, tolerance_m=size_m / 100
    )
    assert simulate(problem, Lqr(problem)).status == "ok"


@pytest.mark.parametrize(
    "options",
    [
        {"pairs": [(0, 0)]},
        {"pairs": [(0, 7)]},
        {"pairs": [(0.5, 1)]},
        {"pairs": 3},
        {"pairs": []},
        {"failures_s": {2: 0}},
        {"failures_s": [1]},
        {"position_error_m": 0},
        {"velocity_error_m_s": -1},
        {"integral_time_s": math.nan},
        {"centroid_weight": 2},
        {"reference": FOUR},
        {"reference": "circle"},
    ],
)
def test_bad_options_are_named(deep, options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}"):
        Lqr(deep(PAIR.at(0), PAIR.at(180)), **options)


def test_what_it_cannot_fly_is_refused(deep, chief):
    problem = deep(PAIR.at(0), PAIR.at(180))
    changes = {
        "chief": {"chief": chief, "environment": Environment()},
        "assign": {"assign": True},
        "max_thrust_n": {"spacecraft": Spacecraft(4)},
        "target": {"target": None},
    }
    for field, change in changes.items():
        with pytest.raises(InputError, match=f"^{field}"):
            Lqr(replace(problem, **change))
    with pytest.raises(InputError, match=r"^plane"):
        circle(2, 1, 10, plane=[[1, 0, 0], [2, 0, 0]])
    controller = Lqr(problem, PAIR)
    simulate(problem, controller)
    with pytest.raises(InputError, match="time went back"):
        simulate(problem, controller)
