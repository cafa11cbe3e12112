"""What convex constraints do to the bounds and the assignment, and how conflicts are explained."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, Orbit, Spacecraft
from guidance import Corridor, Hold, KeepOut, Reconfiguration, Scenario, SpeedLimit, Waypoint, plan

CRAFT = Spacecraft(mass_kg=20, max_thrust_n=1, isp_s=70)
HOP = Reconfiguration(
    Orbit(a_m=6_947_610, i_deg=97),
    CRAFT,
    initial=[[0, -500, 0, 0, 0, 0]],
    target=[[0, -50, 0, 0, 0, 0]],
    duration_s=2400,
    steps=12,
)


@pytest.mark.parametrize("method", ["centralized", "impulsive"])
def test_the_bounds_are_the_least_fuel_to_touch_a_waypoint(method):
    """In free space, one impulse at the start reaches the ball's near side: 90 m in 500 s."""
    point = Waypoint([100, 0, 0], 10, time_s=500)
    planned = plan(
        Reconfiguration(
            DeepSpace(), CRAFT, initial=[0] * 6, duration_s=1000, steps=10, constraints=[point]
        ),
        method,
    )
    # A first step of 100 s acts from its middle. The solver is good to about 1e-6.
    least = 90 / 450 if method == "centralized" else 90 / 500
    assert planned.delta_v_lower_bound_m_s == pytest.approx(least, rel=1e-4)
    assert planned.delta_v_m_s > planned.delta_v_lower_bound_m_s
    # At 1 N, the burn takes 3.6 s.
    assert 0.99 * 90 / 500 < planned.delta_v_continuous_bound_m_s <= 90 / 498


def test_no_plan_without_back_off_beats_the_bounds():
    limits = [Corridor([0, -1, 0], 8), Hold([-20, -250, 0], 5, from_s=1100, to_s=1500)]
    problem = replace(HOP, constraints=limits)
    planned, tight = plan(problem), replace(problem, keep_out_margin_m=1e-3)
    stepped, any_time = planned.delta_v_lower_bound_m_s, planned.delta_v_continuous_bound_m_s
    assert 1.2 * plan(HOP).delta_v_m_s < stepped <= plan(tight).delta_v_m_s < 1.001 * stepped
    assert any_time <= plan(replace(tight, steps=96)).delta_v_m_s < 1.05 * any_time


@pytest.mark.filterwarnings("ignore:target has 2 slots")
@pytest.mark.parametrize("slots", [3, 2])
def test_assignment_counts_the_constraints(slots):
    targets = np.array([[0, y, 0, 0, 0, 0] for y in (-100, -300, -900)])[:slots]
    problem = replace(
        HOP,
        initial=[[0, y, 0, 0, 0, 0] for y in (-500, -600, -700)],
        target=targets,
        assign=True,
        constraints=[Waypoint([0, -850, 0], 10, time_s=1800, deputies=[0])],
    )
    least = np.inf
    for order in itertools.permutations(range(3)):
        point = replace(problem.constraints[0], deputies=[order.index(0)])
        starts = problem.initial_rtn[list(order)]
        fixed = replace(problem, initial=starts, assign=False, constraints=[point])
        least = min(least, plan(fixed).delta_v_m_s)
    planned = plan(problem)
    assert planned.slots[0] != plan(replace(problem, constraints=[])).slots[0]
    assert planned.delta_v_m_s == pytest.approx(least, rel=1e-3)  # two slots nearly tie
    assert 0.99 * least < planned.delta_v_lower_bound_m_s <= least
    if slots == 3:
        assert Scenario(problem, "mpc").run().slots[0] == planned.slots[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "said", "key", "needed"),
    [
        # 450 m in 2,400 s, and the first and last steps are spent changing speed.
        (
            [SpeedLimit(0.1)],
            r"\(speed-limit\), the start and the target conflict for deputy 0 between 0 and 2400 s",
            "max_speed_m_s",
            450 / 2200,
        ),
        (
            [Hold([0, -300, 0], 5, from_s=2000)],
            r"\(hold\) and the target conflict for deputy 0 at 2400 s",
            "tolerance_m",
            250,
        ),
        # The ball's nearest point is 17.5 degrees off the axis.
        (
            [Corridor([0, -1, 0], 10), Waypoint([100, -300, 0], 5, time_s=1234.5)],
            r"\(corridor\) and constraints\[1\] \(waypoint\) conflict for deputy 0 at 1234.5 s",
            "half_angle_deg",
            17.5,
        ),
        ([Hold([0, -480, 0], 5, to_s=100)], r"and the start conflict .* at 0 s", "tolerance_m", 20),
        # 1 N moves 20 kg by 90 m in a minute.
        (
            [Waypoint([300, -500, 0], 5, time_s=60)],
            r"\(waypoint\) and max_thrust_n conflict for deputy 0 at 60 s",
            "tolerance_m",
            210,
        ),
        (
            [KeepOut(30), Waypoint([0, 10, 0], 5, time_s=1500)],
            r"\(waypoint\) and constraints\[0\] \(keep-out\) conflict for deputy 0 at 1500 s",
            "radius_m",
            15,
        ),
    ],
)
def test_a_conflict_is_proved_and_its_remedy_works(limits, said, key, needed):
    planned = plan(replace(HOP, constraints=limits))
    assert planned.status == "infeasible"
    assert re.search(said, planned.message), planned.message
    advised = float(re.search(rf"constraints\[0\]\.{key} = ([\d.]+)", planned.message)[1])
    assert advised == pytest.approx(needed, rel=0.06)  # the back-off, the search and rounding
    eased = [replace(limits[0], **{key: advised}), *limits[1:]]
    assert Scenario(replace(HOP, constraints=eased)).run().status == "ok"


def test_steps_too_long_for_a_hold_prove_nothing():
    hold = Hold([100, 0, 0], 0.02, frame="inertial", from_s=1200)
    problem = replace(HOP, target=None, constraints=[hold])
    planned = plan(replace(problem, steps=6))
    assert (planned.status, "more steps" in planned.message) == ("not-converged", True)
    assert plan(replace(problem, steps=24)).status == "ok"
