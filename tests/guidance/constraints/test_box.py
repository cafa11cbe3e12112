"""Boxes and holds, judged by ROE that are worked out here from a finely flown track."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, Environment, InputError, Orbit, RoeStates, Spacecraft
from dynamics.roe import chief_elements, state_eci_to_roe
from guidance import Box, Reconfiguration, make_controller, plan, simulate, verify
from guidance.simulation.replay import replay

CHIEF = Orbit(6_900e3, 0.001, 97.0)
N, INF = CHIEF.mean_motion_rad_s, math.inf
ALONG = Box([0, 5e4, 0, 0, 0, 0], [INF, 2000, INF, INF, INF, INF], "osculating")


def drifting(height_m, orbits, thrust_n=0.1, **more):
    """About a point mass, lambda falls by 1.5 n times the height each second."""
    return Reconfiguration(
        CHIEF,
        Spacecraft(100, isp_s=200, max_thrust_n=thrust_n),
        initial=RoeStates([height_m, 5e4, 0, 0, 0, 0], elements="osculating"),
        duration_s=orbits * CHIEF.period_s,
        environment=Environment(gravity="point-mass"),
        **{"constraints": [ALONG], "steps": 12 * orbits} | more,
    )


def fly(problem, method, **options):
    if method in ("mpc", "closed-loop"):
        return simulate(problem, make_controller(problem, method, **options))
    return verify(plan(problem, method))


def roe_m(flight):
    times = np.linspace(0, flight.problem.duration_s, 400)
    eci = np.array([arc.states_eci[-1] for arc in replay(flight.problem, flight.track, times)])
    a_m = chief_elements(eci[:, 0], elements="osculating")[:, :1]
    return state_eci_to_roe(eci[:, 0], eci[:, 1], elements="osculating") * a_m


@pytest.mark.parametrize("method", ["centralized", "closed-loop", "mpc"])
def test_nothing_is_burnt_while_coasting_will_do(method):
    flight = fly(drifting(25, 8), method)  # This drifts through 94% of the room.
    assert (flight.status, flight.delta_v_m_s) == ("ok", 0)
    assert flight.constraints[0].margin == pytest.approx(2000 - 25 * 3 * math.pi * 8, abs=0.1)


@pytest.mark.parametrize("target", [RoeStates(ALONG.roe_m, elements="osculating"), "rtn"])
def test_a_wide_tolerance_is_used_too(target):
    problem = drifting(10, 6, constraints=[])
    if target == "rtn":
        target = RoeStates(ALONG.roe_m, elements="osculating").rtn(CHIEF.eci_at(problem.duration_s))
    flight = fly(replace(problem, target=target, tolerance_m=2000), "mpc", arrive_s=0)
    assert (flight.status, flight.delta_v_m_s) == ("ok", 0)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["centralized", "impulsive", "mpc"])
def test_a_drift_is_slowed_just_enough_and_early(method):
    flight = fly(drifting(40, 12), method)
    # One burn at the start takes off the height that the room cannot take. The back-off is 2%.
    least = N / 2 * (40 - 2000 / (3 * math.pi * 12))
    assert flight.status == "ok"
    assert least < flight.delta_v_m_s < 1.1 * least
    assert 1900 < np.abs(roe_m(flight)[:, 1] - 5e4).max() < 2000


def test_a_weak_thruster_brakes_before_the_edge_is_in_its_horizon():
    # Stopping takes 9 orbits and 1,700 m, and a plan sees 3 orbits and 1,100 m of coasting.
    assert fly(drifting(40, 16, thrust_n=4.3e-5), "mpc").status == "ok"


def test_a_hold_is_kept_between_long_steps():
    # A cross-track swing of 30 m, which the edges, half an orbit apart, see none of.
    problem = replace(
        drifting(0, 3, constraints=[], steps=6),
        initial=[0, 500, 0, 0, 0, 30 * N],
        target=[0, 500, 0, 0, 0, 0],
        tolerance_m=20,
    )
    flight = fly(replace(problem, steps=9), "mpc", arrive_s=CHIEF.period_s)
    assert flight.status == "ok"


def test_a_box_holds_for_its_own_deputy_and_span_about_the_equator():
    chief = Orbit(42_164e3)
    box = Box([0, 9e3, 0, 0, 0, 0], [INF, 500, 100, 100, 50, 50], "mean", from_s=1e5, deputies=[1])
    problem = Reconfiguration(
        chief,
        Spacecraft(100, isp_s=200, max_thrust_n=0.1),
        initial=[[0, -5e3, 0, 0, 0, 0], [0, 5e3, 200, 0, 0, 0]],
        duration_s=2e5,
        constraints=[box],
    )
    track = (flight := fly(problem, "centralized")).track
    assert (flight.status, track.delta_v_m_s[0]) == ("ok", 0)
    late = track.states_rtn[1, track.times_s >= 1e5]
    # Along track the e vector adds twice its length, and across it the i vector is the swing.
    assert np.abs(late[:, 1] - 9e3).max() < 500 + 2 * math.hypot(100, 100)
    assert np.abs(late[:, 2]).max() < math.hypot(50, 50)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "status"), [("centralized", "infeasible"), ("mpc", "missed")])
def test_a_box_that_cannot_be_kept_is_named(method, status):
    flight = fly(drifting(200, 4, thrust_n=1e-5), method)
    assert flight.status == status
    assert "box" in flight.message


@pytest.mark.parametrize(
    "bad",
    [
        {"roe_m": [0] * 5},
        {"roe_m": [INF] * 6},
        {"half_widths_m": [INF] * 6},
        {"half_widths_m": [0, 1, 1, 1, 1, 1]},
        {"half_widths_m": [math.nan] * 6},
        {"elements": "average"},
    ],
)
def test_bad_boxes_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        replace(ALONG, **bad)


def test_deep_space_has_no_box():
    with pytest.raises(InputError, match="orbit"):
        Reconfiguration(
            DeepSpace(), Spacecraft(1), initial=[0] * 6, duration_s=1, constraints=[ALONG]
        )
