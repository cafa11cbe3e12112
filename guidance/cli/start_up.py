"""A process's time before its command's work: reading the arguments, and importing."""

import gc
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from dynamics.interrupts import INTERRUPTED

_pending: list[Callable[[], None]] = []


@contextmanager
def own_process() -> Iterator[None]:
    """For a process that does nothing but run the command.

    Until `end_start_up`, Ctrl-C ends it at once, as there is nothing to tidy. The collector is off
    too: imports make no garbage, and searching them for it would take a third of a short run.
    """
    handler = signal.getsignal(signal.SIGINT)

    def begin_work() -> None:
        from guidance.cli.interrupt import exit_on_interrupt

        signal.signal(signal.SIGINT, handler)
        stack.enter_context(exit_on_interrupt())
        gc.freeze()
        gc.enable()

    # Idle BLAS threads would spin for a tenth of a second after each use, on cores that we need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.disable()
    if callable(handler):
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    with ExitStack() as stack:
        stack.callback(gc.freeze)  # spares Python's exit a last search
        _pending.append(begin_work)
        yield


def end_start_up() -> None:
    while _pending:
        _pending.pop()()
