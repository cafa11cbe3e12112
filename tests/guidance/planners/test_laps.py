"""Lap counts, where the bounds hold, and plans without round-off."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.ranges import known_transfer
from dynamics import Environment, Orbit, Spacecraft, state_eci_to_rtn
from guidance import Impulse, Plan, Reconfiguration, Scenario, plan, verify

CHIEF, DURATION_S = Orbit(a_m=6_928_000, i_deg=53), 2 * 86_400.0
CRAFT = Spacecraft(100, isp_s=220, thrust_frame="own")


def lapping(laps):
    """Return a problem that two Hohmann transfers solve by losing laps, and their delta-v."""
    problem = Reconfiguration(
        CHIEF, CRAFT, initial=[[0] * 6], duration_s=DURATION_S, steps=480, virtual_chief=True
    )
    half_s = CHIEF.period_s / 2
    each = laps * np.pi * CHIEF.a_m / (3 * (DURATION_S - half_s))
    burns = (0, each), (half_s, each), (DURATION_S - half_s, -each), (DURATION_S, -each)
    impulses = (tuple(Impulse(time_s, (0.0, size, 0.0)) for time_s, size in burns),)
    given = Plan(problem=problem, method="given", status="ok", slots=(None,), impulses=impulses)
    target = verify(given).track.states_rtn[:, -1]
    return replace(problem, target=target, tolerance_m=200), 4 * abs(each)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laps", "method"),
    [(1, "impulsive"), (-1, "centralized"), (2, "decentralized"), (1, "closed-loop"), (1, "mpc")],
)
def test_a_node_is_turned_by_waiting_at_another_height(laps, method):
    problem, known_m_s = lapping(laps)
    flight = Scenario(problem, method).run()
    assert flight.status == "ok", flight.message
    assert flight.delta_v_m_s < 1.02 * known_m_s
    assert (flight.delta_v_continuous_bound_m_s or 0) < 1.001 * known_m_s


def test_a_lap_serves_a_deputy_that_cannot_afford_the_short_way():
    problem, known_m_s = lapping(1)
    tank_kg = -CRAFT.mass_kg * np.expm1(-1.1 * known_m_s / (CRAFT.isp_s * 9.80665))
    planned = plan(replace(problem, spacecraft=replace(CRAFT, propellant_kg=tank_kg)))
    assert planned.status == "ok", planned.message


def test_assignment_counts_laps():
    problem, known_m_s = lapping(1)
    final = verify(plan(replace(problem, target=None), "coast")).track.chief_eci[-1]
    # A turn of the plane that costs more than the lap, and less than the short way to its slot.
    other = np.array([0, 0, 0, 0, 0, 1.4 * known_m_s])
    other[4] = -(other[5] ** 2) / (2 * np.linalg.norm(final[3:]))
    slots = np.vstack([other, problem.slots.rows])
    planned = plan(replace(problem, target=slots, assign=True))
    assert planned.slots == (1,)
    assert planned.delta_v_lower_bound_m_s < 1.01 * known_m_s


def test_no_bound_is_given_where_curvature_does_the_work():
    """Far out, short, and with no radial thruster. The linearized bound is 5% too high."""
    planned = plan(known_transfer(1426)[0])
    assert planned.status == "ok"
    assert planned.delta_v_lower_bound_m_s is None
    assert planned.delta_v_continuous_bound_m_s is None


def test_a_bound_is_shown_with_what_it_is_about(chief, craft):
    problem = Reconfiguration(chief, craft, initial=[[0, 99, 0, 0, 0, 0]], duration_s=900)
    assert "linearized" in str(plan(replace(problem, target=[[0, 50, 0, 0, 0, 0]])))
    assert "linearized" not in str(plan(problem, "coast"))


@pytest.mark.parametrize("method", ["centralized", "closed-loop"])
@pytest.mark.parametrize("behind_deg", [12, -40])
def test_a_far_plan_has_no_round_off_for_thrust(behind_deg, method):
    chief, deputy = (Orbit(42_164e3, 1e-4, true_anomaly_deg=20 - each) for each in (0, behind_deg))
    problem = Reconfiguration(
        chief,
        Spacecraft(2000, isp_s=300, max_thrust_n=22, thrust_frame="own"),
        initial=[state_eci_to_rtn(chief.eci, deputy.eci)],
        target=[[0, -2000, 0, 0, 0, 0]],
        duration_s=256_200,
        tolerance_m=100,
        environment=Environment(gravity="point-mass"),
    )
    flight = Scenario(problem, method).run()
    sizes = np.linalg.norm(flight.track.thrust_rtn_n[0], axis=1)
    assert flight.status == "ok"
    assert sizes[sizes > 0].min() > 1e-6 * sizes.sum()
    assert np.count_nonzero(sizes) < 12
