"""The one place that reads text files, and the one that writes them."""

import os
import shutil
import uuid
from pathlib import Path

from dynamics.errors import InputError

MAX_FILE_BYTES = 64 * 2**20


def read_text(path: Path, field: str) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(field, str(path), f"{error.strerror}; give a readable file") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(field, str(path), f"it is past the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError(field, str(path), "save it as UTF-8 text") from None


def check_writable(path: Path, field: str) -> None:
    """Refuse an output path before the work is done that would be lost."""
    if path.is_dir():
        raise InputError(field, str(path), "this is a folder; give a file name")
    folder = path.resolve().parent
    if not _is_stream(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(field, str(path), "give a file in a folder that exists and can be written")


def write_whole(path: str | os.PathLike[str], text: str, field: str = "path") -> None:
    """Write all of `text` as UTF-8, or leave whatever was at `path` as it was."""
    path = Path(path)
    check_writable(path, field)
    final = path.resolve()
    draft = final.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if _is_stream(path):
            path.write_bytes(text.encode())
            return
        with draft.open("xb") as stream:
            stream.write(text.encode())
            stream.flush()
            os.fsync(stream.fileno())
        if final.exists():
            shutil.copymode(final, draft)
        draft.replace(final)
    except OSError as error:
        raise InputError(field, str(path), f"{error.strerror}; nothing was written") from None
    finally:
        if draft.exists():
            draft.unlink()


def _is_stream(path: Path) -> bool:
    """A pipe or device must be written to, not replaced."""
    return path.exists() and not path.is_file()
