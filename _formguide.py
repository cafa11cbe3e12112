"""Starts `formguide`. It stands outside the packages to catch Ctrl-C during their imports."""

import atexit
import os
import signal
import sys
from contextlib import suppress


def main() -> None:
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # first, so that it runs after every other handler
    handler = signal.getsignal(signal.SIGINT)
    if callable(handler):
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from guidance import cli

    signal.signal(signal.SIGINT, handler)
    try:
        cli.main()
    except SystemExit as end:
        statuses += [end.code] if isinstance(end.code, int) else []
        raise


def _leave(statuses: list[int]) -> None:
    """Spare Python taking its modules and machine code apart, which is a tenth of a short run."""
    # If the output cannot be flushed, Python's own exit deals with that.
    with suppress(OSError, ValueError):
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        for status in statuses:
            os._exit(status)
