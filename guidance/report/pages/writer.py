"""Writes the page of any result."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dynamics.errors import InputError
from guidance.io.files import check_writable, write_whole
from guidance.planners.trade import Trade
from guidance.report.pages.flight import flight_parts
from guidance.report.pages.page import document
from guidance.report.pages.studies import campaign_parts, timing_parts, trade_parts
from guidance.report.style import check_matplotlib
from guidance.results import Flight
from guidance.simulation.dispersion.result import Campaign
from guidance.simulation.timing.result import Timing

# A new kind of result is an entry here: its default title, and the parts of its page.
_PAGES: dict[type, tuple[str, Callable[[Any], Iterator[str]]]] = {
    Flight: ("Flight report", flight_parts),
    Timing: ("Timing report", timing_parts),
    Campaign: ("Dispersion report", campaign_parts),
    Trade: ("Duration trade", trade_parts),
}


def write_report(
    result: Flight | Timing | Campaign | Trade,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
) -> None:
    """Write one HTML page, which holds its own pictures and scripts and needs no network.

    It uses no pyplot figure, no GUI and none of the caller's Matplotlib settings.
    """
    found = [entry for kind, entry in _PAGES.items() if isinstance(result, kind)]
    if not found:
        kinds = ", ".join(kind.__name__ for kind in _PAGES)
        remedy = f"give one of {kinds}, not a {type(result).__name__}; verify flies a plan"
        raise InputError("result", None, remedy)
    if title is not None and not isinstance(title, str):
        raise InputError("title", title, "give text")
    check_matplotlib("write_report")
    check_writable(Path(path), "path")
    default, parts = found[0]
    write_whole(path, document(title or default, parts(result)))
