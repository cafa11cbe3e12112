"""A process's time before its command's work: reading the arguments, and importing."""

import gc
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from dynamics.interrupts import INTERRUPTED, replacing_handler

_pending: list[Callable[[], None]] = []


@contextmanager
def own_process() -> Iterator[None]:
    """For a process that does nothing but run the command.

    Until `end_start_up`, Ctrl-C ends it at once, as there is nothing to tidy. The collector is off
    too: imports make no garbage, and searching them for it would take a third of a short run.
    """

    def begin_work() -> None:
        from guidance.cli.interrupt import exit_on_interrupt

        gc.freeze()
        starting.close()
        working.enter_context(exit_on_interrupt())

    # Idle BLAS threads would spin for a tenth of a second after each use, on cores that we need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.disable()
    with ExitStack() as starting, ExitStack() as working:
        starting.enter_context(replacing_handler(signal.SIGINT, lambda *_: os._exit(INTERRUPTED)))
        starting.callback(gc.enable)
        starting.callback(_pending.clear)
        _pending.append(begin_work)
        yield


def end_start_up() -> None:
    while _pending:
        _pending.pop()()
