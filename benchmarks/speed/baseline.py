"""An earlier version of the package, planning in a process of its own beside today's."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = "b669f5a"
ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def located(path: Path | None) -> Iterator[Path]:
    """Yield the path that was given, or else a temporary copy of `COMMIT`."""
    if path is not None:
        yield path.resolve()
        return
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"git cannot archive {COMMIT}; give --baseline a checkout or an install")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder).resolve()


def interpreter(path: Path) -> tuple[str | Path, dict[str, str]]:
    """Return the Python that runs the version at `path`, and its environment."""
    python, environment = sys.executable, os.environ | {"PYTHONPATH": str(path)}
    if not (path / "guidance").is_dir():
        python, environment["PYTHONPATH"] = path / "bin" / "python", ""
        if not python.exists():
            raise SystemExit(f"{path} holds neither guidance nor bin/python; check --baseline")
    return python, environment


@contextmanager
def planner(path: Path) -> Iterator[Callable[..., list]]:
    """Yield what takes a job of `planning.py` and returns its status, seconds and delta-v.

    `path` is a folder that holds the package `guidance`, or a virtual environment that has it.
    """
    python, environment = interpreter(path)
    command = [python, Path(__file__).with_name("planning.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:

        def answer() -> list:
            if not (line := process.stdout.readline()):
                raise SystemExit(f"planning failed in {path}")
            return json.loads(line)

        def run(*job: object) -> list:
            print(json.dumps(job), file=process.stdin, flush=True)
            return answer()

        if path not in (found := Path(answer()).resolve()).parents:
            raise SystemExit(f"{path} imports {found}, which is not its own; check --baseline")
        yield run
