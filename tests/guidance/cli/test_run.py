import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from guidance import read_result
from guidance.cli import app


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def formguide(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def written():
    return sorted(path.name for path in Path().iterdir())


def test_ok_exits_with_0_and_writes_every_output():
    done = formguide("run", "head-on", "--json", "r.json", "--oem", "t.oem", "--burns", "b.csv")
    assert done.exit_code == 0
    assert written() == ["b.csv", "r.json", "t-deputy-0.oem", "t-deputy-1.oem", "t.oem"]
    assert f"{read_result('r.json')['delta_v_m_s']:.4f} m/s" in done.stdout
    for label in ("lower bound", "closest approach", "largest miss", "round"):
        assert label in done.stdout
    assert "t-deputy-0.oem" in done.stderr


def test_another_status_exits_with_1_and_the_result_is_still_written():
    Path("b.csv").write_text("the burns of an earlier plan\n" * 2)
    done = formguide("run", "unreachable", "--json", "r.json", "--oem", "t.oem", "--burns", "b.csv")
    assert (done.exit_code, read_result("r.json")["status"]) == (1, "infeasible")
    assert written() == ["b.csv", "r.json"]
    assert len(Path("b.csv").read_text().splitlines()) == 1
    assert "no OEM was written" in done.stderr


@pytest.mark.slow
def test_a_real_process_prints_only_json_even_with_warnings_and_osqp():
    formguide("examples", "elliptic-resize")
    path = Path("elliptic-resize.toml")
    path.write_text(
        path.read_text().replace("[spacecraft]", '[spacecraft]\nthrusters = "per-axis"')
    )
    arguments = ["run", path.name, "--json", "-", "--solver", "osqp", "--oem", "t.oem"]
    done = subprocess.run([sys.executable, "-m", "guidance", *arguments], capture_output=True)
    assert done.returncode == (json.loads(done.stdout)["status"] != "ok")
    assert b"warning: chief: the perigee" in done.stderr


@pytest.mark.parametrize("method", ["coast", "COAST"])
def test_options_override_the_scenario(method):
    done = formguide("run", "head-on", "--method", method, "--json", "-")
    result = json.loads(done.stdout)
    assert (result["method"], result["delta_v_m_s"]) == ("coast", 0)


def test_the_choices_of_timing_are_read_in_any_spelling():
    done = formguide("timing", "head-on", "--solver", "Structured", "--repeats", "1", "--json", "-")
    assert [run["solver"] for run in json.loads(done.stdout)["runs"]] == ["structured"]
    # The clock is checked after the target.
    done = formguide("timing", "head-on", "--target", "Cortex_M7", "--clock-mhz", "-1")
    assert "clock_mhz = -1" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["head-of"], "did you mean 'head-on'"),
        (["head-on", "--method", "fast"], "method = 'fast': use one of"),
        (["head-on", "--model", "cw"], "model = 'cw': use one of"),
        (["head-on", "--solver", "mosek"], "solver = 'mosek': use one of"),
        (["head-on", "--json", "gone/r.json"], "--json = 'gone/r.json': give a file in a folder"),
        (["head-on", "--json", "."], "this is a folder"),
        (["head-on", "--json", "r" * 300], "too long"),
        (["head-on", "--json", "a", "--burns", "a"], "another output goes there"),
        (["head-on", "--json", "t-deputy-1.oem", "--oem", "t.oem"], "--json writes there"),
        (["head-on", "--burns", "-"], "only --json can be printed"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(arguments, message):
    done = formguide("run", *arguments)
    assert (done.exit_code, done.stdout, written()) == (2, "", [])
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1
    assert message in done.stderr


@pytest.mark.parametrize("name", ["shuffle-80.toml", "shuffle-80-target.csv"])
def test_an_output_never_replaces_an_input(name):
    formguide("examples", "shuffle-80")
    before = Path(name).read_text()
    done = formguide("run", "shuffle-80.toml", "--json", name)
    assert (done.exit_code, Path(name).read_text()) == (2, before)
    assert "the scenario is read from there" in done.stderr


@pytest.mark.parametrize(
    ("module", "option", "extra"),
    [("ecos", ["--solver", "ecos"], "ecos"), ("ccsds_ndm", ["--oem", "t.oem"], "ccsds")],
)
def test_a_missing_extra_gives_the_install_command(module, option, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    done = formguide("run", "head-on", "--json", "r.json", *option)
    assert (done.exit_code, written()) == (2, [])
    assert f'pip install "{extra}' in done.stderr  # the package itself, which needs no checkout
    assert f"[{extra}]" in done.stderr


def test_names_cannot_act_on_the_terminal():
    formguide("examples", "head-on")
    path = Path("head-on.toml")
    names = '[initial]\nnames = ["\\u001b[2Ja", "[bold]b"]'
    path.write_text(path.read_text().replace("[initial]", names))
    done = formguide("run", path.name)
    assert "\\x1b[2Ja" in done.stdout
    assert "[bold]b" in done.stdout


@pytest.mark.parametrize("choice", ["impulsive", "drift-correction", "osqp", "yamanaka-ankersen"])
def test_help_lists_the_choices(choice):
    assert choice in formguide("run", "--help").stdout
