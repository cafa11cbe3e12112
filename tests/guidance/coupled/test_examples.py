import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def run(tmp_path, capsys):
    """Return a runner that gives each printed row's words by its label, and checks the plot."""
    pyplot = pytest.importorskip("matplotlib.pyplot")

    def rows(name, label_width):
        runpy.run_path(str(EXAMPLES / name))["main"](tmp_path / "plot.svg")
        drawn = [line.get_label() for line in pyplot.gca().lines]
        pyplot.close()
        assert (tmp_path / "plot.svg").stat().st_size
        lines = capsys.readouterr().out.splitlines()
        return {line[:label_width].strip(): line[label_width:].split() for line in lines}, drawn

    return rows


@pytest.mark.slow
def test_coupled_circle(run):
    rows, drawn = run("coupled_circle.py", 40)
    calm, coupled, independent = (
        float(rows[f"disturbance {name}"][2])
        for name in ("none, coupled", "common, coupled", "common, independent")
    )
    assert calm == coupled < independent
    assert drawn == ["feedforward", "no feedforward", "deputy 1 fails at 60 s"]


@pytest.mark.slow
def test_stop_and_stare(run):
    rows, drawn = run("stop_and_stare.py", 28)
    assert rows["open loop, calm"][0] == rows["phase plane, disturbed"][0] == "ok"
    assert rows["open loop, disturbed"][0] == "missed"
    assert drawn == ["measured", "thrust stops", "braking starts"]
