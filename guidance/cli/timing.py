"""`formguide timing`"""

from functools import partial
from typing import Annotated, Any

import typer

from guidance.cli.options import JsonPath, Method, ModelName, ReportPath, Source, as_choice

Solvers = Annotated[
    list[str] | None,
    typer.Option(
        "--solver", metavar="S,...", callback=as_choice, help="Time only these solvers, not all."
    ),
]
SlowDown = Annotated[
    float,
    typer.Option(
        help="How many times slower the onboard processor is than this one. With --target, its"
        " cycles for each instruction."
    ),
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
Target = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        callback=as_choice,
        help="Count the exported C's instructions under QEMU: cortex-m7.",
    ),
]
Clock = Annotated[float | None, typer.Option(help="The target's clock: 300 by default.")]
Deputy = Annotated[
    str | None, typer.Option(help="Whose code runs on the target: a name or an index.")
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
    target: Target = None,
    clock_mhz: Clock = None,
    deputy: Deputy = None,
) -> None:
    """Time a scenario on each solver or on a flight processor, against the sample time.

    Exits with 0 if some solver fits at every size, 1 if not, and 2 for bad input.
    """
    from dynamics.errors import InputError
    from guidance.cli.console import check_destinations, check_outputs, command_context, note
    from guidance.cli.outputs import deliver, report_output
    from guidance.cli.progress_bar import progress_bar
    from guidance.io.export_c.target_timing import time_on_target
    from guidance.io.scenario.reader import load_scenario
    from guidance.io.writers.timing_file import timing_json
    from guidance.simulation.timing.study import time_solvers

    with command_context():
        check_outputs(json=json_path, report=report)
        with progress_bar("reading the scenario"):
            scenario = load_scenario(source, method=method, model=model)
        check_destinations(source, json_path, [("report", report)])
        choices: dict[str, Any] = {
            "slow_down": slow_down,
            "sample_time_s": sample_time_s,
            "horizons": _counts("--horizons", horizons),
            "deputies": _counts("--deputies", deputies),
        }
        on_target = {"clock_mhz": clock_mhz, "deputy": deputy}
        given: dict[str, Any] = {k: value for k, value in on_target.items() if value is not None}
        for key, value in given.items() if target is None else ():
            raise InputError(f"--{key.replace('_', '-')}", value, "add --target cortex-m7")
        with progress_bar("timing the solvers"):
            if target is None:
                study = time_solvers(scenario, solvers=_words(solvers), repeats=repeats, **choices)
            else:
                study = time_on_target(scenario, target, **given, **choices)
        if target is not None and set(_words(solvers) or ()) - {study.runs[0].solver}:
            note(f"warning: --solver is ignored; the exported C is {study.runs[0].solver}")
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
