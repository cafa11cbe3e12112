"""Regions that move, and drifts after a failure, as the 3-D view is given them."""

import base64
import pickle
from dataclasses import replace

import numpy as np
import pytest

from dynamics import DeepSpace, Environment, Orbit, RoeStates
from guidance import (
    Box,
    KeepOut,
    Obstacle,
    Plan,
    Reconfiguration,
    make_controller,
    simulate,
    verify,
)
from guidance.report.viewer.data import viewer_data

CHIEF = Orbit(a_m=7e6, e=0, i_deg=50)
KEPLER = Environment(gravity="point-mass")


def flown(problem, thrust=None):
    slots = (None,) * problem.deputy_count
    return verify(Plan(problem=problem, method="m", status="ok", slots=slots, thrust_rtn_n=thrust))


def regions(data, limit):
    """Return the centres from the chief, and the half-axes."""
    region, positions = (
        np.frombuffer(base64.b64decode(each["bytes"]), each["kind"])
        for each in (limit["moving"], data["positions_m"])
    )
    count = len(data["times_s"])
    region = region.reshape(count, -1, 3)
    return region[:, 0] + positions.reshape(-1, count, 3)[limit["body"]], region[:, 1:]


def test_a_box_is_the_positions_that_its_elements_allow(craft):
    box = Box([0, 0, 0, 300, 0, 0], [np.inf, 200, 20, 10, np.inf, np.inf], "osculating")
    start = RoeStates([[0, 50, 5, 290, 400, 0]], elements="osculating")
    problem = Reconfiguration(
        CHIEF, craft, initial=start, environment=KEPLER, duration_s=5000, constraints=[box]
    )
    data = viewer_data(flown(problem))
    centres, axes = regions(data, *data["limits"])
    u = CHIEF.mean_motion_rad_s * data["times_s"]
    c, s, o = np.cos(u), np.sin(u), 0 * u
    # The linear map from ROE to RTN, which leaves out (700 m)^2 / a. The free ix is the deputy's.
    np.testing.assert_allclose(centres.T, [-300 * s, -600 * c, 400 * s], atol=0.15)
    expected = [[o, o + 200, o], [-20 * c, 40 * s, o], [-10 * s, -20 * c, o]]
    np.testing.assert_allclose(axes.transpose(1, 2, 0), expected, atol=0.15)


def test_the_station_that_a_controller_holds_is_drawn(craft):
    slot = [[0, 200, 0, 0, 0, 0]]
    problem = Reconfiguration(
        CHIEF, craft, initial=[[0, 201, 0, 0, 0, 0]], target=slot, environment=KEPLER,
        duration_s=1200, steps=6, tolerance_m=5,
    )  # fmt: skip
    flight = simulate(problem, make_controller(problem, "mpc", arrive_s=600))
    data = viewer_data(pickle.loads(pickle.dumps(flight)))  # as a worker process returns it
    (limit,) = data["limits"]
    centres, axes = regions(data, limit)
    assert (limit["from_s"], limit["is_round"]) == (600, True)
    # A closed orbit strays from a point on the straight T axis by a few times (200 m)^2 / a.
    np.testing.assert_allclose(centres - slot[0][:3], 0, atol=0.03)
    np.testing.assert_allclose(axes - 5 * np.eye(3), 0, atol=1e-5)


def test_a_thousand_boxes_are_thinned_to_the_coloured_deputies_first(craft):
    rows = np.outer(100 * np.arange(1, 1001), [0, 1, 0, 0, 0, 0])
    boxes = [Box(row, [5] * 6, "osculating", deputies=[k]) for k, row in enumerate(rows)]
    start = RoeStates(rows, elements="osculating")
    problem = Reconfiguration(CHIEF, craft, initial=start, duration_s=60, steps=2)
    data = viewer_data(replace(flown(problem), problem=replace(problem, constraints=boxes)))
    assert (len(data["limits"]), data["unshown_limits"]) == (40, 960)
    assert set(data["colours"]) <= {limit["body"] for limit in data["limits"]}


def test_each_limit_shows_its_own_worst_failure(craft):
    """Deputy 1 brakes from 1 m/s to rest in 40 s. If it does not, it passes 0 and then a rock."""
    problem = Reconfiguration(
        DeepSpace(), craft, initial=[[0, 100, 0, 0, 0, 0], [30, 200, 0, 0, -1, 0]],
        duration_s=40, steps=4, keep_out_m=20, passive_safety_s=180,
        obstacles=[Obstacle([45, 50, 0], 10)], constraints=[KeepOut(25, from_s=10, deputies=[1])],
    )  # fmt: skip
    thrust = np.zeros((2, 4, 3))
    thrust[1, :, 1] = craft.mass_kg / 40
    strong = replace(problem, spacecraft=replace(craft, max_thrust_n=10))
    drifts = viewer_data(flown(strong, thrust))["drifts"]
    assert [(each["body"], each["other"]) for each in drifts] == [(2, 1), (2, 1), (2, 3)]
    assert drifts[1]["times_s"][0] >= 10
    for drift, miss_m, radius_m in zip(drifts, (30, 30, -15), (20, 25, 10), strict=True):
        own, other = drift["paths_m"]["rtn"][:, drift["closest"]]
        np.testing.assert_allclose(own - other, [miss_m, 0, 0], atol=1e-3)  # the search's step
        assert np.ptp(drift["times_s"]) == pytest.approx(180)
        np.testing.assert_allclose(np.linalg.norm(np.vstack(drift["wires_m"]), axis=1), radius_m)
