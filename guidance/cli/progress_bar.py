"""Shows that work is going on, whether or not that work reports its progress."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import NamedTuple

from guidance.cli.console import note
from guidance.progress import watching

_PATIENCE_S = 1.0
_LOG_EVERY_S = 30.0


@contextmanager
def progress_bar(activity: str) -> Iterator[None]:
    """On a terminal, show the time spent and a bar for each stage. Elsewhere, log a line at times.

    Work that ends within a moment shows nothing.
    """
    stages = _Stages(activity)
    ended = threading.Event()
    display = threading.Thread(target=_show, args=(stages, ended), daemon=True)
    display.start()
    try:
        with watching(stages.update):
            yield
    finally:
        ended.set()
        display.join()


class _Row(NamedTuple):
    began_s: float
    done: int = 0
    total: int | None = None
    tally: str = ""


class _Stages:
    """A row for the whole activity, and one for each stage that is under way in it."""

    def __init__(self, activity: str) -> None:
        self._whole = activity, _Row(time.monotonic())
        self._stages: dict[str, _Row] = {}

    def update(self, stage: str, done: int, total: int | None) -> None:
        # A stage with no total is over when another reports.
        rows = {
            name: row
            for name, row in self._stages.items()
            if (done != total if name == stage else row.total is not None)
        }
        if done != total:
            tally = f"{done:,}" if total is None else f"{done:,}/{total:,}"
            began_s = rows[stage].began_s if stage in rows else time.monotonic()
            rows[stage] = _Row(began_s, done, total, tally)
        self._stages = rows  # replaced whole, since another thread reads it

    def rows(self) -> list[tuple[str, _Row]]:
        return [self._whole, *self._stages.items()]

    def line(self) -> str:
        rows = (f"{name} {row.tally}".strip() for name, row in self.rows())
        return f"after {time.monotonic() - self._whole[1].began_s:.0f} s: {', '.join(rows)}"


def _show(stages: _Stages, ended: threading.Event) -> None:
    if ended.wait(_PATIENCE_S):
        return
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    def table() -> Table:
        grid = Table.grid(padding=(0, 1))
        for name, row in stages.rows():
            spent = timedelta(seconds=int(time.monotonic() - row.began_s))
            grid.add_row(Text(name), ProgressBar(row.total, row.done, 40), row.tally, str(spent))
        return grid

    console = Console(stderr=True)
    if console.is_interactive:
        with Live(console=console, get_renderable=table, transient=True, redirect_stdout=False):
            ended.wait()
    while not ended.wait(_LOG_EVERY_S):
        note(stages.line())
