"""Ends the command promptly after Ctrl-C, with status 130, whatever it was doing.

Python acts on a signal only between its own instructions, and one call of a kernel, a solver or
the JSON encoder can last minutes. Some of those hold the interpreter lock, so the thread that
enforces the deadline runs as machine code.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
from numba import typeof, types
from numpy.typing import NDArray

from dynamics.compiled import kernel
from dynamics.interrupts import INTERRUPTED, heeding_interrupts, signal_action

_GRACE_MS = 1200  # for an orderly exit, which ends workers and removes unfinished files
_LOOK_MS = 10
_SIGINT = int(signal.SIGINT)
_SHOW_CURSOR = b"\x1b[?25h\n"

_INT, _WORD = types.intc, types.intp
_read = types.ExternalFunction("read", _WORD(_INT, _WORD, _WORD))
_write = types.ExternalFunction("write", _WORD(_INT, _WORD, _WORD))
_poll = types.ExternalFunction("poll", _INT(_WORD, _WORD, _INT))
_sigaction = types.ExternalFunction("sigaction", _INT(_INT, _WORD, _WORD))
_exit = types.ExternalFunction("_exit", types.void(_INT))


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """For the main thread of a process that does nothing but run the command."""
    is_heard = callable(signal.getsignal(signal.SIGINT))  # a background job ignores Ctrl-C
    report = sys.unraisablehook
    sys.unraisablehook = lambda lost: None if lost.exc_type is KeyboardInterrupt else report(lost)
    try:
        with heeding_interrupts():
            deadline = _deadline() if is_heard and os.name == "posix" else nullcontext()
            with deadline:
                yield
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


@contextmanager
def _deadline() -> Iterator[None]:
    handler = np.frombuffer(bytearray(signal_action(_SIGINT)), np.uint8)
    farewell = np.array(list(_SHOW_CURSOR if os.isatty(2) else b""), np.uint8)
    signals, wake_up = os.pipe()
    for end in (signals, wake_up):
        os.set_blocking(end, False)
    arguments = signals, handler, farewell
    _guard.compile(tuple(map(typeof, arguments)))  # type: ignore[attr-defined]
    earlier_wake_up = signal.set_wakeup_fd(wake_up)
    guard = threading.Thread(target=_guard, args=arguments, daemon=True)
    guard.start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier_wake_up)
        os.close(wake_up)
        guard.join(0.2)  # after Ctrl-C it stays, as Python's own exit waits for busy threads


@kernel
def _guard(signals: int, handler: NDArray[np.uint8], farewell: NDArray[np.uint8]) -> None:
    """Read signal numbers from a pipe until it closes. After SIGINT, wait and end the process."""
    number = np.zeros(1, np.uint8)
    while _read(signals, number.ctypes.data, 1) != 0:
        if number[0] == _SIGINT:
            _poll(0, 0, _GRACE_MS)
            _write(2, farewell.ctypes.data, len(farewell))
            _exit(INTERRUPTED)
        # ECOS takes the signal for itself, and looks at it only once in an iteration.
        _sigaction(_SIGINT, handler.ctypes.data, 0)
        _poll(0, 0, _LOOK_MS)
