"""Ctrl-C in the library. Each script has a process of its own, as it sends itself real signals."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

PRELUDE = """
import os, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore Ctrl-C

def interrupt(work, times=10):
    for attempt in range(times):
        try:
            threading.Timer(0.02 + 0.003 * attempt, os.kill, [os.getpid(), signal.SIGINT]).start()
            while True:
                work()
        except KeyboardInterrupt:
            pass
"""
PROGRAM = """
import numpy as np
from concurrent.futures import ThreadPoolExecutor
from scipy import sparse
from guidance.convex.backends import solve
from guidance.convex.program import Program

# The point of the box |x| <= 1 that is nearest to `wanted`.
wanted = np.linspace(-3, 3, 3000)
rows = sparse.csc_matrix(sparse.vstack([sparse.eye(3000), -sparse.eye(3000)]))
program = Program(np.ones(3000), -wanted, rows, np.ones(6000), 0, 6000, ())

def work(*_):
    assert abs(solve(program, SOLVER).x - wanted.clip(-1, 1)).max() < 0.05
"""


def run(script):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_in_a_kernel_it_is_a_keyboard_interrupt_and_the_truth_stays_as_it_was():
    run("""
from dynamics import Environment, Orbit, Spacecraft
from dynamics.truth import Propagator

field = Environment(gravity="jgm3", degree=70)
truth = Propagator([Orbit(7e6, 0, 50).eci] * 20, [Spacecraft(20)] * 20, field)
truth.advance(1)
interrupt(lambda: truth.advance(1e7), 3)
assert truth.time_s == 1
""")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["ecos", "osqp"])
def test_a_solver_neither_swallows_it_nor_disables_it(solver):
    run(f"""SOLVER = {solver!r}{PROGRAM}
with ThreadPoolExecutor(3) as pool:
    list(pool.map(work, range(9)))
    interrupt(work)
    interrupt(lambda: list(pool.map(work, range(3))), 3)

# A worker process ignores Ctrl-C, and must still return the right answer.
signal.signal(signal.SIGINT, signal.SIG_IGN)
for attempt in range(5):
    threading.Timer(0.01, os.kill, [os.getpid(), signal.SIGINT]).start()
    work()
""")


def test_a_sample_that_hides_it_still_stops_the_campaign():
    run("""
import contextlib
from guidance.simulation.dispersion.runner import run_samples

def fly(seed):
    with contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    raise RuntimeError("no compiled object yet")

with contextlib.suppress(KeyboardInterrupt):
    run_samples(fly, 3, 0, sample_bytes=8, workers=1)
    raise AssertionError("it went on")
""")


def test_a_signal_in_a_callback_from_llvm_waits_for_the_kernel(tmp_path):
    (tmp_path / "tiny.py").write_text("def twice(x): return 2 * x")
    run(f"""
import sys
os.environ["NUMBA_CACHE_DIR"] = {str(tmp_path)!r}
sys.path.insert(0, {str(tmp_path)!r})
from dynamics.compiled import kernel
from tiny import twice

signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
kernel(twice)(1.0)  # after this, LLVM calls back only for the kernels below
for callback, number, expected, cache_hits in [
    ("_raw_object_cache_notify", signal.SIGINT, KeyboardInterrupt, 0),
    ("_raw_object_cache_getbuffer", signal.SIGINT, KeyboardInterrupt, 1),
    ("_raw_object_cache_getbuffer", signal.SIGTERM, SystemExit, 1),
]:
    def send(frame, event, _):
        if event == "call" and frame.f_code.co_name == callback:
            sys.setprofile(None)
            signal.raise_signal(number)

    fresh = kernel(twice)
    sys.setprofile(send)
    try:
        fresh(21)
    except expected:
        assert fresh(21) == 42
        assert len(fresh.stats.cache_hits) == cache_hits
    else:
        raise AssertionError("the signal was lost")
""")


def test_a_hosts_handler_from_c_acts_during_the_librarys_work_and_after_it():
    run(f"""{PROGRAM}
import faulthandler, tempfile
from dynamics.compiled import kernel
from guidance.simulation.dispersion.runner import run_samples
from guidance.simulation.dispersion.statistics import Sample

log = tempfile.TemporaryFile()
faulthandler.register(signal.SIGINT, file=log)

def is_heard():
    size = os.fstat(log.fileno()).st_size
    signal.raise_signal(signal.SIGINT)
    is_same_in_python = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    return os.fstat(log.fileno()).st_size > size, is_same_in_python

heard = []

def fly(seed):
    heard.append(is_heard()[0])
    return Sample("ok", "", {{}}, None)

run_samples(fly, 2, 0, sample_bytes=8, workers=1)
assert heard == [True, True]
assert is_heard() == (True, True)
kernel(lambda: 1)()
assert is_heard() == (True, True)
for SOLVER in "ecos", "osqp":
    work()
    assert is_heard() == (True, True)
""")


def test_a_handler_that_a_sample_installs_stays():
    run("""
from guidance.simulation.dispersion.runner import run_samples

run_samples(lambda _: signal.signal(signal.SIGINT, print) / 0, 1, 0, sample_bytes=8, workers=1)
assert signal.getsignal(signal.SIGINT) is print
""")
