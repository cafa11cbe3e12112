"""The example scenarios that ship with the package."""

import os
from pathlib import Path

from dynamics.errors import InputError, suggestion
from guidance.io.files import read_text, write_whole
from guidance.io.scenario.document import named_files

FOLDER = Path(__file__).parent / "examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def find_scenario(source: str | os.PathLike[str]) -> Path:
    """Return the file at `source`, or else the bundled example of that name."""
    path = Path(source)
    name = os.fspath(source)
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    if name in example_names():
        return FOLDER / f"{name}.toml"
    remedy = f"there is no such file or bundled example; {suggestion(path.stem, example_names())}"
    raise InputError("scenario", name, remedy)


def description(name: str) -> str:
    """Return the comment on an example's first line."""
    first = read_text(FOLDER / f"{name}.toml", "example").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def copy_example(name: str, folder: Path) -> list[Path]:
    """Copy an example and the files it reads into `folder`: all of them, or none."""
    if name.removesuffix(".toml") not in example_names():
        raise InputError("example", name, f"there is none; {suggestion(name, example_names())}")
    scenario = FOLDER / f"{name.removesuffix('.toml')}.toml"
    texts = {
        folder / source.relative_to(FOLDER): read_text(source, "example")
        for source in [scenario, *named_files(scenario)]
    }
    for taken in filter(os.path.lexists, texts):
        remedy = f"{taken.name} is there already, and nothing was copied; give another folder"
        raise InputError("folder", str(folder), remedy)
    copied: list[Path] = []
    try:
        for path, text in texts.items():
            _make_folder(path.parent)
            write_whole(path, text, "folder")
            copied.append(path)
    except InputError:
        for path in copied:
            path.unlink()
        raise
    return copied


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError("folder", str(folder), f"{error.strerror}; give another") from None
