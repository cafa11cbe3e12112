import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from dynamics import InputError, RtnStates, cartwheel, helix
from guidance import Reconfiguration, Scenario, export_c, load_scenario
from guidance.cli import app

needs_compiler = pytest.mark.skipif(
    not all(map(shutil.which, ["gcc", "make", "nm", "size"])), reason="no C tool chain"
)
STEP_N = 0.0001785


def build(folder):
    subprocess.run(["make", "-s", "CC=gcc", "CFLAGS=-O0", "replay"], cwd=folder, check=True)


def replayed(folder, lines=None):
    """Return the exit status, and each step's status and force."""
    text = (folder / "flight.txt").read_text()
    if lines is not None:
        text = "format 1\n" + "\n".join(" ".join(map(str, line)) for line in lines)
    done = subprocess.run([folder / "replay"], input=text, capture_output=True, text=True)
    return done.returncode, np.loadtxt(done.stdout.splitlines(), ndmin=2)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    export_c(load_scenario("vleo-tracking"), folder, measure=False)
    build(folder)
    return folder


@pytest.fixture
def short():
    scenario = load_scenario("vleo-tracking")
    return replace(scenario, problem=replace(scenario.problem, duration_s=300, steps=3))


@pytest.mark.slow
@needs_compiler
def test_c_gives_the_commands_of_the_flight(published):
    code, steps = replayed(published)
    flown = load_scenario("vleo-tracking").run().track.thrust_rtn_n[0]
    assert code == 0
    assert not steps[:, 0].any()
    assert np.abs(steps[:, 1:] - flown).max() < 1e-5 * STEP_N  # ten times OSQP's tolerance


@needs_compiler
def test_the_library_calls_no_allocator_and_does_no_output(published):
    listing = subprocess.check_output(["nm", "-g", "libformation_mpc.a"], cwd=published, text=True)
    symbols = [line.split()[-2:] for line in listing.splitlines() if len(line.split()) > 1]
    needed = {name for kind, name in symbols if kind == "U"}
    outside = {name.strip("_") for name in needed - {n for kind, n in symbols if kind != "U"}}
    assert "osqp_solve" in {name.strip("_") for name in needed}
    assert outside <= {"sqrt", "memcpy", "memset", "stack_chk_fail", "GLOBAL_OFFSET_TABLE"}


@needs_compiler
def test_c_falls_back_on_bad_data_and_recovers(published):
    lines = np.loadtxt(published / "flight.txt", skiprows=1, max_rows=4)
    previous = slice(-21, -18)  # before five rows of ceilings and the recorded force
    lines[0, previous] = 0, 0.005, 0.0003
    lines[1, 0], lines[1, previous] = np.nan, (0, 0.0001, -0.0006)
    lines[2, previous] = np.nan
    code, steps = replayed(published, lines)
    assert code == 1
    assert steps[:, 0].tolist() == [1, 1, 1, 0]
    expected = [[0, 0.00065, 0.0003 - STEP_N], [0, 0, STEP_N - 0.0006], [0, 0, 0], lines[3, -3:]]
    np.testing.assert_allclose(steps[:, 1:], expected, atol=1e-4 * STEP_N)


@pytest.mark.slow
@needs_compiler
def test_another_deputy_with_a_single_thruster_and_default_weights(
    chief, craft, tmp_path, monkeypatch
):
    name = '*/ #include "x" $(shell false)'
    problem = Reconfiguration(
        chief,
        [craft, replace(craft, mass_kg=30, max_thrust_n=0.002)],
        initial=RtnStates(helix(2, 300, 200).rtn(chief.eci), names=["first", name]),
        target=cartwheel(2, 500),
        duration_s=12_000,
        steps=40,
        coast_windows_s=[(3000, 3600)],
    )
    scenario = Scenario(problem, "mpc", options={"objective": "tracking", "horizon_steps": 3})
    monkeypatch.setenv("CFLAGS", "-O0")  # compiles sooner
    written = export_c(scenario, tmp_path, deputy=name)
    build(tmp_path)
    flown = scenario.run().track.thrust_rtn_n[1]
    assert np.linalg.norm(flown, axis=1).max() == pytest.approx(0.002)
    assert np.abs(replayed(tmp_path)[1][:, 1:] - flown).max() < 1e-7  # ten times the tolerance
    assert not any(b"shell false" in p.read_bytes() for p in tmp_path.rglob("*") if p.is_file())
    assert (written.variables, written.constraints, written.recorded_steps) == (9, 9, 40)
    # OSQP alone is over 10 kB, and the Hessian and its factor take 90 numbers.
    assert 10_000 < written.code_bytes < 100_000
    assert 8 * 90 < written.ram_bytes < 50_000


def test_users_files_are_never_replaced(short, tmp_path):
    (tmp_path / "Makefile").write_text("mine")
    with pytest.raises(InputError, match="Makefile"):
        export_c(short, tmp_path, measure=False)
    assert os.listdir(tmp_path) == ["Makefile"]
    (tmp_path / "Makefile").rename(tmp_path / "notes.txt")
    export_c(short, tmp_path, measure=False)
    longer = replace(short, options={**short.options, "horizon_steps": 7})
    export_c(longer, tmp_path, measure=False)
    assert "HORIZON 7" in (tmp_path / "formation_mpc_config.h").read_text()
    assert "Apache License" in (tmp_path / "LICENSE-OSQP").read_text()
    (tmp_path / "formation_mpc.c").write_text("edited")
    with pytest.raises(InputError, match=r"formation_mpc\.c"):
        export_c(short, tmp_path, measure=False)
    assert (tmp_path / "formation_mpc.c").read_text() == "edited"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_with_no_compiler_the_sizes_are_unknown(short, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    written = export_c(short, tmp_path / "new" / "folder")
    assert written.code_bytes is None
    assert "make size" in str(written)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["vleo-fuel", "out"], "objective"),
        (["elliptic-resize", "out"], "method"),
        (["vleo-tracking", "out", "--deputy", "1"], "deputy"),
        (["vleo-tracking", "out", "--deputy", "nobody"], "deputy"),
        (["vleo-tracking", "file/out"], "folder"),
        (["vleo-tracking", ""], "folder"),
    ],
)
def test_the_command_refuses_bad_input(arguments, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    result = CliRunner().invoke(app, ["export-c", *arguments])
    assert result.exit_code == 2
    assert named in result.stderr
    assert os.listdir(tmp_path) == ["file"]
