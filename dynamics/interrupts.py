"""Keeps Ctrl-C a `KeyboardInterrupt`, where compiled code would turn it into something else."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

INTERRUPTED = 130
"""The exit status after Ctrl-C."""

HANDLER_LOCK = threading.RLock()
"""Held from saving a signal's action until it is put back, so that none saves a temporary one."""

_SIGACTION_BYTES = 512  # more than the C struct takes on any system


def is_interrupt(error: BaseException | None) -> bool:
    """Return whether this is Ctrl-C, or an error that Ctrl-C led to."""
    seen = set()
    while error is not None and id(error) not in seen:
        if isinstance(error, KeyboardInterrupt):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """End the block with `KeyboardInterrupt` if Ctrl-C came in it, whatever became of that.

    Python drops an exception that is raised in a finalizer, and a user's code may catch it.
    """
    previous = _python_handler(signal.SIGINT)
    if previous is None:
        yield
        return
    raised: list[KeyboardInterrupt] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt as interrupt:
            raised.append(interrupt)
            raise

    try:
        with replacing_handler(signal.SIGINT, handle):
            yield
    finally:
        if raised:
            raise raised[0] from None


@contextmanager
def deferring_signals() -> Iterator[None]:
    """Run Python's handlers of the signals that come in the block only once it has ended.

    A handler may raise, as that of Ctrl-C does. In a callback from LLVM, Python would drop the
    exception and LLVM would go on without its machine code.
    """
    numbers = map(int, signal.valid_signals())
    handlers = {number: found for number in numbers if (found := _python_handler(number))}
    arrived: dict[int, FrameType | None] = {}
    is_deferring = True

    def defer(number: int, frame: FrameType | None) -> None:
        if is_deferring:
            arrived[number] = frame
        else:  # another signal's exception kept this one's handler from being put back
            handlers[number](number, frame)

    try:
        with ExitStack() as replaced:
            for number in handlers:
                replaced.enter_context(replacing_handler(number, defer))
            yield
    finally:
        is_deferring = False
        with ExitStack() as calls:  # makes every call, even if one raises
            for number, frame in reversed(arrived.items()):
                calls.callback(handlers[number], number, frame)


@contextmanager
def replacing_handler(number: int, handler: Handler) -> Iterator[None]:
    """Put `handler` in the place of a signal's Python function, if that can run on this thread.

    The signal's action stays as it is, so a handler that a host installed from C goes on working.
    """
    previous = _python_handler(number)
    if previous is None:
        yield
        return
    try:
        _set_python_handler(number, handler)
        yield
    finally:
        if signal.getsignal(number) is handler:  # else the block chose its own, which stays
            _set_python_handler(number, previous)


def signal_action(number: int) -> ctypes.Array[ctypes.c_char]:
    """Return a copy of a signal's `struct sigaction`, on POSIX: its C handler, mask and flags."""
    action = ctypes.create_string_buffer(_SIGACTION_BYTES)
    _c_library().sigaction(number, None, action)
    return action


def _python_handler(number: int) -> Handler | None:
    """Return the function that a signal would call on this thread. Only the main thread has any."""
    if threading.current_thread() is not threading.main_thread():
        return None
    handler = signal.getsignal(number)
    return handler if callable(handler) else None


def _set_python_handler(number: int, handler: Handler) -> None:
    """`signal.signal` also overwrites the signal's action, which Python may not have set."""
    if os.name != "posix":
        signal.signal(number, handler)
        return
    with HANDLER_LOCK:
        action = signal_action(number)
        try:
            signal.signal(number, handler)
        finally:
            _c_library().sigaction(number, action, None)


@cache
def _c_library() -> ctypes.PyDLL:
    return ctypes.PyDLL(None)
