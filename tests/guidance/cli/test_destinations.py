import shutil

import pytest
from typer.testing import CliRunner

from guidance.cli import app
from guidance.io.bundled import FOLDER


@pytest.mark.parametrize("command", ["run", "timing", "dispersion"])
@pytest.mark.parametrize("option", ["--json", "--report"])
@pytest.mark.parametrize("victim", ["shuffle-80.toml", "shuffle-80-target.csv"])
def test_no_command_writes_over_its_input(tmp_path, command, option, victim):
    for path in FOLDER.glob("shuffle-80*"):
        shutil.copy(path, tmp_path)
    arguments = [command, str(tmp_path / "shuffle-80.toml"), option, str(tmp_path / victim)]
    done = CliRunner().invoke(app, arguments)
    assert (done.exit_code, "the scenario is read from there" in done.stderr) == (2, True)
    assert (tmp_path / victim).read_bytes() == (FOLDER / victim).read_bytes()
