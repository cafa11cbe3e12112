"""Calls ECOS and OSQP so that Ctrl-C still reaches Python.

For the length of a solve, each replaces the process's handler of SIGINT by one that only sets a
flag. Two solves that overlap would put back each other's handler, so they take turns.
"""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

from dynamics.interrupts import HANDLER_LOCK

_ECOS_INTERRUPTED = -4


def solve_ecos(ecos: ModuleType, *data: Any, **settings: Any) -> Any:
    flag = _flag(sys.modules["_ecos"], "check_ctrlc")
    return _uninterrupted(
        lambda: ecos.solve(*data, **settings),
        lambda answer: flag() or answer["info"]["exitFlag"] == _ECOS_INTERRUPTED,
    )


def solve_osqp(solver: Any) -> Any:
    """Solve with an `osqp.OSQP` that has been set up."""
    flag = _flag(solver.ext, "osqp_is_interrupted")
    return _uninterrupted(
        lambda: solver.solve(raise_error=False),
        lambda answer: flag() or answer.info.status == "interrupted",
    )


def _uninterrupted(solve: Callable[[], Any], was_interrupted: Callable[[Any], object]) -> Any:
    """Pass an interrupt on to its own handler. If that lets this thread go on, solve again."""
    while True:
        with HANDLER_LOCK:
            answer = solve()
            if not was_interrupted(answer):
                return answer
            if hasattr(signal, "pthread_kill"):  # this also wakes the main thread from a wait
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            else:
                signal.raise_signal(signal.SIGINT)


@cache
def _flag(extension: ModuleType, name: str) -> Callable[[], int]:
    """Return what reads the flag: a solver's status misses an interrupt in its last iteration."""
    return getattr(ctypes.PyDLL(extension.__file__), name, lambda: 0)
