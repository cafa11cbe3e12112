"""Keeps Ctrl-C a `KeyboardInterrupt`, where compiled code would turn it into something else."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130
"""The exit status after Ctrl-C."""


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

    Python drops an exception that is raised in a finalizer or in a callback from C, as LLVM's are.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or not callable(previous := signal.getsignal(signal.SIGINT)):
        yield
        return
    raised: list[KeyboardInterrupt] = []

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            previous(number, frame)
        except KeyboardInterrupt as interrupt:
            raised.append(interrupt)
            raise

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if raised:
            raise raised[0] from None
