"""What every command shares: printing, warnings and exit on bad input."""

import errno
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import typer

from dynamics.errors import InputError, InputWarning, one_line
from guidance.cli.start_up import end_start_up
from guidance.io.bundled import find_scenario
from guidance.io.files import check_writable
from guidance.io.scenario.document import named_files


def printable(text: str) -> str:
    """Keep users' text from acting on the terminal, or failing in its encoding."""
    shown = "\n".join(map(one_line, text.split("\n")))
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def note(text: str) -> None:
    """Print one line on standard error, if that can be written."""
    with suppress(OSError):
        _send(printable(one_line(text)) + "\n", sys.stderr)


def print_text(text: str, field: str = "standard output", value: str | None = None) -> None:
    """Write to standard output. `field` and `value` name it if that fails."""
    try:
        _send(text, sys.stdout)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(field, value, f"{error.strerror}; send it elsewhere") from None


def _send(text: str, stream: TextIO | None) -> None:
    if stream is None:
        raise OSError(errno.EBADF, "it is closed")
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # What stays in the buffer would fail again at exit, and change the status.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        raise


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
    scenario = find_scenario(source)
    files = [(name, path) for name, path in outputs if path]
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


def _note_compiling(is_cached: bool) -> None:
    if is_cached:
        note("Compiling kernels. They are cached, so later runs start quickly.")
    else:
        note("Compiling kernels. To keep them, set NUMBA_CACHE_DIR to a folder that you can write.")


@contextmanager
def exit_on_bad_input() -> Iterator[None]:
    """Show warnings on standard error; leave with status 2 on bad input."""
    with warnings.catch_warnings():
        warnings.simplefilter("once", InputWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            yield
        except InputError as error:
            note(f"error: {error}")
            raise typer.Exit(2) from None


@contextmanager
def command_context(on_all_cores: bool = False) -> Iterator[None]:
    """Hold a command's work, once it has made its imports.

    With `on_all_cores`, the other cores help if there are kernels to compile.
    """
    from dynamics.compiled import check_jit, on_first_compile
    from guidance.cli.precompile import precompiling

    def begin_compiling(is_cached: bool) -> None:
        _note_compiling(is_cached)
        if is_cached and on_all_cores:
            precompile()

    with exit_on_bad_input():
        check_jit()
    with precompiling() as precompile, on_first_compile(begin_compiling):
        end_start_up()
        with exit_on_bad_input():
            yield
