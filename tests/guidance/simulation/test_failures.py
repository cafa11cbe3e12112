"""Cases that share one coast must give what each would give alone."""

from dataclasses import replace

import numpy as np

from dynamics import RtnStates
from guidance import Impulse, Reconfiguration, passive_safety, plan, verify
from guidance.constraints.separation.bodies import distinct_coasts
from guidance.simulation.replay import replay


def test_failing_in_an_idle_step_is_failing_at_the_next_command():
    acts = np.array([[0, 1, 0, 0, 1], [1, 0, 0, 0, 0]], bool)
    owners, steps, groups = distinct_coasts(acts, *np.indices(acts.shape).reshape(2, -1))
    assert (owners.tolist(), steps.tolist()) == ([0, 0, 1, 1], [1, 4, 0, 5])
    assert groups.tolist() == [0, 0, 1, 1, 1, 2, 3, 3, 3, 3]


def test_each_case_is_what_a_flight_of_its_own_gives(chief, craft):
    starts = RtnStates([[0, 200, 0, 0, 0, 0], [30, -150, 20, 0, 0, 0]])
    problem = Reconfiguration(chief, craft, initial=starts, duration_s=1200, steps=6)
    flight, drift_s = verify(plan(problem, "coast")), 700.0
    thrust = np.zeros((2, 6, 3))
    thrust[0, 1], thrust[0, 4], thrust[1, 0] = (0, -0.02, 0), (0.02, 0, 0), (0, 0.01, 0)
    # One impulse is on a step's edge, and one at the final time.
    burns = Impulse(600.0, np.array([-0.1, 0.1, 0])), Impulse(1200.0, np.array([0.1, -0.3, 0]))
    track = replace(flight.track, thrust_rtn_n=thrust, impulses=((), burns))
    found = passive_safety(replace(flight, track=track), drift_s).separation_m
    for (row, step), distance_m in np.ndenumerate(found):
        start_s = track.times_s[step]
        times = start_s + np.linspace(0, drift_s, 141)
        fails_s = np.where(np.arange(2) == row, start_s, np.inf)
        gaps = [
            np.linalg.norm(states[[0, 2 - row], :3] - states[1 + row, :3], axis=1).min()
            for arc in replay(problem, track, times, np.arange(2), fails_s)
            for time_s, states in zip(*arc, strict=True)
            if time_s >= start_s
        ]
        # Samples 5 s apart at under 1 m/s overshoot a pass at 60 m or more by under 0.05 m.
        assert min(gaps) - 0.05 < distance_m <= min(gaps) + 1e-6
    assert np.ptp(found) > 50
