"""Shortens a first run: other cores compile the kernels that it will need last.

Numba compiles one kernel at a time in a process, so each share of the work has a process of its
own. It calls its kernels on the least input that has the right types, which leaves them in the
cache. Nothing waits for it: a kernel that is not there in time is compiled as usual.
"""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from dynamics.threads import usable_cores


@contextmanager
def precompiling() -> Iterator[Callable[[], None]]:
    """Yield a function that starts the processes. They end with the block, done or not.

    If this process is killed, the system closes their standard input, and that ends them too.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        # With one core to spare, the run reaches the solver before that core could.
        shares = [[], ["search bounds truth"], ["solver", "search bounds", "truth"]]
        path = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
        for share in shares[min(usable_cores() - 1, 2)]:
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *share.split()],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": path},
                )
                started.append(process)

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.communicate()


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing is sent, so this returns when the pipe closes
    os._exit(1)


def _solver() -> None:
    from guidance.convex.program import Assembly
    from guidance.convex.structured import solve_structured

    build = Assembly()
    build.nonnegative(np.zeros(1, dtype=np.int64), 1.0)
    solve_structured(build.programs())


def _search() -> None:
    from guidance.constraints.separation.close_approaches import DEPUTY, find_close_approaches

    none, nobody = np.zeros(0), np.zeros(0, dtype=np.int64)
    bodies = np.zeros((0, 0, 6)), nobody, nobody, nobody.reshape(0, 2), none
    find_close_approaches(none, *bodies, DEPUTY, nobody)


def _bounds() -> None:
    from guidance.duality.dual_solver import maximize_duals

    outer, limits = np.zeros((0, 6, 6)), np.zeros((0, 0))
    maximize_duals(outer, limits, outer, limits, outer, 0.0)


def _truth() -> None:
    from dynamics import Orbit, Spacecraft
    from dynamics.truth import Propagator
    from dynamics.truth.separation import closest_approach

    state = Orbit(a_m=7e6).eci
    craft = Spacecraft(mass_kg=1)
    closest_approach(*Propagator([state], [craft]).advance(1.0))


_ROOT = Path(__file__).parents[2]
STAGES = {"solver": _solver, "search": _search, "bounds": _bounds, "truth": _truth}

if __name__ == "__main__":
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.disable()
    for name in sys.argv[1:]:
        STAGES[name]()
