"""The example scenarios that ship with the package."""

import os
from pathlib import Path

from dynamics.errors import InputError, suggestion

FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """Return the file at `source`, or else the bundled example of that name."""
    path, name = Path(source), os.fspath(source)
    if os.path.exists(path) and not path.is_dir():
        return path
    if name in example_names():
        return FOLDER / f"{name}.toml"
    remedy = f"there is no such file or bundled example; {suggestion(path.stem, example_names())}"
    raise InputError("scenario", name, remedy)
