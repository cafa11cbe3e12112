"""Python waits for a thread that outlives the main one, so the library must work there."""

import subprocess
import sys
from pathlib import Path

import pytest


def printed_by(script):
    command = [sys.executable, "-c", f"import threading\n{script}"]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True, timeout=180)
    assert not done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_library_is_imported_and_shares_out_work_there():
    script = """
def work():
    threading.main_thread().join()
    import guidance
    from dynamics import threads
    from guidance.simulation.dispersion.runner import run_samples
    from guidance.simulation.dispersion.statistics import Sample

    for name in guidance.__all__:
        getattr(guidance, name)
    threads.usable_cores = lambda: 2
    print(*threads.in_threads(abs, [-1, -2, -3]))
    fly = lambda seed: Sample("ok", "", {}, None)
    print(*run_samples(fly, 3, 0, sample_bytes=8, workers=2).statuses)

threading.Thread(target=work).start()
"""
    assert printed_by(script) == "1 2 3\nok ok ok\n"


def test_a_pool_of_processes_finishes_its_tasks_when_the_main_thread_ends():
    script = """
import time
from guidance.executors import local_executor

begun = threading.Event()

def work():
    with local_executor(2) as pool:
        print(pool.submit(abs, -1).result())
        under_way = [pool.submit(lambda: time.sleep(0.05) or 2) for _ in range(4)]
        begun.set()
        threading.main_thread().join()
        print(*(each.result() for each in under_way), pool.submit(abs, -3).result())

threading.Thread(target=work).start()
begun.wait(120)
"""
    assert printed_by(script) == "1\n2 2 2 2 3\n"
