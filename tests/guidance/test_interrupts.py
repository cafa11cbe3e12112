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
