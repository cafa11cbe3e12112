"""The timing file. `Timing` describes the format."""

import os
from dataclasses import asdict

from guidance.io.files import write_whole
from guidance.io.writers.provenance import version
from guidance.io.writers.result_file import to_json
from guidance.simulation.timing.result import Timing

FORMAT = 1


def write_timing(timing: Timing, path: str | os.PathLike[str]) -> None:
    """Write the timing study as JSON: whole, or not at all."""
    write_whole(path, timing_json(timing))


def timing_json(timing: Timing) -> str:
    return to_json({"format": FORMAT, "version": version(), **asdict(timing)})
