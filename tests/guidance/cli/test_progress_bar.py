import io
import sys
import threading

import pytest

from guidance.cli import progress_bar as display
from guidance.progress import report_progress


class Screen(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty, self._changed = lambda: is_terminal, threading.Condition()

    def write(self, text):
        with self._changed:
            self._changed.notify_all()
            return super().write(text)

    def shows(self, text):
        with self._changed:
            return self._changed.wait_for(lambda: text in self.getvalue(), timeout=30)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_work_is_shown_whether_or_not_it_reports(is_terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(display, "_PATIENCE_S", 0.01)
    monkeypatch.setattr(display, "_LOG_EVERY_S", 0.01)
    monkeypatch.setattr(sys, "stderr", screen := Screen(is_terminal))
    with display.progress_bar("thinking"):
        assert screen.shows("thinking")
        report_progress("flying", 3, 4000)
        assert screen.shows("3/4,000")
