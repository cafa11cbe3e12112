"""`--report`, which several commands share. The report is imported only when it is asked for."""

from pathlib import Path
from typing import Annotated

import typer

from dynamics.errors import InputError
from guidance.cli.console import command_context
from guidance.cli.outputs import Output
from guidance.results import Flight
from guidance.simulation.dispersion.result import Campaign
from guidance.simulation.timing.result import Timing


def _check(path: Path | None) -> Path | None:
    """Refuse while the arguments are read, so that no work is lost for want of Matplotlib."""
    if path is None:
        return None
    from guidance.report.style import check_matplotlib

    with command_context():
        if str(path) == "-":
            raise InputError("--report", "-", "only --json can be printed; give a file name")
        check_matplotlib("--report", str(path))
    return path


ReportPath = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_check, help="Write a self-contained HTML report."),
]


def report_output(result: Flight | Timing | Campaign, path: Path | None, source: str) -> Output:
    """The page carries the scenario's name."""

    def write(path: Path) -> None:
        from guidance.report import write_report

        write_report(result, path, title=Path(source).name.removesuffix(".toml"))

    return path, write
