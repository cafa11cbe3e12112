"""Shows that work is going on, whether or not that work reports its progress."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from guidance.cli.console import note
from guidance.progress import watching

_PATIENCE_S = 1.0
_LOG_EVERY_S = 30.0


@contextmanager
def progress_bar(activity: str) -> Iterator[None]:
    """On a terminal, show the time spent and a bar for each stage. Elsewhere, log a line at times.

    Work that ends within a moment shows nothing.
    """
    stages, ended = _Stages(activity), threading.Event()

    def show() -> None:
        if not stages.bar.console.is_interactive:
            while not ended.wait(_LOG_EVERY_S):
                note(stages.line())
        elif not ended.wait(_PATIENCE_S):
            with stages.bar:
                ended.wait()

    display = threading.Thread(target=show, daemon=True)
    display.start()
    try:
        with watching(stages.update):
            yield
    finally:
        ended.set()
        display.join()


class _Stages:
    """A row for the whole activity, and one for each stage that is under way in it."""

    def __init__(self, activity: str) -> None:
        self.bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self.bar.add_task(activity, total=None, count="")
        self._began = time.monotonic()
        self._rows: dict[str, tuple[TaskID, int | None]] = {}

    def update(self, stage: str, done: int, total: int | None) -> None:
        # A stage with no total is over when another reports.
        for name, (row, known) in list(self._rows.items()):
            if (done == total) if name == stage else known is None:
                self.bar.remove_task(row)
                del self._rows[name]
        if done == total:
            return
        count = f"{done:,}" if total is None else f"{done:,}/{total:,}"
        if stage not in self._rows:
            self._rows[stage] = self.bar.add_task(stage, total=total, count=count), total
        self.bar.update(self._rows[stage][0], completed=done, total=total, count=count)

    def line(self) -> str:
        rows = (f"{row.description} {row.fields['count']}".strip() for row in self.bar.tasks)
        return f"after {time.monotonic() - self._began:.0f} s: {', '.join(rows)}"
