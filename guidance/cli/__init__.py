"""The `formguide` command. Each command imports what it needs only when it runs."""

from typing import Annotated

import typer

from guidance.cli.dispersion import dispersion
from guidance.cli.examples import examples
from guidance.cli.export_c import export_c
from guidance.cli.run import run
from guidance.cli.start_up import own_process
from guidance.cli.timing import timing

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (run, examples, timing, dispersion, export_c):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        from guidance.cli.console import exit_on_bad_input, print_text

        with exit_on_bad_input():
            print_text(version("formation-guidance") + "\n")
        raise typer.Exit


@app.callback()
def _formguide(
    _: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Fuel-optimal, collision-free guidance for spacecraft formations."""


def main() -> None:
    with own_process():
        app(prog_name="formguide")
