from dataclasses import replace

import numpy as np
import pytest

from dynamics import InputError
from guidance import Noise, Reconfiguration, simulate


class Steady:
    def __init__(self, thrust_n):
        self.thrust_n, self.seen = thrust_n, []

    def command(self, time_s, measured):
        self.seen.append((time_s, measured))
        return self.thrust_n

    def record(self, line):
        """A user's own method, which the loop must not take for its hook."""
        self.seen.append(line)


@pytest.fixture
def problem(chief, craft):
    return Reconfiguration(chief, craft, initial=[0, 500, 0, 0, 0, 0], duration_s=10, steps=10)


@pytest.mark.parametrize(
    ("thruster", "wanted", "given"),
    [
        ({}, [0.6, 0.8, 0], [0.6, 0.8, 0]),
        ({}, [3, 4, 0], [0.6, 0.8, 0]),
        ({"thrusters": "per-axis"}, [3, 0.5, 0], [1, 0.5, 0]),
        ({"axes": "TN"}, [0.1, 0.2, 0], [0, 0.2, 0]),
        ({"min_thrust_n": 0.3}, [0.1, 0.2, 0], [0, 0, 0]),
        ({"min_thrust_n": 0.2, "thrusters": "per-axis"}, [0.1, 0.2, 0], [0, 0.2, 0]),
    ],
)
def test_commands_are_cut_to_the_thrusters_and_counted(problem, craft, thruster, wanted, given):
    flight = simulate(replace(problem, spacecraft=replace(craft, **thruster)), Steady(wanted))
    assert flight.track.thrust_rtn_n[0] == pytest.approx(np.tile(given, (10, 1)))
    assert (flight.method, flight.counts) == ("Steady", {"cut_commands": 10 * (wanted != given)})


def test_nothing_fires_in_a_coast_window(problem):
    flight = simulate(replace(problem, coast_windows_s=[(2.5, 5)]), Steady([0, 1, 0]))
    assert np.flatnonzero(flight.track.thrust_rtn_n[0, :, 1] == 0).tolist() == [2, 3, 4]
    assert flight.counts["cut_commands"] == 3


def test_a_tank_is_used_up_but_never_run_dry(problem, craft):
    small = replace(craft, propellant_kg=0.005)
    problem = replace(problem, spacecraft=small, target=[0, 900, 0, 0, 0, 0])
    flight = simulate(problem, Steady([0, 1, 0]))
    assert flight.status == "missed"
    assert flight.message.endswith("deputy 0 used all of propellant_kg")
    assert flight.delta_v_m_s == pytest.approx(70 * 9.80665 * np.log(20 / 19.995), rel=1e-6)


@pytest.mark.parametrize("answer", [None, [0, np.nan, 0], [[0, 0, 0]] * 2, [1, 2], "go"])
def test_a_malformed_command_is_named(problem, answer):
    with pytest.raises(InputError, match="command"):
        simulate(problem, Steady(answer))


def test_something_that_is_not_a_controller_is_named(problem):
    for wrong in ("pd", Steady, lambda time_s, measured: [0, 0, 0]):
        with pytest.raises(InputError, match="controller"):
            simulate(problem, wrong)


def test_noise_has_the_stated_size_and_repeats_by_seed(problem):
    problem = replace(problem, duration_s=400, steps=400)
    noise = Noise(thrust_noise_n=0.02, position_noise_m=2, velocity_noise_m_s=0.01, seed=7)
    flight = simulate(problem, controller := Steady([0, 0, 0]), noise=noise)
    times, measured = zip(*controller.seen, strict=True)
    states = flight.track.states_rtn[0]
    errors = np.array([each.states_rtn[0] for each in measured]) - states[:-1]
    assert times == tuple(problem.times_s[:-1])
    # A standard deviation from 1,200 draws is good to 2%.
    assert errors[:, :3].std() == pytest.approx(2, rel=0.08)
    assert errors[:, 3:].std() == pytest.approx(0.01, rel=0.08)
    assert np.diff(states[:, 3:], axis=0).std() == pytest.approx(0.02 / 20, rel=0.08)
    assert flight.propellant_kg == 0
    for seed in (7, 8):
        again = simulate(problem, Steady([0, 0, 0]), noise=replace(noise, seed=seed))
        assert np.array_equal(again.track.states_rtn[0], states) == (seed == 7)


def test_bias_is_steady_and_pointing_only_turns_the_force(problem):
    def pushes(**noise):
        track = simulate(problem, Steady([0, 1, 0]), noise=Noise(**noise)).track
        assert np.ptp(track.disturbance_rtn_n, axis=1).max() == 0
        assert track.disturbance_rtn_n.any()
        return (track.thrust_rtn_n + track.disturbance_rtn_n)[0, 0]

    assert np.linalg.norm(pushes(thrust_bias_n=0.1)) != pytest.approx(1)
    assert np.linalg.norm(pushes(thrust_pointing_deg=2)) == pytest.approx(1)


def test_a_steady_disturbance_acts_as_given(problem):
    flight = simulate(problem, Steady([0, 0, 0]), noise=Noise(disturbance_rtn_n=[0, 0, 0.2]))
    # Half of a t^2, to within what ten seconds of orbit change.
    moved = flight.track.states_rtn - simulate(problem, Steady([0, 0, 0])).track.states_rtn
    assert moved[0, -1, 2] == pytest.approx(0.5, rel=1e-3)
    with pytest.raises(InputError, match="disturbance_rtn_n"):
        simulate(problem, Steady([0, 0, 0]), noise=Noise(disturbance_rtn_n=np.zeros((2, 3))))
