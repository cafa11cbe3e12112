"""`formguide` as a whole process, in an earlier version and in today's."""

import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed import baseline

_EXAMPLE = ["run", "helix-to-pendulum"]
_PASSIVE = Path(__file__).with_name("passive-long.toml")
_CLUSTER = Path(__file__).with_name("cluster-mpc.toml")
# What each version's `formguide` script calls.
_COMMANDS = "from guidance.cli import main; main()", "from _formguide import main; main()"


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float


class Row(NamedTuple):
    label: str
    before: Cost
    now: Cost
    least_ratio: float
    """The target; zero for none."""


def compare(earlier: Path) -> Iterator[Row]:
    """`earlier` is a checkout or a virtual environment. Each row is the best of its turns."""
    versions = earlier, baseline.ROOT
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)

        def turn(arguments: list[str], is_first: bool) -> list[Cost]:
            if is_first:
                shutil.rmtree(folder / "kernels", ignore_errors=True)
            return [_cost(each, arguments, folder) for each in versions]

        def row(
            label: str, arguments: list[str], turns: int, least_ratio: float, is_first: bool = False
        ) -> Row:
            # By turns, so that both meet the same load.
            costs = [turn(arguments, is_first) for _ in range(turns)]
            return Row(label, *map(min, zip(*costs, strict=True)), least_ratio)

        row("", ["examples"], 1, 0)  # writes the bytecode, as an install does
        yield row("the example's first run", _EXAMPLE, 3, 1, is_first=True)
        yield row("the example", _EXAMPLE, 7, 0)
        yield row("--help", ["--help"], 3, 5)
        # Half a day of the same flight compiles its kernels.
        short = folder / "short.toml"
        text = _PASSIVE.read_text().replace("172800.0", "43200.0\nsteps = 24")
        short.write_text(text.replace("tolerance_m = 50.0", "tolerance_m = 500.0"))
        row("", ["run", str(short)], 1, 0)
        yield row("passive-long", ["run", str(_PASSIVE)], 1, 10)
        # The first turn compiles.
        yield row("cluster-mpc", ["run", str(_CLUSTER)], 2, 10)


def _cost(version: Path, arguments: list[str], folder: Path) -> Cost:
    """Each version keeps its kernels under `folder`, so its first run compiles them all."""
    python, environment = baseline.interpreter(version)
    environment |= {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PYTHONDONTWRITEBYTECODE": ""}
    before, began = _children_s(), time.perf_counter()
    command = [os.fspath(python), "-c", _COMMANDS[version == baseline.ROOT], *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(arguments)} failed in {version}:\n{done.stdout}{done.stderr}")
    return Cost(time.perf_counter() - began, _children_s() - before)


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
