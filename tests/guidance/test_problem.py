import warnings

import numpy as np
import pytest

from dynamics import InputError, InputWarning, Orbit, Spacecraft, helix, periodic
from guidance import Obstacle, Reconfiguration, plan

PAIR = [[0, 100, 0, 0, 0, 0], [0, 200, 0, 0, 0, 0]]
CLOSE = [[0, 100, 0, 0, 0, 0], [0, 110, 0, 0, 0, 0]]


@pytest.fixture
def make(chief, craft):
    usual = {
        "chief": chief,
        "spacecraft": craft,
        "initial": PAIR,
        "target": PAIR,
        "duration_s": 600,
    }
    return lambda **changes: Reconfiguration(**(usual | changes))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"initial": CLOSE, "keep_out_m": 20}, "initial: deputy 0 and deputy 1 are 10 m apart"),
        ({"target": CLOSE, "keep_out_m": 20}, "target: slot 0 and slot 1 are 10 m apart"),
        ({"target": [PAIR[0]] * 2, "keep_out_m": 20}, "slot 0 and slot 1 are 0 m apart"),
        ({"keep_out_m": 150}, "deputy 0 and the chief"),
        ({"obstacles": [Obstacle([0, 190, 0], 15)]}, "deputy 1 and obstacle 0.*radius_m"),
        ({"max_distance_m": 150}, "deputy 1 is 200 m.*max_distance_m"),
        ({"initial": [PAIR[0], [0, np.nan, 0, 0, 0, 0]]}, r"initial\[1\].*finite"),
        ({"initial": [PAIR[0], [1, 2, 3]]}, "initial.*6 numbers"),
        ({"initial": [PAIR[0], [7e6, 0, 0, 0, 7500, 0]]}, "deputy 1.*units and frame"),
        ({"initial": np.zeros((10_001, 6))}, "limit of 10,000"),
        ({"target": np.zeros((10_001, 6)), "assign": True}, "limit of 10,000"),
        ({"initial": helix(100, 1e3, 0), "steps": 100_000}, "steps.*limit"),
        ({"target": helix(3, 100, 0)}, "3 slots for 2 deputies"),
        ({"spacecraft": [Spacecraft(1)] * 3}, "3 for 2 deputies"),
        ({"spacecraft": {"mass_kg": 20}}, r"Spacecraft\("),
        ({"duration_s": -1}, "duration_s"),
        ({"duration_s": 1e12}, "10,000 orbits"),
        ({"steps": 2.5}, "steps.*whole"),
        ({"objective": "time"}, "'fuel'"),
        ({"assign": "yes"}, "true or false"),
        ({"coast_windows_s": [[50, 10]]}, r"coast_windows_s\[0\]"),
        ({"coast_windows_s": [10, 50]}, "pairs"),
    ],
)
def test_a_bad_problem_is_refused_with_its_field(make, changes, words):
    with pytest.raises(InputError, match=words):
        make(**changes)


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"target": None}, {}, "target.*coast"),
        ({"spacecraft": Spacecraft(20)}, {}, "isp_s"),
        ({"duration_s": 5e7, "steps": 100}, {}, "duration_s.*limits"),
        ({}, {"method": "central"}, "'centralized'"),
        ({}, {"solver": "mosek"}, "'clarabel'"),
        ({}, {"model": "cw"}, "'hcw'"),
        ({}, {"extent": None}, "'extend'"),
    ],
)
def test_a_bad_request_to_plan_is_refused(make, changes, options, words):
    with pytest.raises(InputError, match=words):
        plan(make(**changes), **options)


def test_doubtful_input_warns(make):
    with pytest.warns(InputWarning, match="below the surface"):
        make(chief=Orbit(6_878_100, 0.1))
    with pytest.warns(InputWarning, match="coast"):
        assert plan(make(target=PAIR[:1])).slots == (0, None)


def test_a_periodic_target_warns_where_the_perigee_is_noise(craft):
    shapes = {"initial": periodic(2, 300), "target": periodic(2, 600), "duration_s": 6e4}
    with pytest.warns(InputWarning, match="perigee"):
        Reconfiguration(Orbit(42_164e3), craft, **shapes)
    with warnings.catch_warnings(action="error"):
        Reconfiguration(Orbit(42_164e3, e=0.1), craft, **shapes)


def test_the_problem_keeps_its_own_copy_of_the_states(make):
    states = np.array(PAIR, dtype=float)
    problem = make(initial=states)
    states[:] = 0
    assert problem.initial_rtn.tolist() == PAIR
