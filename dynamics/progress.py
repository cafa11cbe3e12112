"""Lets long work tell whoever is watching how far it has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Watcher = Callable[[str, int, int | None], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def report_progress(stage: str, done: int, total: int | None = None) -> None:
    if watcher := _WATCHER.get():
        watcher(stage, done, total)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Send progress to `watcher` within the block. None silences inner work."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)
