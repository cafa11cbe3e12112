import json
import tomllib
from datetime import datetime
from pathlib import Path

import pytest

from dynamics import DeepSpace, Environment
from dynamics.models import HCW
from guidance import Reconfiguration, Scenario, ScpSettings
from guidance.io.writers.result_file import result_json

ECOS = {"settings": ScpSettings(solver="ecos")}
DEFAULT = ScpSettings().solver


class Mine(HCW):
    pass


def record(chief, craft, method, environment=None, **choices):
    world = {"environment": environment} if environment else {}
    problem = Reconfiguration(
        chief, craft, initial=[[0, 100, 0, 0, 0, 0]], target=[[0, 120, 0, 0, 0, 0]],
        duration_s=600, steps=6, **world,
    )  # fmt: skip
    return json.loads(result_json(Scenario(problem, method, **choices).run()))


@pytest.mark.parametrize(
    ("method", "choices", "used"),
    [
        ("centralized", {}, ("j2", DEFAULT)),
        ("decentralized", {"model": Mine, "options": ECOS}, ("Mine", "ecos")),
        ("closed-loop", {"model": HCW, "solver": "ecos"}, ("hcw", "ecos")),
        ("drift-correction", {"model": "hcw", "options": ECOS}, ("hcw", "ecos")),
        ("mpc", {"model": "roe", "options": {"objective": "fuel"}}, ("roe", DEFAULT)),
        ("mpc", {"options": {"objective": "tracking"}}, ("j2", "osqp")),
        ("mpc", {"options": {"objective": "tracking", "look_ahead": False}}, ("roe", "osqp")),
        ("coast", {"model": "hcw"}, (None, None)),
        ("pd", {"solver": "ecos"}, (None, None)),
    ],
)
def test_a_result_names_the_model_and_solver_that_were_used(chief, craft, method, choices, used):
    result = record(chief, craft, method, **choices)
    assert (result["model"], result["solver"]) == used


def test_a_result_gives_its_epoch_and_the_release(chief, craft):
    result = record(chief, craft, "coast", Environment(epoch=datetime(2031, 5, 6, 7, 8, 9)))
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert (result["epoch"], result["version"]) == ("2031-05-06T07:08:09Z", project["version"])


def test_deep_space_names_its_own_default_model(craft):
    assert record(DeepSpace(), craft, "centralized")["model"] == "double-integrator"
