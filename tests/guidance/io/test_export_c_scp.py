import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from dynamics import InputError
from guidance import Noise, ScpSettings, export_c, load_scenario, plan

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ["gcc", "make", "nm"])), reason="no C tool chain"
)


def head_on(craft=None, **changes):
    scenario = load_scenario("head-on")
    crafts = [replace(each, **(craft or {})) for each in scenario.problem.deputies]
    return replace(scenario, problem=replace(scenario.problem, spacecraft=crafts, **changes))


def built(scenario, folder, deputy=None):
    written = export_c(scenario, folder, deputy=deputy, measure=False)
    flags = "CFLAGS=-O0 -Wall -Wextra -pedantic -Werror"
    subprocess.run(["make", "-s", "CC=gcc", flags, "replay"], cwd=folder, check=True)
    return written


def replayed(folder, lines=None):
    """Return the finished replay, and each solve's status, iterations, cost and commands."""
    text = (folder / "flight.txt").read_text() if lines is None else "format 1\n" + "\n".join(lines)
    done = subprocess.run([folder / "replay"], input=text, capture_output=True, text=True)
    return done, [np.array(line.split(), float) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("head-on")
    return folder, built(head_on(), folder, deputy=1)


def test_c_gives_the_commands_that_clarabel_does(exported):
    folder, written = exported
    answers = []

    def keep(batch):
        answers.extend(batch.answer.delta_v[batch.subproblem.deputies == 1])

    plan(head_on().problem, "decentralized", solver="clarabel", settings=ScpSettings(observer=keep))
    done, solves = replayed(folder)
    assert done.returncode == 0
    assert written.constraints > 6  # it has half-spaces
    assert len(solves) == len(answers) > 1
    for solve, answer in zip(solves, answers, strict=True):
        # A gap of 1e-7 settles a burn's direction to about its root. Burns are up to 0.5 m/s.
        assert np.abs(solve[3:] - answer.ravel()).max() < 5e-4


def test_the_library_needs_only_a_square_root_and_its_size_is_as_told(exported):
    folder, written = exported
    needed = subprocess.check_output(["nm", "-u", "formation_scp.o"], cwd=folder, text=True)
    outside = {name.strip("_") for name in needed.split()[1::2]}
    assert outside <= {"sqrt", "memcpy", "memset", "stack_chk_fail", "GLOBAL_OFFSET_TABLE"}
    sizes = subprocess.check_output(["nm", "-S", "replay.o"], cwd=folder, text=True)
    (size,) = (line.split()[1] for line in sizes.splitlines() if line.endswith(" data"))
    assert int(size, 16) == written.step_data_bytes


@pytest.mark.parametrize(
    ("place", "value"),
    [(2, "0"), (2, "nan"), (4, "-1"), (5, "nan"), (5, "1e6"), (47, "inf"), (47 + 720, "-1")],
    ids=["unit", "no unit", "miss price", "no goal", "far goal", "gain", "bound"],
)
def test_bad_data_gives_no_command_in_bounded_time_and_leaves_no_trace(exported, place, value):
    good = (exported[0] / "flight.txt").read_text().splitlines()[-1]
    words = good.split()
    words[place] = value
    done, (first, bad, again) = replayed(exported[0], [good, " ".join(words), good])
    assert done.returncode == 1
    assert (bad[0], bad[2:].any()) == (1, False)
    assert bad[1] <= 60
    assert again.tolist() == first.tolist()


CASES = {
    "per axis": lambda: head_on({"thrusters": "per-axis"}),
    "two axes and a tank": lambda: head_on({"axes": "RN", "propellant_kg": 0.2}),
    "on-off": lambda: head_on({"on_off": True, "min_burn_s": 1.0}),
    "energy": lambda: head_on(objective="energy", coast_windows_s=[(100, 150)]),
    "out of reach": lambda: head_on({"max_thrust_n": 0.05}),
    "closed loop": lambda: replace(
        head_on(), method="closed-loop", noise=Noise(thrust_noise_n=0.002, seed=1)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_other_subproblems_have_pythons_status_and_cost(case, tmp_path):
    built(CASES[case](), tmp_path)
    done, solves = replayed(tmp_path)
    assert done.returncode == 0, done.stderr
    assert any(solve[3:].any() for solve in solves)
    assert any(solve[0] for solve in solves) == (case == "out of reach")


def test_what_the_c_code_cannot_state_is_refused(tmp_path):
    with pytest.raises(InputError, match="cones"):
        export_c(head_on({"max_slew_deg_s": 2.0}), tmp_path / "out")
    assert not (tmp_path / "out").exists()
