import warnings
from dataclasses import replace

import numpy as np
import pytest

from dynamics import Environment, InputError, Orbit, RoeStates, Spacecraft, along_track
from guidance import Impulse, Noise, Plan, Reconfiguration, plan, report, verify
from guidance.report import style
from guidance.report.plots.flown import fine_track

CIRCULAR = Orbit(a_m=7e6, e=0, i_deg=50)
RATE, KEPLER = CIRCULAR.mean_motion_rad_s, Environment(gravity="point-mass")
OF_A_FLIGHT = [
    "plot_assignment", "plot_convergence", "plot_delta_v", "plot_ei_separation", "plot_ei_vectors",
    "plot_errors", "plot_impulses", "plot_obstacles", "plot_passive_safety", "plot_range",
    "plot_roe", "plot_schedule", "plot_separation", "plot_thrust", "plot_trajectories",
    "plot_closest_approach",
]  # fmt: skip


def coasting(initial, craft=None, **settings):
    settings = {"duration_s": CIRCULAR.period_s, "environment": KEPLER, **settings}
    craft = craft or Spacecraft(20, isp_s=70)
    return Reconfiguration(CIRCULAR, craft, initial=initial, **settings)


def commanded(problem, **commands):
    slots = (None,) * problem.deputy_count
    return verify(Plan(problem=problem, method="given", status="ok", slots=slots, **commands))


@pytest.mark.parametrize("name", OF_A_FLIGHT)
def test_each_plot_returns_its_axes_with_units_whether_or_not_anything_flew(name, busy, axes):
    unflown = replace(busy, status="infeasible", track=None, passive_safety=None, history=())
    for flight in busy, unflown:
        ax = axes("3d" if name == "plot_trajectories" else None)
        assert getattr(report, name)(flight, ax) is ax
        assert ax.get_xlabel().endswith(")") or ax.get_xlabel() == "SCP round"
        assert ax.has_data() or len(ax.texts) == 1
        is_by_deputy = name in ("plot_assignment", "plot_delta_v", "plot_schedule")
        assert is_by_deputy or ax.get_ylabel().endswith(")")


def test_two_steps_an_orbit_still_draw_the_ellipse(axes, line):
    flight = verify(plan(coasting([[100, 0, 0, 0, -200 * RATE, 0]], steps=2), "coast"))
    along, radial = line(report.plot_trajectories(flight, axes(), view="TR"), "deputy 0").get_data()
    assert len(along) > 200
    # Hill's 2:1 ellipse; the terms that it leaves out are centimetres at this size.
    np.testing.assert_allclose(np.hypot(along / 2, radial), 100, atol=0.1)


def test_a_path_turns_at_an_impulse_inside_a_step(axes, line):
    problem = coasting([[0, 100, 0, 0, 0, 0]], steps=1)
    flight = commanded(problem, impulses=((Impulse(2000.0, (0.0, 0.0, 0.1)),),))
    normal = line(report.plot_trajectories(flight, axes(), view="NR"), "deputy 0").get_xdata()
    since_s = np.maximum(np.linspace(0, problem.duration_s, len(normal)) - 2000, 0)
    np.testing.assert_allclose(normal, 0.1 / RATE * np.sin(RATE * since_s), atol=0.01)
    stem = line(report.plot_impulses(flight, axes()), "deputy 0").get_xydata()
    np.testing.assert_allclose(stem[:2], [[2000, 0], [2000, 0.1]])


def test_the_fine_track_passes_through_a_noisy_flight(chief, craft):
    problem = Reconfiguration(
        chief, craft, initial=along_track(2, 200), target=along_track(2, 300), duration_s=900
    )
    flight = verify(plan(problem), noise=Noise(thrust_noise_n=0.05, seed=3))
    fine, coarse = fine_track(flight).states_rtn, flight.track.states_rtn
    assert flight.miss_m > 10
    # The two differ only in the integrator's steps.
    np.testing.assert_allclose(fine[:, ::4], coarse, atol=1e-4)


def test_separation_shows_a_pass_between_the_edges(axes):
    rows = [[0, 100, -50, 0, 0, 1], [3, 100, 50, 0, 0, -1]]
    flight = verify(plan(coasting(rows, duration_s=100, steps=1, keep_out_m=2), "coast"))
    curve, ring, limit = report.plot_separation(flight, axes()).lines
    assert curve.get_ydata().min() == pytest.approx(3, abs=0.05)  # they fly straight, nearly
    assert ring.get_xydata()[0] == pytest.approx([50, 3], abs=0.1)
    assert limit.get_ydata()[0] == 2


def test_distances_agree_with_the_verdict(busy, axes):
    track = busy.track
    deputies = report.plot_range(busy, axes()).lines[:3]
    # The lines sample every 12 s what the verdict finds in continuous time.
    assert max(x.get_ydata().max() for x in deputies) == pytest.approx(
        track.farthest.distance_m, abs=0.1
    )
    rock = report.plot_obstacles(busy, axes()).lines[0].get_ydata()
    assert rock.min() == pytest.approx(track.obstacle_approaches[0].distance_m - 40, abs=0.1)
    failures = report.plot_passive_safety(busy, axes()).lines[:3]
    assert min(x.get_ydata().min() for x in failures) == busy.passive_safety.closest.distance_m


