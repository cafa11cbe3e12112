import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from dynamics.truth import kernel, separation
from guidance import load_scenario
from guidance.cli import precompile
from guidance.constraints.separation import close_approaches
from guidance.convex import blocks, interior_point
from guidance.duality.dual_solver import maximize_duals

KERNELS = {
    "solver": [blocks.find_blocks, interior_point.minimize, blocks.read_solution],
    "search": [close_approaches._search],
    "bounds": [maximize_duals],
    "truth": [kernel.integrate, separation._closest],
}


def types_called_with(monkeypatch, work):
    """Return each kernel that `work` calls, with the types of its arguments."""
    seen, call = set(), type(maximize_duals).__call__

    def spy(self, *arguments):
        seen.add((self, tuple(map(self.typeof_pyval, arguments))))
        return call(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(type(maximize_duals), "__call__", spy)
        work()
    return seen


def test_the_stages_compile_what_the_example_calls(monkeypatch):
    scenario = load_scenario("helix-to-pendulum")
    needed = types_called_with(monkeypatch, lambda: scenario.run().delta_v_continuous_bound_m_s)
    for name, stage in precompile.STAGES.items():
        compiled = types_called_with(monkeypatch, stage)
        assert compiled <= needed
        assert {each for each, _ in compiled} >= set(KERNELS[name])


@pytest.mark.parametrize(("cores", "count"), [(1, 0), (2, 1), (64, 3)])
def test_its_processes_end_with_the_block(monkeypatch, cores, count):
    started, start_one = [], subprocess.Popen

    def recorded(*arguments, **options):
        started.append(start_one(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(precompile, "usable_cores", lambda: cores)
    monkeypatch.setattr(subprocess, "Popen", recorded)
    with suppress(KeyboardInterrupt), precompile.precompiling() as start:
        start()
        raise KeyboardInterrupt
    assert [each.returncode is not None for each in started] == [True] * count


@pytest.mark.slow
def test_a_process_ignores_modules_in_the_working_folder(monkeypatch, tmp_path):
    (tmp_path / "numpy.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(precompile, "usable_cores", lambda: 2)
    statuses = []
    monkeypatch.setattr(subprocess.Popen, "kill", lambda self: statuses.append(self.wait(120)))
    with precompile.precompiling() as start:
        start()
    assert statuses == [0]


PARENT = """
import time
from guidance.cli import precompile
precompile.usable_cores = lambda: 2
with precompile.precompiling() as start:
    start()
    print("begun", flush=True)
    time.sleep(600)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_process_ends_when_its_parent_is_killed(name, tmp_path):
    script = f"import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL){PARENT}"  # under nohup
    options = {"cwd": Path(__file__).parents[3], "stdout": subprocess.PIPE}
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], env=env, **options) as parent:
        parent.stdout.readline()
        (helper,) = psutil.Process(parent.pid).children()
        parent.send_signal(getattr(signal, name))
    with suppress(psutil.NoSuchProcess):
        while helper.status() != psutil.STATUS_ZOMBIE:
            psutil.wait_procs([helper], timeout=0.05)
    # Left to itself, it would have filled the cache before it ended.
    assert not list(tmp_path.rglob("*.nbc"))
