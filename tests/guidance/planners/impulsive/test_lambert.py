import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from dynamics import EciStates, Environment, InputError, Orbit, Spacecraft, state_rtn_to_eci
from dynamics.constants import MU
from dynamics.frames import rtn_axes
from guidance import Obstacle, Reconfiguration, load_scenario, plan, verify

CIRCLE = Orbit(7e6, 0, 51.6)
N, PERIOD = CIRCLE.mean_motion_rad_s, CIRCLE.period_s
CRAFT = Spacecraft(50, isp_s=300)
TWO_BODY = Environment(gravity="point-mass")


def transfer(initial, target, duration_s, chief=CIRCLE, craft=CRAFT, **more):
    more = {"environment": TWO_BODY, "virtual_chief": True} | more
    return Reconfiguration(
        chief, craft, initial=initial, target=target, duration_s=duration_s, **more
    )


def burns(result, deputy=0):
    return np.array([burn.delta_v_rtn_m_s for burn in result.impulses[deputy]])


def universal_variable_lambert(r1, r2, duration_s, turn):
    """Curtis, algorithm 5.2, for an elliptic transfer through `turn` radians."""
    n1, n2 = np.linalg.norm(r1), np.linalg.norm(r2)
    a = math.copysign(math.sqrt(n1 * n2 + r1 @ r2), math.sin(turn))

    def y_and_lateness(root):
        c, s = (1 - math.cos(root)) / root**2, (root - math.sin(root)) / root**3
        y = n1 + n2 + a * (root**2 * s - 1) / math.sqrt(c)
        return y, (y / c) ** 1.5 * s + a * math.sqrt(y) - math.sqrt(MU) * duration_s

    y = y_and_lateness(brentq(lambda x: y_and_lateness(x)[1], turn - 0.1, turn + 0.1, xtol=1e-14))[
        0
    ]
    return (r2 - (1 - y / n1) * r1) / (a * math.sqrt(y / MU))


@pytest.mark.parametrize("orbits", [0.2, 0.7, 3.2])
def test_agrees_with_the_classical_solution(orbits):
    start, end = [2e4, -5e4, 1e4, 0, -30, 2], [-1e4, 8e4, -2e4, 1, 20, 0]
    duration = orbits * PERIOD
    before = state_rtn_to_eci(CIRCLE.eci, start)
    after = state_rtn_to_eci(CIRCLE.eci_at(duration), end)
    velocity = universal_variable_lambert(before[:3], after[:3], duration, math.tau * orbits)
    problem, expected = (
        transfer(start, end, duration),
        rtn_axes(CIRCLE.eci)[0] @ (velocity - before[3:]),
    )
    # The model's integrator errs by a part in 1e8 of these burns of tens of m/s.
    assert burns(plan(problem, "lambert"))[0] == pytest.approx(expected, abs=1e-5)
    assert burns(plan(problem, "lambert", model="hcw"))[0] != pytest.approx(expected, abs=0.1)


def test_curtis_rendezvous():
    chief = Orbit((MU / 0.00115697**2) ** (1 / 3))
    problem = transfer([2e4, 2e4, 2e4, -20, 20, -5], [0] * 6, 8 * 3600, chief)
    published = [[29.35751, -66.75115, 13.02972], [25.82082, 0.47235, 24.49302]]
    result = plan(problem, "lambert", model="hcw")
    assert burns(result) == pytest.approx(np.array(published), abs=1e-5)
    assert [burn.time_s for burn in result.impulses[0]] == [0, 8 * 3600]


def test_half_an_orbit_is_a_radial_hop_with_the_plane_change_shared():
    problem = transfer([0, 1000, 0, 0, 0, 0], [0, 200, 0, 0, 0, 0.1], PERIOD / 2)
    hop = 800 * N / 4
    # Equal hops share the cross-track change equally; reweighting stops at a part in 1e7.
    expected = [[hop, 0, -0.05], [hop, 0, 0.05]]
    assert burns(plan(problem, "lambert", model="hcw")) == pytest.approx(
        np.array(expected), abs=1e-6
    )
    assert verify(plan(problem, "lambert")).miss_m < 0.1


@pytest.mark.parametrize("orbits", [1, 3])
def test_whole_orbits_phase_along_track(orbits):
    problem = transfer([0, 1000, 0, 0, 0, 0], [0, 200, 0, 0, 0, 0], orbits * PERIOD)
    push = 800 / (3 * orbits * PERIOD)
    expected = np.array([[0, push, 0], [0, -push, 0]])
    assert burns(plan(problem, "lambert", model="hcw")) == pytest.approx(expected, abs=1e-9)
    # The T axis leaves the circle by 7 cm. Removing that costs ten times the fuel.
    loose, tight = (verify(plan(replace(problem, tolerance_m=m), "lambert")) for m in (5, 0.05))
    assert loose.miss_m < 0.1
    assert tight.miss_m < 1e-3
    assert loose.delta_v_m_s < tight.delta_v_m_s / 5


@pytest.mark.parametrize("model", ["hcw", "j2"])
@pytest.mark.parametrize(("orbits", "degrees"), [(0.5, "180.0"), (1, "360.0")])
def test_a_singular_transfer_with_no_solution_says_so(model, orbits, degrees):
    problem = transfer([0, 1000, 300, 0, 0, 0], [0, 200, 0, 0, 0, 0], orbits * PERIOD)
    result = plan(problem, "lambert", model=model)
    assert (result.status, result.impulses) == ("infeasible", ())
    assert f"{degrees} degrees is singular" in result.message


