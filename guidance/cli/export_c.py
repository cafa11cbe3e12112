"""`formguide export-c`"""

from dataclasses import replace
from typing import Annotated

import typer

from guidance.cli.options import ModelName, Source

Folder = Annotated[str, typer.Argument(metavar="FOLDER", help="Where the C code goes.")]
Deputy = Annotated[
    str | None, typer.Option(help="Whose controller: a name or an index. The first by default.")
]
Measure = Annotated[bool, typer.Option(help="Compile a scratch copy, to report code size and RAM.")]


def export_c(
    source: Source,
    folder: Folder,
    deputy: Deputy = None,
    model: ModelName = None,
    measure: Measure = True,
) -> None:
    """Write one deputy's tracking MPC or SCP subproblem as C that allocates no memory.

    Exits with 0, or with 2 for bad input.
    """
    from dynamics.errors import one_line
    from guidance.cli.console import command_context, print_text, printable
    from guidance.cli.progress_bar import progress_bar
    from guidance.io.export_c.export import export_c as export
    from guidance.io.scenario.reader import load_scenario

    with command_context():
        with progress_bar("exporting"):
            scenario = load_scenario(source, model=model)
            written = export(scenario, folder, deputy=deputy, measure=measure)
        written = replace(written, deputy=one_line(written.deputy))
        print_text(printable(f"{written}\n"))
