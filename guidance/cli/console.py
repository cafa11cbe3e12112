"""What every command shares: its arguments, progress, warnings and exit on bad input."""

import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
)

from dynamics.compiled import on_first_compile
from dynamics.errors import InputError, InputWarning
from dynamics.models import DEEP_SPACE_MODELS, MODELS
from guidance.control import CONTROLLERS
from guidance.convex.backends import SOLVERS
from guidance.io.bundled import find_scenario
from guidance.io.files import check_writable, write_whole
from guidance.io.scenario_document import named_files
from guidance.planners import PLANNERS
from guidance.progress import watching

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled example's name.")
]
JsonPath = Annotated[
    str | None,
    typer.Option("--json", metavar="FILE", help="Write JSON; - prints it, and nothing else."),
]


def _override(key: str, *choices: str) -> Any:
    text = f"Override the scenario's {key}: {', '.join(choices)}."
    return typer.Option(f"--{key}", metavar="NAME", help=text)


Method = Annotated[str | None, _override("method", *PLANNERS, *CONTROLLERS)]
Solver = Annotated[str | None, _override("solver", *SOLVERS)]
ModelName = Annotated[str | None, _override("model", *MODELS, *DEEP_SPACE_MODELS)]

_PATIENCE_S = 1.0


def printable(text: str) -> str:
    """Keep users' text from acting on the terminal, or failing in its encoding."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def check_outputs(**paths: str | Path | None) -> None:
    """Refuse, before any work, outputs that cannot be written. Keys are option names."""
    files = {f"--{name}": Path(path) for name, path in paths.items() if path not in (None, "-")}
    seen = set()
    for option, path in files.items():
        check_writable(path, option)
        if path.resolve() in seen:
            raise InputError(option, str(path), "another output goes there; give its own file")
        seen.add(path.resolve())


def check_destinations(
    source: str, json_path: str | None, outputs: Iterable[tuple[str, Path | None]]
) -> None:
    """Refuse to write over the scenario, a file that it reads, or another output."""
    scenario, files = find_scenario(source), [(name, path) for name, path in outputs if path]
    # A scenario that came through a pipe cannot be read again.
    inputs = [scenario, *named_files(scenario)] if scenario.is_file() else []
    taken = {os.path.realpath(path): "the scenario is read from there" for path in inputs}
    for name, path in files:
        if str(path) == "-":
            raise InputError(f"--{name}", "-", "only --json can be printed; give a file name")
    if json_path is not None and json_path != "-":
        files = [("json", Path(json_path)), *files]
    for name, path in files:
        if reason := taken.get(os.path.realpath(path)):
            raise InputError(f"--{name}", str(path), f"{reason}; give another file name")
        taken[os.path.realpath(path)] = f"--{name} writes there"


def deliver(json_path: str | None, json_text: str, summary: str) -> None:
    """Write the JSON where it was asked for, and print the summary unless that is the screen."""
    if json_path == "-":
        try:
            sys.stdout.write(json_text)
            sys.stdout.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError("--json", "-", f"{error.strerror}; send it elsewhere") from None
        return
    if json_path is not None:
        write_whole(json_path, json_text, "--json")
    print(printable(summary))


def _note_compiling(is_cached: bool) -> None:
    if is_cached:
        note("Compiling kernels. They are cached, so later runs start quickly.")
    else:
        note("Compiling kernels. To keep them, set NUMBA_CACHE_DIR to a folder that you can write.")


@contextmanager
def command_context() -> Iterator[None]:
    """Show warnings and progress on standard error; leave with status 2 on bad input."""
    with warnings.catch_warnings(), on_first_compile(_note_compiling):
        warnings.simplefilter("once", InputWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            yield
        except InputError as error:
            note(f"error: {error}")
            raise typer.Exit(2) from None


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show a bar on a terminal, once the work has gone on for a moment."""
    console, began = Console(stderr=True), time.monotonic()
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    stages: dict[str, TaskID] = {}

    def show(stage: str, done: int, total: int | None) -> None:
        if time.monotonic() - began < _PATIENCE_S:
            return
        if stage not in stages:
            while stages:
                bar.remove_task(stages.popitem()[1])
            stages[stage] = bar.add_task(stage, total=total)
            bar.start()
        bar.update(stages[stage], completed=done, total=total)

    try:
        with watching(show if console.is_terminal else None):
            yield
    finally:
        if stages:
            bar.stop()
