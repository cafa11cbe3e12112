"""On-off thrusters, the least burn and the count, checked on the flown commands themselves."""

import csv
import io
from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, InputError, Spacecraft
from guidance import Reconfiguration, load_scenario, make_controller, plan, simulate, verify
from guidance.io.writers.burn_table import burns_csv

HELIX = load_scenario("helix-keeping").problem


def with_craft(problem, **changes):
    return replace(problem, spacecraft=replace(problem.deputies[0], **changes))


def fly(problem, method):
    if method in ("mpc", "closed-loop"):
        return simulate(problem, make_controller(problem, method))
    return verify(plan(problem, method))


def burns_s(flight, deputy=0):
    """The start and length of each unbroken span of thrust."""
    fires = flight.track.thrust_rtn_n[deputy].any(axis=1)
    switches = flight.track.times_s[np.flatnonzero(np.diff(fires, prepend=False, append=False))]
    return switches[::2], switches[1::2] - switches[::2]


def assert_on_or_off(flight):
    craft, sizes = flight.problem.deputies[0], np.linalg.norm(flight.track.thrust_rtn_n, axis=2)
    assert sizes[sizes > 0] == pytest.approx(craft.max_thrust_n, rel=1e-12)
    for deputy in range(flight.problem.deputy_count):
        assert burns_s(flight, deputy)[1].min() >= craft.min_burn_s - 1e-6


def test_a_move_in_deep_space_is_the_analytic_bang_coast_bang():
    craft = Spacecraft(100, max_thrust_n=1, isp_s=1e6, on_off=True)
    problem = Reconfiguration(
        DeepSpace(), craft, initial=[0] * 6, target=[0, 20, 0, 0, 0, 0], duration_s=100, steps=7
    )
    starts, lengths = burns_s(fly(problem, "centralized"))
    # 20 m = a t (100 s - t), against 28.6 s in whole steps. A burn keeps the centroid of its steps,
    # which here starts it 0.4 s late.
    seconds = 50 - np.sqrt(50**2 - 20 / 0.01)
    assert lengths == pytest.approx([seconds] * 2, abs=0.3)
    assert starts == pytest.approx([0, 100 - seconds], abs=0.6)


@pytest.mark.parametrize("method", ["centralized", "decentralized", "closed-loop", "mpc"])
def test_on_off_deputies_pass_each_other_in_three_burns(method):
    free = load_scenario("head-on").problem
    problem = replace(with_craft(free, on_off=True, min_burn_s=5), max_burns_per_day=3)
    flight = fly(problem, method)
    assert (flight.status, flight.counts.get("cut_commands", 0)) == ("ok", 0)
    assert_on_or_off(flight)
    assert len(burns_s(flight)[0]) <= 3


@pytest.mark.parametrize(("seconds", "together"), [(400, False), (110, True)])
def test_per_axis_thrusters_take_turns_if_there_is_time(seconds, together):
    craft = Spacecraft(
        100, max_thrust_n=1, isp_s=200, on_off=True, min_burn_s=2, thrusters="per-axis"
    )
    problem = Reconfiguration(
        DeepSpace(), craft, initial=[0] * 6, target=[15, 20, 0, 0, 0, 0], duration_s=seconds
    )
    flight = fly(problem, "closed-loop")
    thrust = np.abs(flight.track.thrust_rtn_n)
    assert (flight.status, flight.counts["cut_commands"]) == ("ok", 0)
    assert thrust[thrust > 0] == pytest.approx(1, rel=1e-12)
    assert ((thrust > 0).sum(axis=2) > 1).any() == together


