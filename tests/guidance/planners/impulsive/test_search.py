from dataclasses import replace

import numpy as np
import pytest

from dynamics import Environment, InputError, Orbit, Spacecraft, periodic
from guidance import Reconfiguration, plan, search_anomalies, verify

CHIEF = Orbit(9e6, 0.2, 66, 0, 45, 30)
RESIZE = Reconfiguration(
    CHIEF,
    Spacecraft(50, isp_s=300),
    initial=periodic(1, 500, 1),
    target=periodic(1, 1000, 2),
    duration_s=CHIEF.period_s,
    environment=Environment(gravity="point-mass"),
)


def test_each_cell_is_the_linear_transfer_at_its_anomalies():
    search = search_anomalies(RESIZE, step_deg=50, model="yamanaka-ankersen")
    assert search.anomalies_deg == pytest.approx([*range(30, 381, 50), 390])
    assert np.degrees(CHIEF.true_anomaly_at(search.times_s)) == pytest.approx(search.anomalies_deg)
    assert np.isnan(search.surface_m_s[np.tril_indices(9)]).all()
    for cell in [(0, 2), (1, 6), (5, 8)]:
        times = search.times_s[list(cell)]
        result = plan(RESIZE, "lambert", model="yamanaka-ankersen", burn_times_s=times)
        burns = [burn.delta_v_rtn_m_s for burn in result.impulses[0]]
        assert search.burns_rtn_m_s[cell][0] == pytest.approx(np.array(burns), abs=1e-9)
        assert search.surface_m_s[cell] == pytest.approx(result.delta_v_m_s)


def test_the_minimum_can_be_planned_and_flown():
    search = search_anomalies(RESIZE, step_deg=10)
    assert search.delta_v_m_s == np.nanmin(search.surface_m_s)
    flight = verify(plan(RESIZE, "lambert", burn_times_s=search.burn_times_s))
    assert flight.miss_m < 0.1
    assert flight.delta_v_m_s == pytest.approx(search.delta_v_m_s)
    # To first order, a transfer of exactly 180 degrees is cheaper. It cannot be flown for that.
    linear = search_anomalies(RESIZE, step_deg=10, model="yamanaka-ankersen")
    assert linear.arrival_deg - linear.departure_deg == 180
    assert linear.delta_v_m_s < search.delta_v_m_s
    assert flight.delta_v_m_s >= plan(RESIZE, "impulsive").delta_v_lower_bound_m_s


def test_assignment_is_made_afresh_in_each_cell():
    problem = replace(RESIZE, initial=periodic(2, 500), target=periodic(2, 1000, phase_deg=90))
    swapped = replace(problem, target=periodic(2, 1000, phase_deg=270))
    one, other, best = (
        search_anomalies(each, step_deg=40, model="yamanaka-ankersen").surface_m_s
        for each in (problem, swapped, replace(problem, assign=True))
    )
    assert best == pytest.approx(np.fmin(one, other), nan_ok=True)


def test_coast_windows_leave_holes():
    search = search_anomalies(replace(RESIZE, coast_windows_s=[[0, 3000]]), step_deg=30)
    assert np.isnan(search.surface_m_s[search.times_s < 3000]).all()
    assert search.burn_times_s[0] >= 3000
    closed = search_anomalies(replace(RESIZE, coast_windows_s=[[0, 1e5]]), step_deg=30)
    assert (closed.delta_v_m_s, closed.burn_times_s) == (None, None)


@pytest.mark.parametrize("step_deg", [0, 0.01, float("inf"), "fine"])
def test_a_bad_step_is_refused(step_deg):
    with pytest.raises(InputError, match="step_deg"):
        search_anomalies(RESIZE, step_deg=step_deg)
