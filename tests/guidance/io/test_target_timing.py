import json
import shutil
import subprocess
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from guidance import load_scenario, time_on_target
from guidance.cli import app
from guidance.io.export_c.cortex_m7 import compiler_flags, missing_tools, run_replay
from guidance.io.export_c.project import TEMPLATES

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


@pytest.mark.slow
@needs_tools
def test_the_tracking_mpc_is_judged_at_its_clock():
    scenario = load_scenario("vleo-tracking")
    scenario = replace(scenario, problem=replace(scenario.problem, duration_s=500, steps=5))
    timing = time_on_target(scenario, clock_mhz=1e-3)  # 100,000 instructions in a step
    (run,) = timing.runs
    assert (timing.status, run.solver, len(run.instructions.values)) == ("too-slow", "osqp", 5)
    assert run.step_s.worst == pytest.approx(run.instructions.worst / 1e3)
    assert "Instructions are not cycles" in str(timing)
    assert "double-precision FPU" in str(timing).splitlines()[0]
    assert "-mfpu=fpv5-d16" in timing.compiler_flags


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


ARM = ["CC=arm-none-eabi-gcc", "AR=arm-none-eabi-ar"]
ELF_MACHINE_ARM = 40


@pytest.fixture
def make(tmp_path, monkeypatch):
    """Run the exported Makefile on a tiny library, and return the commands that it ran."""
    if not all(map(shutil.which, ["make", "cc"])):
        pytest.skip("no C tool chain")
    for name in ("CC", "AR", "CFLAGS", "MAKEFLAGS"):
        monkeypatch.delenv(name, raising=False)
    files = {
        "Makefile": TEMPLATES.joinpath("Makefile").read_text(),
        "sources.mk": "NAME = tiny\nSOURCES = tiny.c\n",
        "tiny.c": "int tiny(void) { return 0; }\n",
        "replay.c": "int tiny(void);\nint main(void) { return tiny(); }\n",
        "flight.txt": "",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return lambda *given: subprocess.check_output(["make", *given], cwd=tmp_path, text=True)


@needs_tools
def test_the_library_is_for_the_compiler_of_the_last_build(make, tmp_path):
    def machines():
        members = (tmp_path / "libtiny.a").read_bytes().split(b"\x7fELF")[1:]
        return [member[14] for member in members]

    make("check")
    host = machines()
    make(*ARM)
    assert machines() == [ELF_MACHINE_ARM]
    make("check")
    assert machines() == host


def test_it_is_built_again_only_when_a_flag_changes(make):
    quoted = "CFLAGS=-O1  -DNOTE='\"a, b\"'"
    builds = [make(*flags) for flags in ([], [], [quoted], [quoted], [])]
    assert ["-c tiny.c" in commands for commands in builds] == [True, False, True, False, True]


@needs_tools
def test_the_counted_code_has_the_makefiles_flags(make):
    processor = "-mcpu=cortex-m7 -mthumb -mfpu=fpv5-d16 -mfloat-abi=hard"
    command = make(*ARM, f"TARGET_ARCH={processor}").partition(" -I")[0]
    assert command.split()[1:] == compiler_flags()
