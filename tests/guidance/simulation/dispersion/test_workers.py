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
    def check(executor, lost_in):
        """A new worker takes seconds to start, so each executor loses one, in one of its uses."""
        used = {"plan": executor, "campaign": executor, lost_in: Losing(executor, tmp_path / "a")}
        shared = plan(swap, "decentralized", executor=used["plan"])
        assert shared.thrust_rtn_n.tobytes() == swap_plan.thrust_rtn_n.tobytes()
        errors = {"dispersion": Dispersion(initial_position_m=2, mass_percent=3), "samples": 30}
        result = disperse(swap_plan, executor=used["campaign"], **errors)
        assert same(result, disperse(swap_plan, workers=1, **errors))
        assert (tmp_path / "a").exists()

    return check


@pytest.mark.slow
def test_local_processes_give_the_same_bits_after_a_loss(survives):
    with local_executor(1) as pool:
        survives(pool, "plan")


@pytest.fixture
def cluster(tmp_path_factory):
    """The processes of a scheduler and two workers, which nothing restarts, and a client."""
    folder, processes = tmp_path_factory.mktemp("dask"), []
    file = folder / "scheduler.json"

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", file]
        local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        processes.append(subprocess.Popen([*command, *local, *options]))

    try:
        start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads=1", "--local-directory", folder)
        until(lambda: file.exists() and file.read_text().endswith("}"))
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield processes[0], client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_bits_after_a_loss(survives, cluster):
    scheduler, client = cluster
    address = client.scheduler.address
    with dask_executor(address, timeout_s=30) as executor:
        survives(executor, "campaign")
    assert len(client.nthreads()) == 1

    def tasks():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    for command in ("dispersion --samples=4 --workers=1", "run --method=decentralized"):
        before, arguments = tasks(), [*command.split(), SCENARIO, "--json=-"]
        there, here = (
            json.loads(CliRunner().invoke(app, [*arguments, *how]).stdout)
            for how in (["--scheduler", address], [])
        )
        assert there["spacecraft"] == here["spacecraft"]
        assert tasks() > before
    client.close()

    def lose_the_scheduler():
        with dask_executor(address, timeout_s=30) as executor:
            unfinished = executor.submit(time.sleep, 60)
            scheduler.kill()
            unfinished.result(30)

    with pytest.raises(InputError, match="connection was lost"):
        lose_the_scheduler()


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
import os, pathlib, signal, sys, time
from guidance import disperse, load_scenario

os.sched_getaffinity = lambda _: {0}  # one worker, on any machine
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C
parent, folder = os.getpid(), pathlib.Path(sys.argv[2])

class Damper:
    "The worker's second flight hangs, so Ctrl-C always finds it busy and the parent waiting."

    def command(self, time_s, measured):
        if time_s == 0 and os.getpid() != parent:
            if (folder / "flown").exists():
                (folder / "busy").touch()
                time.sleep(120)
            (folder / "flown").touch()
        return -0.1 * measured.states_rtn[:, 3:]

disperse(load_scenario(sys.argv[1]), lambda _: Damper(), samples=2, checkpoint=folder / "c")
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


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
def test_python_c_needs_no_guard_and_ctrl_c_leaves_no_process(tmp_path):
    command, busy = [sys.executable, "-c", UNGUARDED, SCENARIO, tmp_path], tmp_path / "busy"
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as script:
        try:
            until(lambda: script.poll() is not None or (busy.exists() and stored(tmp_path / "c")))
            assert script.returncode is None, script.stderr.read().decode()
            children = psutil.Process(script.pid).children(recursive=True)
            os.killpg(script.pid, signal.SIGINT)
            errors = script.communicate(timeout=60)[1].decode()
        finally:
            script.kill()
    assert errors.count("KeyboardInterrupt") == 1, errors
    assert children
    until(lambda: all(map(has_ended, children)))
    assert stored(tmp_path / "c") == 1
