"""Problems at the edge of what can be planned."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dynamics import Environment, Orbit, Spacecraft, cartwheel, helix
from guidance import Obstacle, Reconfiguration, plan, verify

ROUND = Orbit(a_m=7e6)


def at_rest(*positions):
    return np.pad(np.array(positions, dtype=float), ((0, 0), (0, 3)))


def on_track(*places):
    return at_rest(*([0, place, 0] for place in places))


@pytest.mark.parametrize("method", ["centralized", "decentralized"])
def test_slots_exactly_a_keep_out_apart_are_reached_from_outside(chief, craft, method, refly):
    slots = on_track(200, -100, 100)
    problem = Reconfiguration(
        chief, craft, initial=on_track(150, 300, -150), target=slots, duration_s=2880, steps=20
    )
    problem = replace(problem, keep_out_m=100)
    final = refly(problem, plan(problem, method).thrust_rtn_n, samples=2)[-1, :, :3]
    assert np.diff(np.sort([0, *final[:, 1]])).min() > 100
    assert np.abs(final - slots[:, :3]).max() < 0.01  # two gaps of 3 mm, and the accuracy


def test_a_start_and_a_slot_exactly_on_a_limit_are_no_breach(chief, craft):
    problem = Reconfiguration(
        chief,
        craft,
        initial=on_track(100, 200),
        target=on_track(-200, -100),
        duration_s=2880,
        max_distance_m=200,
        obstacles=[Obstacle([0, -100, 30], 30)],
    )
    assert verify(plan(problem)).status == "ok"


def test_a_pass_that_nobody_can_change_needs_no_margin(craft):
    problem = Reconfiguration(
        ROUND,
        [craft, replace(craft, max_thrust_n=0)],
        initial=at_rest([0, -500, 0], [0, 100.3, 300]),
        target=on_track(-200),
        assign=True,
        duration_s=2000,
        keep_out_m=100,
        environment=Environment(gravity="point-mass"),
    )
    flight = verify(plan(problem))
    assert flight.status == "ok"
    assert 100 < flight.min_separation_m < 100.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": on_track(200), "keep_out_m": 50}, "slot is not free"),
        ({"initial": at_rest([0, -500, 0], [50, 200, 0]), "max_distance_m": 600}, "cannot thrust"),
    ],
)
@pytest.mark.filterwarnings("ignore:target has")
def test_a_breach_that_no_plan_avoids_is_infeasible(craft, changes, words):
    fleet = [craft, replace(craft, max_thrust_n=0)]
    given = {"initial": on_track(-500, 200), "target": on_track(-200), **changes}
    planned = plan(Reconfiguration(ROUND, fleet, duration_s=6000, steps=12, **given))
    assert planned.status == "infeasible"
    assert words in planned.message


def test_arrival_is_corrected_where_the_linear_response_is_far_off():
    chief = Orbit(a_m=1.5e7, e=0.5, i_deg=63.4, argp_deg=270)
    problem = Reconfiguration(
        chief,
        Spacecraft(200, max_thrust_n=1, isp_s=1500),
        initial=helix(1, 3000, 1800),
        target=cartwheel(1, 1200, phase_deg=160),
        duration_s=8 * chief.period_s,
    )
    flight = verify(plan(problem, "impulsive"))
    assert flight.status == "ok"
    assert flight.miss_m < 0.1


def test_thrusters_at_their_limit_on_several_axes_fly_as_planned():
    craft = Spacecraft(20, max_thrust_n=1, isp_s=20, thrusters="per-axis")
    problem = Reconfiguration(
        ROUND, craft, initial=on_track(-9000), target=at_rest([9000, 0, 9000]), duration_s=1400
    )
    planned = plan(replace(problem, steps=8))
    assert (np.abs(planned.thrust_rtn_n) > 0.999).sum(axis=2).max() > 1
    assert verify(planned).miss_m < 2e-3  # the planner's accuracy, and the truth's


def test_impulses_at_the_ends_are_exactly_there(craft):
    problem = Reconfiguration(
        Orbit(42_164e3), craft, initial=on_track(300), target=cartwheel(1, 1000), duration_s=40_000
    )
    first, *_, last = plan(problem, "impulsive").impulses[0]
    assert (first.time_s, last.time_s) == (0, 40_000)


def test_a_dense_crowd_is_parted_in_few_rounds(craft):
    block = at_rest(*product([-150, -50, 50, 150], [-150, -50, 50, 150], [-50, 50]))
    problem = Reconfiguration(
        Orbit(42_164e3), craft, initial=block, target=-block, duration_s=3000, steps=20
    )
    flight = verify(plan(replace(problem, keep_out_m=70)))
    assert flight.status == "ok"
    assert flight.counts["rounds"] < 20  # solved whole to the end, it takes over 27
