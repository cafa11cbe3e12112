"""Real processes and a real Dask cluster on loopback, each losing a worker part-way."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import Executor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from typer.testing import CliRunner

from dynamics.errors import InputError
from guidance import Dispersion, Scenario, dask_executor, disperse, local_executor, plan
from guidance.cli import app
from guidance.executors import WorkerLost

psutil = pytest.importorskip("psutil")
distributed = pytest.importorskip("distributed")

SCENARIO = str(Path(__file__).parent / "format-1" / "scenario.toml")


class Losing(Executor):
    """Passes tasks on. The worker that first takes the third one dies."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.tasks = executor, marker, 0

    def submit(self, function, *args):
        self.tasks += 1
        marker = self.marker

        def fatal(*args):
            if not marker.exists():
                marker.touch()
                os._exit(1)
            return function(*args)

        return self.executor.submit(fatal if self.tasks == 3 else function, *args)


@pytest.fixture
def survives(swap, swap_plan, same, tmp_path):
    def check(executor):
        errors = {"dispersion": Dispersion(initial_position_m=2, mass_percent=3), "samples": 30}
        result = disperse(swap_plan, executor=Losing(executor, tmp_path / "a"), **errors)
        assert same(result, disperse(swap_plan, workers=1, **errors))
        shared = plan(swap, "decentralized", executor=Losing(executor, tmp_path / "b"))
        assert shared.thrust_rtn_n.tobytes() == swap_plan.thrust_rtn_n.tobytes()
        assert {each.name for each in tmp_path.iterdir()} == {"a", "b"}

    return check


def test_local_processes_give_the_same_bits_after_a_loss(survives):
    with local_executor(1) as pool:
        survives(pool)


def test_a_dask_cluster_gives_the_same_bits_after_a_loss(survives):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as cluster:
        address = cluster.scheduler_address
        with dask_executor(address, timeout_s=30) as executor:
            survives(executor)
        for command in (["dispersion", "--samples", "4"], ["run", "--method", "decentralized"]):
            before = cluster.scheduler.n_tasks
            there, here = (
                json.loads(CliRunner().invoke(app, [*command, SCENARIO, "--json=-", *how]).stdout)
                for how in (["--scheduler", address], ["--workers=1"] * (command[0] != "run"))
            )
            assert there["spacecraft"] == here["spacecraft"]
            assert cluster.scheduler.n_tasks > before


def test_a_task_that_always_kills_its_worker_harms_no_other():
    with local_executor(1) as pool:
        deadly, sound = pool.submit(os._exit, 1), pool.submit(lambda: 7)
        assert isinstance(deadly.exception(), WorkerLost)
        assert sound.result() == 7


@pytest.mark.parametrize("listens", [False, True], ids=["refused", "silent"])
def test_an_unreachable_scheduler_is_an_input_error(listens):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        words = "no scheduler answered"
        with pytest.raises(InputError, match=words), dask_executor(address, timeout_s=0.2):
            pass


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install.*dask"), dask_executor("inproc://none"):
        pass


def test_a_method_with_no_solves_refuses_an_executor(swap):
    with pytest.raises(InputError, match="no solves to hand out"):
        Scenario(swap, "coast").run(executor=Executor())


UNGUARDED = """
import sys
from guidance import disperse, load_scenario

class Damper:
    def command(self, time_s, measured):
        return -0.1 * measured.states_rtn[:, 3:]

disperse(load_scenario(sys.argv[1]), lambda _: Damper(), samples=10**6, checkpoint=sys.argv[2])
"""


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def stored(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM samples").fetchone()[0]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_python_c_needs_no_guard_and_ctrl_c_leaves_no_process(tmp_path):
    two_cores = "import os; os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])"
    command = [sys.executable, "-c", two_cores + UNGUARDED, SCENARIO, tmp_path / "c"]
    # A shell's background job ignores Ctrl-C, and so would its children.
    command[2] = "import signal; signal.signal(2, signal.default_int_handler);" + command[2]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as script:
        try:
            until(lambda: stored(tmp_path / "c") or script.poll() is not None)
            children = psutil.Process(script.pid).children(recursive=True)
            os.killpg(script.pid, signal.SIGINT)
            errors = script.communicate(timeout=60)[1].decode()
        finally:
            script.kill()
    assert errors.count("KeyboardInterrupt") == 1, errors
    assert children
    until(lambda: all(map(has_ended, children)))
    assert stored(tmp_path / "c")
