"""Starts `formguide`. It stands outside the packages to catch Ctrl-C during their imports."""

import os
import signal


def main() -> None:
    handler = signal.getsignal(signal.SIGINT)
    if callable(handler):
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    from guidance import cli

    signal.signal(signal.SIGINT, handler)
    cli.main()
