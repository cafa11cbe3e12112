"""Writes generated files into a folder without replacing anything that is the user's own."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path

from dynamics.errors import InputError
from guidance.io.files import check_writable, write_whole
from guidance.records.text import name_list

FORMAT = 1
MANIFEST = "formguide-export.json"


def check_folder(folder: str | os.PathLike[str]) -> Path:
    """Refuse, before any work, a folder that cannot be made or written."""
    if not isinstance(folder, str | os.PathLike) or not str(folder).strip() or "\0" in str(folder):
        raise InputError("folder", folder, "give the path of a folder")
    path = Path(folder)
    nearest = next(each for each in (path, *path.absolute().parents) if os.path.lexists(each))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError("folder", str(path), f"{nearest} is not a folder that can be written")
    return path


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Write the files, and a manifest of their digests by which a later export knows them."""
    try:
        known = _known_digests(folder)
        if foreign := [name for name in sorted(files) if not _is_free(folder, name, known)]:
            remedy = f"its own {name_list(foreign)} would be lost; move them, or give a new folder"
            raise InputError("folder", str(folder), remedy)
        for name in files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            check_writable(folder / name, "folder")
    except OSError as error:
        raise InputError("folder", str(folder), f"{error.strerror}; give another") from None
    digests = {name: [_digest(text.encode())] for name, text in files.items()}
    # Both versions count until the last file is in place, so an interrupted export can be redone.
    _write_manifest(folder, {name: [*known.get(name, []), *digests[name]] for name in files})
    for name, text in files.items():
        write_whole(folder / name, text, "folder")
    _write_manifest(folder, digests)


def _known_digests(folder: Path) -> dict[str, list[str]]:
    path = folder / MANIFEST
    if not os.path.lexists(path):
        return {}
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] == FORMAT:
            return {name: list(digests) for name, digests in manifest["sha256"].items()}
    except (ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError("folder", str(folder), f"its {MANIFEST} cannot be read; give a new folder")


def _is_free(folder: Path, name: str, known: Mapping[str, list[str]]) -> bool:
    path = folder / name
    between = [folder / parent for parent in Path(name).parents[:-1]]
    if any(each.is_symlink() or each.is_file() for each in between) or path.is_symlink():
        return False
    return not path.exists() or (
        path.is_file() and _digest(path.read_bytes()) in known.get(name, ())
    )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write_manifest(folder: Path, digests: Mapping[str, list[str]]) -> None:
    text = json.dumps({"format": FORMAT, "sha256": digests}, indent=1, sort_keys=True)
    write_whole(folder / MANIFEST, text + "\n", "folder")