def test_a_deputy_on_its_slots_orbit_has_no_error_at_any_time(axes, line):
    state = [[100, 0, 50, 0, -200 * RATE, 0]]
    flight = verify(plan(coasting(state, target=state), "coast"))
    # It travels 400 m; the linear slot errs by centimetres.
    assert line(report.plot_errors(flight, axes()), "deputy 0").get_ydata().max() < 0.2


@pytest.mark.parametrize(("thrusters", "peak"), [("single", 50), ("per-axis", 40)])
def test_thrust_is_in_the_norm_that_is_limited(thrusters, peak, axes, line):
    craft = Spacecraft(20, isp_s=70, max_thrust_n=0.06, min_thrust_n=0.01, thrusters=thrusters)
    problem = coasting([[0, 100, 0, 0, 0, 0]], craft, duration_s=20, steps=2)
    flight = commanded(problem, thrust_rtn_n=np.array([[[0.03, -0.04, 0], [0, 0, 0]]]))
    ax = report.plot_thrust(flight, axes())
    assert ax.get_ylabel().endswith("(mN)")
    steps = [[0, peak], [10, peak], [10, 0], [20, 0]]
    np.testing.assert_allclose(line(ax, "deputy 0").get_xydata(), steps)
    assert [line(ax, name).get_ydata()[0] for name in ("limit", "minimum")] == [60, 10]
    along = report.plot_thrust(flight, axes(), axis="T")
    assert line(along, "deputy 0").get_ydata()[0] == pytest.approx(-40)
    assert any(x.get_label() == "minimum" for x in along.lines) == (thrusters == "per-axis")


def test_unlike_limits_are_shown_as_shares(axes):
    crafts = [Spacecraft(20, isp_s=70, max_thrust_n=limit) for limit in (0.1, 0.4, 0)]
    problem = coasting([[0, t, 0, 0, 0, 0] for t in (99, 199, 299)], crafts, duration_s=9, steps=1)
    ax = report.plot_thrust(
        commanded(problem, thrust_rtn_n=np.full((3, 1, 3), [0.1, 0, 0])), axes()
    )
    assert [x.get_ydata()[0] for x in ax.lines] == pytest.approx([100, 25, 0, 100])


def test_roe_of_a_keplerian_coast_stay_as_given(axes, line):
    given = RoeStates([[0, 30, 0, 400, 0, 200], [0, 0, 0, 480, 0, 250]], elements="osculating")
    flight = verify(plan(coasting(given, target=given), "coast"))
    # Two-body elements are constant but for the integrator's error.
    exact = {"abs": 0.01}
    ey = line(report.plot_roe(flight, axes(), element="ey"), "deputy 1")
    assert ey.get_ydata() == pytest.approx(480, **exact)
    path = line(report.plot_ei_vectors(flight, axes(), vector="i"), "deputy 0").get_xydata()
    np.testing.assert_allclose(path - [0, 200], 0, atol=0.01)
    # The deputies' vectors differ by 80 m and 50 m, in parallel.
    assert report.plot_ei_separation(flight, axes()).lines[0].get_ydata() == pytest.approx(
        50, **exact
    )
    assert line(report.plot_errors(flight, axes()), "deputy 0").get_ydata() == pytest.approx(
        0, **exact
    )


def test_assignment_puts_a_deputy_with_no_slot_aside(busy, axes):
    ax = report.plot_assignment(replace(busy, slots=(1, None, 0)), axes())
    assert [x.get_xydata().tolist() for x in ax.lines[:3]] == [[[1, 0]], [[-1, 1]], [[0, 2]]]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["none", "0", "1"]


def test_a_swarm_names_only_the_deputies_that_stand_out(axes):
    rows = [[0, 100 * (1 + row), 0, 0, 0, 0] for row in range(40)]
    rows[30][1] -= 90
    flight = verify(plan(coasting(rows, duration_s=10, steps=1), "coast"))
    ax = report.plot_range(flight, axes())
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["38 others", "deputy 29", "deputy 30"]
    assert len(ax.lines) == 40


def test_thinning_keeps_a_spike_of_one_step(axes):
    values = np.zeros((1, 26_000))
    values[0, [12_345, 25_999]] = 7, -2
    style.draw_series(ax := axes(), np.arange(26_001.0), values, style.keys_for(["one"]))
    x, y = ax.lines[0].get_data()
    assert (len(x), y.max(), y.min()) == (1600, 7, -2)
    assert abs(x[y.argmax()] - 12_345) <= 26_000 / 800


def test_names_are_neither_typeset_nor_dropped(busy, axes):
    ax = report.plot_thrust(busy, axes())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        ax.figure.draw_without_rendering()  # as mathtext, \frac with no arguments would raise
    assert len([t for t in ax.get_legend().get_texts() if "frac" in t.get_text()]) == 1


def test_with_no_axes_a_pyplot_figure_is_made(busy):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = report.plot_trajectories(busy)
    assert (ax.name, ax.figure) == ("3d", pyplot.gcf())
    pyplot.close(ax.figure)


def test_bad_arguments_name_the_remedy(busy, axes):
    with pytest.raises(InputError, match='projection="3d"'):
        report.plot_trajectories(busy, axes())
    with pytest.raises(InputError, match="view = 'XY': use one of"):
        report.plot_trajectories(busy, axes(), view="XY")
    with pytest.raises(InputError, match=r"verify.*not a Reconfiguration"):
        report.plot_thrust(busy.problem, axes())
