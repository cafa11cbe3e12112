from pathlib import Path

import pytest
from typer.testing import CliRunner

from guidance import load_scenario
from guidance.cli import app
from guidance.io.bundled import description, example_names


def examples(*arguments):
    return CliRunner().invoke(app, ["examples", *map(str, arguments)], catch_exceptions=False)


def test_every_example_is_listed_with_a_description():
    listed = dict(line.split(None, 1) for line in examples().stdout.split("\n\n")[0].splitlines())
    assert listed == {name: description(name) for name in example_names()}
    assert listed["shuffle-80"] == "Eighty deputies change places across a large helix."


@pytest.mark.parametrize(("name", "files"), [("head-on", 1), ("radar-pair", 2), ("shuffle-80", 3)])
def test_a_copy_brings_the_files_that_it_needs(name, files, tmp_path):
    folder = tmp_path / "new" / "study"
    assert examples(name, folder).exit_code == 0
    assert len(list(folder.iterdir())) == files
    copy, bundled = (load_scenario(each).problem for each in (folder / f"{name}.toml", name))
    assert copy.initial_rtn.tolist() == bundled.initial_rtn.tolist()


def test_nothing_is_copied_if_any_file_is_in_the_way(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mine = Path("shuffle-80-target.csv")
    mine.write_text("mine")
    done = examples("shuffle-80")
    assert (done.exit_code, mine.read_text(), list(Path().iterdir())) == (2, "mine", [mine])
    assert "shuffle-80-target.csv is there already" in done.stderr
    assert examples("head-on", mine).exit_code == 2


def test_an_unknown_name_gets_the_nearest(tmp_path):
    done = examples("radar", tmp_path)
    assert done.exit_code == 2
    assert "radar-pair" in done.stderr
