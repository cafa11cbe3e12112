import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from dynamics import Environment
from dynamics.errors import InputError
from guidance import Dispersion, Noise, Scenario, disperse, load_scenario
from guidance.simulation.dispersion import campaign
from guidance.simulation.dispersion.identity import describe, first_difference
from guidance.simulation.dispersion.sampler import Sampler

FROZEN = Path(__file__).parent / "format-1"


@pytest.fixture
def scenario(swap):
    return Scenario(swap, dispersion=Dispersion(initial_position_m=1))


@pytest.fixture
def path(scenario, tmp_path):
    disperse(scenario, samples=3, workers=1, checkpoint=tmp_path / "c")
    return tmp_path / "c"


@pytest.fixture
def flown(monkeypatch):
    seeds, fly = [], Sampler.__call__
    monkeypatch.setattr(Sampler, "__call__", lambda s, seed: seeds.append(seed) or fly(s, seed))
    return seeds


def assert_refused(path, words, *subject, **options):
    before = path.read_bytes()
    with pytest.raises(InputError, match=words):
        disperse(*subject, samples=3, workers=1, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_extending_flies_only_new_samples_with_the_stored_plan(
    scenario, path, flown, same, monkeypatch
):
    fresh = {count: disperse(scenario, samples=count, workers=1) for count in (5, 2)}
    flown.clear()
    monkeypatch.setattr(campaign, "plan", lambda *_, **__: pytest.fail("planned again"))
    for count, expected in fresh.items():
        assert same(disperse(scenario, samples=count, workers=1, checkpoint=path), expected)
    assert len(flown) == 2


def test_another_campaign_is_refused_by_what_differs(scenario, path, swap, swap_plan):
    problems = {
        "keep_out_m": 21,
        "steps": 11,
        "initial": swap.initial_rtn + 1e-3,
        "target": swap.initial_rtn,
        "spacecraft": replace(swap.spacecraft, isp_s=71),
        "environment": Environment(gravity="point-mass"),
    }
    for key, value in problems.items():
        other = replace(scenario, problem=replace(swap, **{key: value}))
        assert_refused(path, f"differs in problem.{key}", other)
    assert_refused(path, "differs in seed", scenario, seed=1)
    assert_refused(path, "differs in noise", scenario, noise=Noise(thrust_noise_n=0.1))
    assert_refused(path, "differs in dispersion", scenario, dispersion=Dispersion())
    assert_refused(path, "differs in method", replace(scenario, method="decentralized"))
    assert_refused(path, "differs in options.model", replace(scenario, model="hcw"))
    assert_refused(path, "differs in plan", swap_plan, dispersion=scenario.dispersion)


def test_a_users_controller_is_known_by_its_conduct(scenario, swap, tmp_path):
    def damper(gain):
        class Damper:
            def command(self, time_s, measured):
                return -gain * measured.states_rtn[:, 3:]

        return lambda _: Damper()

    path, errors = tmp_path / "c", scenario.dispersion
    for _ in range(2):
        disperse(swap, damper(0.1), dispersion=errors, samples=2, workers=1, checkpoint=path)
    assert_refused(path, "differs in controller", swap, damper(0.2), dispersion=errors)


@pytest.mark.parametrize("text", ["x", "format = 1\n", "notes\n" * 500], ids=len)
def test_other_files_are_left_alone(scenario, tmp_path, text):
    (tmp_path / "c").write_text(text)
    assert_refused(tmp_path / "c", r"not a .*checkpoint", scenario)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("UPDATE campaign SET value = '2' WHERE key = 'format'", "has format 2"),
        ("DROP TABLE campaign", "not a checkpoint"),
        ("UPDATE samples SET states = x'00' WHERE number = 1", "sample 1 is damaged"),
    ],
)
def test_other_databases_are_left_alone(scenario, path, change, words):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(change)
    assert_refused(path, words, scenario)


def test_a_kill_in_mid_write_loses_nothing(scenario, path, flown, same):
    before = path.read_bytes()
    # With a cache of one page, the half-made write reaches the file.
    dying = f"""if True:
        import os, sqlite3
        database = sqlite3.connect({str(path)!r})
        database.execute("PRAGMA cache_size = 1")
        database.execute("INSERT INTO samples VALUES (3, 'ok', '', '', '', zeroblob(1000000))")
        os._exit(9)"""
    subprocess.run([sys.executable, "-c", dying], check=False)
    assert path.read_bytes() != before
    resumed = disperse(scenario, samples=4, workers=1, checkpoint=path)
    assert len(flown) == 1
    assert same(resumed, disperse(scenario, samples=4, workers=1))


def test_a_release_may_add_optional_fields():
    @dataclass
    class Before:
        mass_kg: float

    @dataclass
    class After(Before):
        colour: str = "gold"

    stored = describe("craft", Before(20))
    assert first_difference(stored, describe("craft", After(20.0))) is None
    assert first_difference(stored, describe("craft", After(20, "red"))) == "craft.colour"


def test_the_frozen_format_1_checkpoint_still_resumes(tmp_path, flown):
    """Never write this fixture again: it stands for the files that users hold."""
    scenario = load_scenario(FROZEN / "scenario.toml")
    path = shutil.copy(FROZEN / "campaign.checkpoint", tmp_path)
    result = disperse(scenario, samples=5, workers=1, checkpoint=path)
    assert (len(flown), result.status) == (2, "complete")
    # The same errors are still drawn. Other draws would move a miss by metres.
    again = [result.replay(index).miss_m for index in range(3)]
    np.testing.assert_allclose(result.figures["miss_m"][:3], again, atol=1e-4)
