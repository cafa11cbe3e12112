import json

import numpy as np
import pytest
from typer.testing import CliRunner

from guidance import disperse, load_scenario, write_campaign
from guidance.cli import app

OPEN_LOOP = ["drift-correction", "--method", "centralized", "--workers", "1", "--samples", "5"]


def invoke(*arguments):
    return CliRunner().invoke(app, ["dispersion", *map(str, arguments)])


def test_json_is_all_that_is_printed_and_matches_the_python_call(tmp_path):
    result = invoke(*OPEN_LOOP, "--seed", 3, "--json", "-")
    scenario = load_scenario("drift-correction", method="centralized")
    write_campaign(disperse(scenario, samples=5, seed=3, workers=1), tmp_path / "python.json")
    assert (result.exit_code, result.stdout) == (0, (tmp_path / "python.json").read_text())
    document = json.loads(result.stdout)
    assert (document["format"], document["status"], document["seed"]) == (1, "complete", 3)
    assert document["percentiles"]["miss_m"]["50"] == np.median(document["by_sample"]["miss_m"])
    assert np.shape(document["spacecraft"][5]["covariance_rtn"]) == (101, 6, 6)


def test_the_summary_and_a_checkpoint_of_another_seed(tmp_path):
    first = invoke(*OPEN_LOOP, "--checkpoint", tmp_path / "c")
    # With no event in n samples the bound is 1 - 0.025 ** (1 / n).
    assert "0 (0%); 0% to 52.2% with 95% confidence" in first.stdout
    other = invoke(*OPEN_LOOP, "--checkpoint", tmp_path / "c", "--seed", 2)
    assert other.exit_code == 2
    assert "differs in seed" in other.stderr


def test_no_plan_exits_with_1_and_still_writes_json():
    result = invoke("unreachable", "--json", "-")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["status"], document["samples"]) == (1, "infeasible", 0)


@pytest.mark.parametrize(
    "bad",
    [
        ["--samples", 0],
        ["--scheduler", ""],
        ["--checkpoint", "absent/c"],
        ["--checkpoint", "c", "--json", "c"],
    ],
    ids=str,
)
def test_bad_input_exits_with_2(bad, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(*OPEN_LOOP, *bad)
    assert result.exit_code == 2
    assert bad[0].strip("-") in result.stderr
    assert list(tmp_path.iterdir()) == []
