from dataclasses import replace

import numpy as np
import pytest

from dynamics import Spacecraft
from guidance import Dispersion, Reconfiguration, Timing, Trade, disperse, plan, report
from guidance.planners.impulsive.search import search_anomalies
from guidance.simulation.timing.result import Samples, TimingRun


@pytest.fixture
def hop(chief):
    craft, start, slot = Spacecraft(20, isp_s=70), [0, 100, 0, 0, 0, 0], [0, 300, 40, 0, 0, 0]
    return Reconfiguration(chief, craft, initial=start, target=slot, duration_s=2000)


def test_the_primer_reaches_one_at_the_burns_and_never_passes_it(hop, axes, line):
    ax = report.plot_primer(plan(hop, "impulsive"), axes())
    # Lawden's conditions, to the error of interpolating between 51 edges.
    assert line(ax, "impulse").get_ydata() == pytest.approx(1, abs=5e-3)
    assert line(ax, "deputy 0").get_ydata().max() < 1 + 5e-3
    assert "impulsive" in report.plot_primer(plan(hop, "coast"), axes()).texts[0].get_text()


def test_the_ring_is_on_the_cheapest_cell_of_the_surface(hop, axes, line):
    search = search_anomalies(hop, step_deg=20)
    ax = report.plot_anomaly_search(search, axes())
    cells = ax.collections[0].get_array()
    row, column = np.unravel_index(cells.argmin(), cells.shape)
    departure, arrival = line(ax, "least").get_xydata()[0]
    assert departure < arrival
    assert (departure, arrival) == tuple(search.anomalies_deg[[column, row]])
    ax.figure.draw_without_rendering()


def test_a_trade_marks_the_durations_with_no_plan(hop, axes, line, tmp_path):
    short, middle, long = (plan(replace(hop, duration_s=s)) for s in (500, 1000, 2000))
    failed = replace(middle, status="not-converged", message="it stalled")
    ax = report.plot_trade(Trade((short, failed, long)), axes())
    costs = [short.delta_v_m_s, np.nan, long.delta_v_m_s]
    np.testing.assert_array_equal(line(ax, "planned").get_data(), [[500, 1000, 2000], costs])
    assert list(line(ax, "no plan").get_xdata()) == [1000]
    for plans, told in ((short, long), "takes 500 s"), ((failed,), "it stalled"):
        report.write_report(Trade(plans), tmp_path / "trade.html")
        assert told in (tmp_path / "trade.html").read_text(encoding="utf-8")


def test_timing_plots_apply_the_slow_down(axes, line, tmp_path):
    runs = [
        TimingRun(
            solver="osqp", deputies=count, horizon_steps=horizon, verdict="fits", sample_time_s=9,
            step_s=Samples.of(np.array([0.001, 0.003]) * horizon * count),
        )
        for count in (1, 2)
        for horizon in (10, 5)
    ]  # fmt: skip
    runs.append(TimingRun(solver="ecos", deputies=2, horizon_steps=10, verdict="skipped"))
    timing = Timing(method="mpc", status="ok", slow_down=100, processor="<cpu>", runs=tuple(runs))
    ax = report.plot_step_times(timing, axes())
    assert line(ax, "osqp").get_ydata() == pytest.approx([2, 6])
    assert line(ax, "sample time").get_ydata()[0] == 9
    sweep = line(report.plot_timing_sweep(timing, axes()), "osqp")
    np.testing.assert_allclose(sweep.get_xydata(), [[5, 3], [10, 6]])
    sweep = line(report.plot_timing_sweep(timing, axes(), over="deputies"), "osqp")
    np.testing.assert_allclose(sweep.get_xydata(), [[1, 3], [2, 6]])
    assert report.plot_time_budget(timing, axes()).lines[0].get_ydata() == pytest.approx([4])
    report.write_report(
        replace(timing, status="failed", runs=timing.runs[-1:]), tmp_path / "t.html"
    )
    text = (tmp_path / "t.html").read_text(encoding="utf-8")
    assert "&lt;cpu&gt;" in text
    assert "<img" not in text


@pytest.mark.slow
def test_campaign_plots_show_its_statistics(hop, axes, line, tmp_path):
    errors = Dispersion(initial_position_m=[1.0, 2.0, 0.5])
    campaign = disperse(plan(replace(hop, steps=5)), dispersion=errors, samples=12, workers=1)
    ax = report.plot_histogram(campaign, axes())
    assert sum(bar.get_height() for bar in ax.patches) == 12
    assert line(ax, "tolerance").get_label().endswith(f": {campaign.counts['missed']} past it")

    finals = np.array([campaign.replay(k).track.states_rtn[0, -1] for k in range(12)])
    spread = line(report.plot_spread(campaign, axes(), axis="T"), "deputy 0").get_ydata()
    assert spread[-1] == pytest.approx(3 * finals[:, 1].std(ddof=1))
    misses = (finals - hop.slots.rows)[:, [1, 0]]
    edge = line(report.plot_ellipses(campaign, axes()), "deputy 0").get_xydata() - misses.mean(0)
    assert (edge @ np.linalg.inv(np.cov(misses.T)) * edge).sum(axis=1) == pytest.approx(9)

    report.write_report(campaign, tmp_path / "campaign.html")
    assert 'class="verdict mixed"' in (tmp_path / "campaign.html").read_text(encoding="utf-8")
