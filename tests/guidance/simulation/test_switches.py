"""Commands that change within a step, from a controller or a plan."""

import csv
import io
import json

import numpy as np
import pytest

from dynamics import DeepSpace, InputError, Spacecraft
from guidance import Commands, Dispersion, Plan, Reconfiguration, disperse, simulate, verify
from guidance.io.writers.burn_table import burns_csv
from guidance.io.writers.result_file import result_json
from guidance.simulation.replay import replay

PROBLEM = Reconfiguration(
    DeepSpace(), Spacecraft(10, max_thrust_n=2), initial=[0, 50, 0, 0, 0, 0], duration_s=40, steps=4
)
# 0.1 m/s^2 from 7 s to 23 s.
BURN = Commands(np.array([0.0, 7, 23, 40]), np.outer([0, 1, 0], [0, 1.0, 0])[None])
TIMES = [0, 7, 10, 20, 23, 30, 40]
PLAN = Plan(
    problem=PROBLEM,
    method="by hand",
    status="ok",
    slots=(None,),
    thrust_rtn_n=BURN.on(np.array(TIMES)).thrust_rtn_n,
    switches_s=np.array([7.0, 23]),
)


class Replies:
    def __init__(self, answer):
        self.answer = answer

    def command(self, time_s, measured):
        return self.answer


@pytest.mark.parametrize("fly", [lambda: simulate(PROBLEM, Replies(BURN)), lambda: verify(PLAN)])
def test_switches_reach_the_truth_the_result_the_table_and_the_replay(fly):
    flight = fly()
    # Straight-line motion, which the integrator has to rounding.
    end_m = pytest.approx(50 + 1.6 * (40 - 15), abs=1e-9)
    assert flight.track.states_rtn[0, -1, 1] == end_m
    assert json.loads(result_json(flight))["times_s"] == TIMES
    (row,) = csv.DictReader(io.StringIO(burns_csv(flight)))
    assert (float(row["start_s"]), float(row["duration_s"])) == (7, 16)
    *_, arc = replay(PROBLEM, flight.track, np.array([40.0]))
    assert np.linalg.norm(np.diff(arc.states_eci[-1, :, :3], axis=0)) == end_m


@pytest.mark.slow
@pytest.mark.parametrize("guidance", [PLAN, lambda problem: Replies(BURN)])
def test_a_campaign_flies_switches_and_keeps_its_statistics_on_the_steps(guidance):
    spread = Dispersion(thrust_percent=1)
    if isinstance(guidance, Plan):
        campaign = disperse(guidance, dispersion=spread, samples=4)
    else:
        campaign = disperse(PROBLEM, guidance, dispersion=spread, samples=4)
    # Three standard deviations of one sample's 40 m.
    assert campaign.mean[0, :, 1] == pytest.approx([50, 50.45, 58.45, 74, 90], abs=1.2)


@pytest.mark.parametrize(
    "answer",
    [
        Commands([0, 5], np.zeros((1, 1, 3))),
        Commands([0, 40, 40], np.zeros((1, 2, 3))),
        Commands([0, 40], np.zeros((2, 1, 3))),
        Commands([0, 40], np.full((1, 1, 3), np.nan)),
    ],
)
def test_bad_commands_are_refused(answer):
    with pytest.raises(InputError, match="command"):
        simulate(PROBLEM, Replies(answer))
