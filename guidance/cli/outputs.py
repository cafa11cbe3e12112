"""Hands over a command's result. An output that fails costs none of the others."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from dynamics.errors import InputError
from guidance.cli.console import note, print_text, printable
from guidance.cli.progress_bar import progress_bar
from guidance.io.files import write_whole

if TYPE_CHECKING:
    from guidance.results import Flight
    from guidance.simulation.dispersion.result import Campaign
    from guidance.simulation.timing.result import Timing

Output = tuple[Path | None, Callable[[Path], None]]
"""Where a file goes, if it was asked for, and what writes it."""


def deliver(
    summary: str, json_path: str | None, json_text: Callable[[], str], files: Mapping[str, Output]
) -> None:
    """Print the summary, or the JSON in its place, and write the files. Keys are option names.

    Each output that cannot be written gets a line of its own, and the exit status is then 2.
    """
    jobs = [partial(_print, summary, json_text if json_path == "-" else None)]
    if json_path is not None and json_path != "-":
        files = {"json": (Path(json_path), lambda path: write_whole(path, json_text())), **files}
    jobs += [partial(_write, f"--{name}", *each) for name, each in files.items()]
    errors: list[Exception] = []
    for job in jobs:
        try:
            job()
        except InputError as error:
            note(f"error: {error}")
            errors.insert(0, typer.Exit(2))
        except Exception as error:
            # A reader that closes the pipe early, as `head` does, is no fault to report.
            errors.insert(0 if isinstance(error, BrokenPipeError) else len(errors), error)
    if errors:
        raise errors[-1]


def _print(summary: str, json_text: Callable[[], str] | None) -> None:
    try:
        if json_text is None:
            print_text(printable(summary) + "\n")
            return
        with progress_bar("writing --json"):
            text = json_text()
        print_text(text, "--json", "-")
    except InputError:
        for line in summary.split("\n"):
            note(line)
        raise


def _write(option: str, path: Path | None, write: Callable[[Path], None]) -> None:
    if path is None:
        return
    try:
        with progress_bar(f"writing {option}"):
            write(path)
    except InputError as error:
        if error.field != "path":
            raise
        raise InputError(option, error.value, error.remedy) from None
    except (OSError, MemoryError) as error:
        reason = getattr(error, "strerror", None) or "out of memory"
        raise InputError(option, str(path), f"{reason}; it was not written") from None


def report_output(result: "Flight | Timing | Campaign", path: Path | None, source: str) -> Output:
    """The page carries the scenario's name."""

    def write(path: Path) -> None:
        from guidance.report import write_report

        write_report(result, path, title=Path(source).name.removesuffix(".toml"))

    return path, write