@pytest.mark.parametrize("method", ["lambert", "impulsive"])
def test_thirty_kilometres_from_a_very_eccentric_chief(method):
    chief = Orbit(4e7, 0.8, 63, 10, 20, 300)
    start, end = [5e3, 29e3, 5e3, 0, 0, 0], [0, -30e3, 3e3, 0, 0, 0]
    problem = transfer(start, end, 0.6 * chief.period_s, chief, environment=Environment(), steps=3)
    result = plan(problem, method)
    flight = verify(result)
    assert flight.status == "ok"
    assert flight.miss_m < 0.1
    assert np.abs(result.states_rtn - flight.track.states_rtn).max() < 0.1


def test_assigns_and_leaves_a_spare_deputy_coasting():
    starts = [[0, y, 0, 0, 0, 0] for y in (-500, 3000, 500)]
    slots = [[0, y, 0, 0, 0, 0] for y in (600, -600)]
    result = plan(transfer(starts, slots, 0.3 * PERIOD, assign=True), "lambert")
    assert result.slots == (1, None, 0)
    assert [len(own) for own in result.impulses] == [2, 0, 2]
    assert 0.9 * result.delta_v_m_s < result.delta_v_lower_bound_m_s <= result.delta_v_m_s
    assert verify(result).miss_m < 1e-3


def test_assignment_passes_over_a_deputy_without_the_propellant():
    crafts = [replace(CRAFT, propellant_kg=1e-6), CRAFT]
    starts = [[0, 500, 0, 0, 0, 0], [0, 900, 0, 0, 0, 0]]
    problem = transfer(starts, [0, 400, 0, 0, 0, 0], 0.3 * PERIOD, craft=crafts, assign=True)
    assert plan(problem, "lambert").slots == (None, 0)


def test_a_broken_keep_out_is_never_ok():
    result = plan(load_scenario("head-on").problem, "lambert")
    assert (result.status, result.impulses) == ("unsafe", ())
    assert "deputy 0 and deputy 1" in result.message


def test_the_keep_out_is_judged_as_the_truth_would():
    problem = transfer([0, 400, 0, 0, 0, 0], [0, -400, 50, 0, 0, 0], 900, virtual_chief=False)
    closest = verify(plan(problem, "lambert")).min_separation_m
    assert plan(replace(problem, keep_out_m=closest - 0.01), "lambert").status == "ok"
    assert plan(replace(problem, keep_out_m=closest + 0.01), "lambert").status == "unsafe"


@pytest.mark.parametrize(
    ("change", "status", "word"),
    [
        ({"spacecraft": replace(CRAFT, axes="TN")}, "infeasible", "axes"),
        ({"spacecraft": replace(CRAFT, propellant_kg=1e-5)}, "infeasible", "propellant_kg"),
        ({"spacecraft": replace(CRAFT, max_thrust_n=0)}, "infeasible", "max_thrust_n"),
        ({"coast_windows_s": [[0, 10]]}, "infeasible", "coast_windows_s"),
        ({"coast_windows_s": [[10, 890]]}, "ok", ""),
        ({"obstacles": [Obstacle([0, 600, 0], 150, name="mast")]}, "unsafe", "mast"),
        ({"virtual_chief": False, "keep_out_m": 290, "passive_safety_s": 3e3}, "unsafe", "failing"),
    ],
)
def test_limits_get_honest_statuses(change, status, word):
    problem = transfer([0, 900, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0], 900)
    result = plan(replace(problem, **change), "lambert")
    assert result.status == status
    assert word in result.message


def test_a_missing_axis_that_is_not_needed_does_no_harm():
    problem = transfer(
        [0, 900, 0, 0, 0, 0], [0, 300, 0, 0, 0, 0], 900, craft=replace(CRAFT, axes="RT")
    )
    result = plan(problem, "lambert")
    assert not burns(result)[:, 2].any()
    assert verify(result).miss_m < 1e-3


@pytest.mark.parametrize("times", [(5, 5), (-1, 5), (0, 901), (1, 2, 3), "soon", [[0, 1], [2, 3]]])
def test_bad_burn_times_are_refused(times):
    with pytest.raises(InputError, match="burn_times_s"):
        plan(transfer([0, 900, 0, 0, 0, 0], [0] * 6, 900), "lambert", burn_times_s=times)


def phasing(e, degrees, orbits, **more):
    chief = Orbit(6_798_136.3 / (1 - e), e, 51.6)
    behind = EciStates([replace(chief, true_anomaly_deg=degrees).eci])
    return transfer(behind, [0] * 6, orbits * chief.period_s, chief, **more)


def test_ten_turns_from_far_behind():
    # From lamberthub's izzo2015 with ten revolutions, to the digits given.
    assert plan(phasing(0, -8, 10), "lambert").delta_v_m_s == pytest.approx(11.4888, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("e", "degrees", "orbits", "gravity", "share"),
    [
        (0, 5, 20, "point-mass", (0, 1)),
        (0, -8, 10, "j2", (0, 1)),
        (0.05, 8, 40.06, "point-mass", (0, 1)),
        (0.3, 8, 20, "point-mass", (0, 1)),
        (0, -8, 12, "point-mass", (1 / 12, 11 / 12)),
    ],
)
def test_many_turns_stay_on_the_branch_by_the_chief(e, degrees, orbits, gravity, share):
    problem = phasing(e, degrees, orbits, environment=Environment(gravity=gravity))
    times = np.multiply(share, problem.duration_s)
    flight = verify(plan(problem, "lambert", burn_times_s=times))
    assert flight.status == "ok"
    # One revolution more or fewer would take the deputy round the far side of the Earth.
    assert np.linalg.norm(flight.track.states_rtn[..., :3], axis=2).max() < problem.chief.a_m / 2
