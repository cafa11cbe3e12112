"""`formguide examples`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    folder: Annotated[Path, typer.Argument(help="Where to copy it.")] = Path(),
) -> None:
    """List the bundled scenarios, or copy one out with the files it needs.

    No file is ever overwritten.
    """
    from guidance.cli.console import command_context, exit_on_bad_input, print_text, printable
    from guidance.io.bundled import copy_example

    with exit_on_bad_input() if name is None else command_context():
        text = _listing() if name is None else _copied(copy_example(name, folder))
        print_text(printable(f"{text}\n"))


def _listing() -> str:
    from guidance.io.bundled import description, example_names

    names = example_names()
    width = max(map(len, names))
    rows = "\n".join(f"{name:<{width}}  {description(name)}" for name in names)
    return f"{rows}\n\nRun one:  formguide run NAME\nCopy one: formguide examples NAME [FOLDER]"


def _copied(paths: list[Path]) -> str:
    from dynamics.errors import one_line

    rows = "\n".join(one_line(f"wrote {path}") for path in paths)
    return f"{rows}\n\nEdit it, then: formguide run {one_line(shlex.quote(str(paths[0])))}"
