import os
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from guidance.cli import app

FULL = "/dev/full"
needs_full = pytest.mark.skipif(not os.path.exists(FULL), reason="needs a device that is full")
COMMANDS = {
    "run": ["run", "head-on"],
    "timing": ["timing", "head-on", "--solver", "clarabel", "--repeats", "1"],
    "dispersion": ["dispersion", "head-on", "--samples", "2", "--workers", "1"],
}


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def formguide(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.slow
@needs_full
@pytest.mark.parametrize(
    ("command", "lost", "kept"),
    [
        ("run", "--json", "--burns"),
        ("run", "--burns", "--report"),
        ("timing", "--json", "--report"),
        ("dispersion", "--json", "--report"),
        ("dispersion", "--report", "--json"),
    ],
)
def test_a_full_disk_costs_one_output(command, lost, kept):
    done = formguide(*COMMANDS[command], lost, FULL, kept, "kept")
    assert done.exit_code == 2
    assert f"error: {lost} = '{FULL}': No space left" in done.stderr
    assert "status" in done.stdout
    assert Path("kept").stat().st_size


@pytest.mark.slow
@needs_full
@pytest.mark.parametrize(
    ("redirection", "status", "told"),
    [
        (f">{FULL}", 2, "delta-v"),
        (f"--json - >{FULL}", 2, "delta-v"),
        (">&-", 2, "delta-v"),
        (f"2>{FULL}", 0, ""),
    ],
)
def test_a_stream_that_cannot_be_written_costs_no_file(redirection, status, told):
    line = f'"$0" -m guidance run head-on --oem t.oem --burns b.csv {redirection}'
    done = subprocess.run(
        ["sh", "-c", line, sys.executable], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, len(os.listdir())) == (status, 4)
    assert told in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("escape", ["\\n", "\\r", "\\u2028", "\\u0085"])
@pytest.mark.parametrize(
    "command",
    [
        COMMANDS["run"],
        [*COMMANDS["run"], "--method", "lambert"],
        [*COMMANDS["timing"], "--method", "lambert"],
        [*COMMANDS["dispersion"], "--method", "lambert"],
    ],
    ids=" ".join,
)
def test_a_line_break_in_a_name_starts_no_line(command, escape):
    formguide("examples", "head-on")
    path = Path("head-on.toml")
    names = f'[initial]\nnames = ["two{escape}lines", "more{escape}lines"]'
    path.write_text(path.read_text().replace("[initial]", names))
    done = formguide(command[0], path.name, *command[2:])
    assert "two\\" in done.stdout
    assert not any(line.startswith("lines") for line in done.output.splitlines())
