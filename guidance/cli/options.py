"""The arguments that commands share. Nothing slow is imported here, so `--help` is instant."""

from pathlib import Path
from typing import Annotated, Any

import typer

Source = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a bundled example's name.")
]
JsonPath = Annotated[
    str | None,
    typer.Option("--json", metavar="FILE", help="Write JSON; - prints it, and nothing else."),
]


def as_choice(given: Any) -> Any:
    """Spell an option's value, or each of a repeated option's, as the choices are spelt."""
    from dynamics.errors import canonical

    if isinstance(given, list):
        return [" ".join(map(canonical, each.split())) for each in given]
    return canonical(given)


def _override(key: str, choices: str) -> Any:
    text = f"Override the scenario's {key}: {choices}."
    return typer.Option(f"--{key}", metavar="NAME", help=text)


_PLANNERS = "centralized, decentralized, lambert, impulsive, coast"
Method = Annotated[
    str | None, _override("method", f"{_PLANNERS}, closed-loop, drift-correction, mpc, pd")
]
Solver = Annotated[str | None, _override("solver", "structured, clarabel, ecos, osqp, cvxpy")]
ModelName = Annotated[
    str | None, _override("model", "j2, hcw, yamanaka-ankersen, roe, double-integrator")
]


def _check_report(path: Path | None) -> Path | None:
    """Refuse while the arguments are read, so that no work is lost for want of Matplotlib."""
    if path is None:
        return None
    from dynamics.errors import InputError
    from guidance.cli.console import exit_on_bad_input
    from guidance.report.style import check_matplotlib

    with exit_on_bad_input():
        if str(path) == "-":
            raise InputError("--report", "-", "only --json can be printed; give a file name")
        check_matplotlib("--report", str(path))
    return path


ReportPath = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", callback=_check_report, help="Write a self-contained HTML report."
    ),
]
