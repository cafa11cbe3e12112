import json
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from guidance import load_scenario, time_on_target
from guidance.cli import app
from guidance.io.cortex_m7 import missing_tools, run_replay

needs_tools = pytest.mark.skipif(bool(missing_tools()), reason="no Arm tool chain, or no QEMU")

LOOP = """
int spin(const int *turns, void *out) {
  volatile char frame[1000];
  int left = *turns;
  frame[0] = 0;
  __asm__ volatile("1: subs %0, #1; bne 1b" : "+r"(left) :: "cc");
  return frame[0];
}
"""
CALLER = """
#include <stdio.h>
int spin(const int *turns, void *out);
int main(void) {
  for (int turns; scanf("%d", &turns) == 1;) printf("%d\\n", spin(&turns, 0));
  return 1;
}
"""


@needs_tools
def test_a_loop_of_known_length_is_counted():
    run = run_replay({"spin.c": LOOP, "replay.c": CALLER, "flight.txt": "1000 3000000"}, "spin")
    # Two instructions a turn. The timer ticks every 40, and the call takes about ten.
    assert run.instructions.tolist() == pytest.approx([2000, 6_000_000], abs=60)
    assert 1000 <= run.stack_bytes <= 1016
    assert run.code_bytes < 100
    assert not run.agrees


@needs_tools
def test_the_tracking_mpc_is_judged_at_its_clock():
    scenario = load_scenario("vleo-tracking")
    scenario = replace(scenario, problem=replace(scenario.problem, duration_s=500, steps=5))
    timing = time_on_target(scenario, clock_mhz=1e-3)  # 100,000 instructions in a step
    (run,) = timing.runs
    assert (timing.status, run.solver, len(run.instructions.values)) == ("too-slow", "osqp", 5)
    assert run.step_s.worst == pytest.approx(run.instructions.worst / 1e3)
    assert "Instructions are not cycles" in str(timing)


@needs_tools
def test_the_command_counts_all_solves_of_a_plan_as_one_step():
    arguments = ["timing", "head-on", "--target", "cortex-m7", "--clock-mhz", "200", "--json", "-"]
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0
    (run,) = json.loads(result.stdout)["runs"]
    counts = run["instructions"]
    assert run["verdict"] == "fits"
    assert counts["mean"] < counts["worst"]
    assert run["step_s"]["values"] == pytest.approx([sum(counts["values"]) / 200e6])
    assert min(run["code_bytes"], run["ram_bytes"], run["stack_bytes"]) > 0


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--target", "cortex-m7"], "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"),
        (["--target", "leon3"], "cortex-m7"),
        (["--target", "cortex-m7", "--clock-mhz", "0"], "clock_mhz"),
        (["--clock-mhz", "100"], "--target"),
    ],
)
def test_bad_input_and_missing_tools_are_named(arguments, named, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    result = CliRunner().invoke(app, ["timing", "head-on", *arguments])
    assert result.exit_code == 2
    assert named in result.stderr
