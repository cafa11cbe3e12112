"""`formguide dispersion`"""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from dynamics.interrupts import INTERRUPTED
from guidance.cli.options import JsonPath, Method, ModelName, ReportPath, Solver, Source

Samples = Annotated[int, typer.Option(help="How many flights to sample.")]
Seed = Annotated[int | None, typer.Option(help="Override the scenario's seed.")]
Workers = Annotated[
    int | None,
    typer.Option(help="Local processes: one to a core by default, and 1 uses this process."),
]
CheckpointPath = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep finished samples here, and resume from them."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Fly the samples on this Dask scheduler.")
]


def dispersion(
    source: Source,
    samples: Samples = 500,
    seed: Seed = None,
    json_path: JsonPath = None,
    report: ReportPath = None,
    method: Method = None,
    solver: Solver = None,
    model: ModelName = None,
    workers: Workers = None,
    checkpoint: CheckpointPath = None,
    scheduler: Scheduler = None,
) -> None:
    """Fly a scenario many times against sampled errors, and print the statistics.

    Exits with 0 if every sample was flown to its end, 1 if not, and 2 for bad input.
    """
    from guidance.cli.console import check_destinations, check_outputs, command_context, note
    from guidance.cli.outputs import deliver, report_output
    from guidance.cli.progress_bar import progress_bar
    from guidance.executors import dask_executor
    from guidance.io.scenario.reader import load_scenario
    from guidance.io.writers.campaign_file import campaign_json
    from guidance.simulation.dispersion.campaign import disperse

    with command_context():
        check_outputs(json=json_path, checkpoint=checkpoint, report=report)
        with progress_bar("reading the scenario"):
            scenario = load_scenario(source, method=method, model=model, solver=solver)
        check_destinations(source, json_path, [("checkpoint", checkpoint), ("report", report)])
        cluster = nullcontext() if scheduler is None else dask_executor(scheduler)
        try:
            with cluster as executor, progress_bar("flying the campaign"):
                campaign = disperse(
                    scenario,
                    samples=samples,
                    seed=seed,
                    workers=workers,
                    executor=executor,
                    checkpoint=checkpoint,
                )
        except KeyboardInterrupt:
            advice = "run this again to resume" if checkpoint else "--checkpoint keeps samples"
            note(f"interrupted; {advice}")
            raise typer.Exit(INTERRUPTED) from None
        files = {"report": report_output(campaign, report, source)}
        deliver(str(campaign), json_path, partial(campaign_json, campaign), files)
    raise typer.Exit(int(campaign.status != "complete"))