@pytest.mark.slow
def test_a_helix_is_kept_with_a_table_that_could_be_uplinked():
    flight = fly(replace(HELIX, duration_s=2 * 86_400), "mpc")
    assert (flight.status, flight.counts["cut_commands"]) == ("ok", 0)
    assert_on_or_off(flight)
    starts, lengths = burns_s(flight)
    assert (starts[4:] - starts[:-4] >= 86_400).all()
    assert (starts % HELIX.times_s[1] > 0).all()
    table = list(csv.DictReader(io.StringIO(burns_csv(flight))))
    assert [float(row["duration_s"]) for row in table] == pytest.approx(lengths)
    # J2 turns the e vector by 18.4 m a day. A plan uses three quarters of its 20 m of room.
    per_metre = HELIX.chief.mean_motion_rad_s / 2
    assert per_metre * (36.8 - 20) < flight.delta_v_m_s < per_metre * (36.8 - 14)


@pytest.mark.slow
def test_the_fuel_with_a_minimum_thrust_does_not_depend_on_the_steps():
    problem = with_craft(HELIX, on_off=False, min_burn_s=0, min_thrust_n=0.08)
    box = replace(HELIX.constraints[0], half_widths_m=[np.inf, 50, 2, 2, np.inf, np.inf])
    problem = replace(problem, duration_s=20_000, max_burns_per_day=None, constraints=[box])
    free = fly(with_craft(problem, min_thrust_n=0), "mpc").delta_v_m_s
    for steps in (40, 200):
        flight = fly(replace(problem, steps=steps), "mpc")
        sizes = np.linalg.norm(flight.track.thrust_rtn_n, axis=2)
        assert (flight.status, sizes[sizes > 0].min()) == ("ok", pytest.approx(0.08))
        # One whole step of the minimum would be several times as much.
        assert flight.delta_v_m_s == pytest.approx(free, rel=0.1)


@pytest.mark.filterwarnings("ignore:chief")
def test_impulses_count_as_burns():
    problem = load_scenario("elliptic-resize").problem
    assert len(plan(problem, "impulsive").impulses[0]) > 2
    flight = fly(replace(problem, max_burns_per_day=2), "impulsive")
    assert (flight.status, len(flight.track.impulses[0])) == ("ok", 2)
    one = fly(replace(problem, max_burns_per_day=1), "lambert")
    assert (one.status, "max_burns_per_day = 1" in one.message) == ("missed", True)


def test_too_few_burns_are_named():
    made = plan(replace(load_scenario("head-on").problem, max_burns_per_day=1))
    assert (made.status, "raise max_burns_per_day" in made.message) == ("not-converged", True)


class Duties:
    def __init__(self, *duties):
        self.duties = iter(duties)

    def command(self, time_s, measured):
        return [[0, 2 * next(self.duties), 0]]


@pytest.mark.parametrize(
    ("duties", "most", "starts", "lengths"),
    [
        ((0.8, 0, 1, 0.3, 0), None, [1, 20], [8, 13]),
        ((0.2, 0.4, 0, 0, 0.4), None, [13], [6]),  # too faint, lengthened, and too late to last
        ((1, 0, 1, 0, 1), 2, [0, 20], [10, 10]),
    ],
)
def test_any_controllers_force_becomes_pulses_within_the_limits(duties, most, starts, lengths):
    craft = Spacecraft(100, max_thrust_n=2, on_off=True, min_burn_s=6)
    problem = Reconfiguration(
        DeepSpace(),
        craft,
        initial=[0] * 6,
        duration_s=50,
        steps=5,
        max_burns_per_day=most,
        coast_windows_s=[] if duties[-1] == 1 else [[48, 50]],
    )
    flown = burns_s(simulate(problem, Duties(*duties)))
    assert (flown[0], flown[1]) == (pytest.approx(starts), pytest.approx(lengths))


@pytest.mark.parametrize(
    ("make", "field"),
    [
        (lambda: Spacecraft(1, on_off=True), "on_off"),
        (lambda: Spacecraft(1, max_thrust_n=1, min_burn_s=1), "min_burn_s"),
        (lambda: replace(HELIX, max_burns_per_day=0), "max_burns_per_day"),
        (lambda: make_controller(HELIX, "mpc", max_thrust_step_n=0.01), "max_thrust_step_n"),
    ],
)
def test_bad_input_is_named(make, field):
    with pytest.raises(InputError, match=field):
        make()
