"""`formguide timing`"""

from functools import partial
from typing import Annotated

import typer

from guidance.cli.options import JsonPath, Method, ModelName, ReportPath, Source

Solvers = Annotated[
    list[str] | None,
    typer.Option("--solver", metavar="S,...", help="Time only these solvers, not all."),
]
SlowDown = Annotated[
    float, typer.Option(help="How many times slower the onboard processor is than this one.")
]
SampleTime = Annotated[
    float | None, typer.Option(help="The time allowed for a step: by default its length.")
]
Horizons = Annotated[
    list[str] | None,
    typer.Option(metavar="N,...", help="Sweep the MPC's horizon, or another method's steps."),
]
Deputies = Annotated[
    list[str] | None, typer.Option(metavar="N,...", help="Sweep the number of deputies.")
]
Repeats = Annotated[
    int | None, typer.Option(help="How many plans (5 by default) or flights (1) to time.")
]


def timing(
    source: Source,
    json_path: JsonPath = None,
    report: ReportPath = None,
    solvers: Solvers = None,
    slow_down: SlowDown = 1.0,
    sample_time_s: SampleTime = None,
    horizons: Horizons = None,
    deputies: Deputies = None,
    repeats: Repeats = None,
    method: Method = None,
    model: ModelName = None,
) -> None:
    """Time a scenario on each solver, and judge it against the sample time.

    Exits with 0 if some solver fits at every size, 1 if not, and 2 for bad input.
    """
    from guidance.cli.console import check_destinations, check_outputs, command_context
    from guidance.cli.outputs import deliver, report_output
    from guidance.cli.progress_bar import progress_bar
    from guidance.io.scenario_file import load_scenario
    from guidance.io.timing_file import timing_json
    from guidance.simulation.timing.study import time_solvers

    with command_context():
        check_outputs(json=json_path, report=report)
        with progress_bar("reading the scenario"):
            scenario = load_scenario(source, method=method, model=model)
        check_destinations(source, json_path, [("report", report)])
        with progress_bar("timing the solvers"):
            study = time_solvers(
                scenario,
                solvers=_words(solvers),
                slow_down=slow_down,
                sample_time_s=sample_time_s,
                horizons=_counts("--horizons", horizons),
                deputies=_counts("--deputies", deputies),
                repeats=repeats,
            )
        files = {"report": report_output(study, report, source)}
        deliver(str(study), json_path, partial(timing_json, study), files)
    raise typer.Exit(int(study.status != "ok"))


def _words(given: list[str] | None) -> list[str] | None:
    """An option may be repeated, or hold several values between commas."""
    return " ".join(given).replace(",", " ").split() if given else None


def _counts(option: str, given: list[str] | None) -> list[int] | None:
    from dynamics.errors import InputError

    words = _words(given)
    try:
        return None if words is None else [int(word) for word in words]
    except ValueError:
        raise InputError(option, ",".join(words or ()), "give whole numbers, as 5,10,20") from None
