"""The one place that reads text files, and the one that writes them."""

import codecs
import os
import re
import shutil
import uuid
import warnings
from contextlib import suppress
from pathlib import Path

from dynamics.errors import InputError, InputWarning

MAX_FILE_BYTES = 64 * 2**20

# The UTF-32 little-endian mark starts with the UTF-16 one, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_LINE_END = "\r+\n?"
_NOT_TEXT = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook, document or archive; save it as CSV or text",
    (b"\x1f\x8b", b"\x1f\x9d", b"BZh9", b"\xfd7zXZ"): "compressed; unpack it",
    (b"DAF/SPK",): "a SPICE ephemeris, which is not read; convert it to a CCSDS OEM",
    (b"{\\rtf",): "rich text; save it as plain text",
}


def read_text(path: Path, field: str, *, most_bytes: int = MAX_FILE_BYTES) -> str:
    """Return the file's text, however it was encoded, with plain line ends and spaces."""
    try:
        with path.open("rb") as stream:
            raw = b""
            while len(raw) <= most_bytes and (more := stream.read(MAX_FILE_BYTES + 1)):
                raw += more
    except (OSError, ValueError) as error:
        raise InputError(field, str(path), f"{_reason(error)}; give a readable file") from None
    if len(raw) > most_bytes:
        remedy = f"it is past the limit of {most_bytes >> 20} MiB; keep only the part needed"
        raise InputError(field, str(path), remedy)
    for starts, kind in _NOT_TEXT.items():
        if raw.startswith(starts):
            raise InputError(field, str(path), f"this file is {kind}")
    try:
        text = _decode(raw, path).rstrip("\x1a\0")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(field, str(path), "this is not text, or it is damaged; save it as UTF-8")
    text = re.sub("[\ufeff\u200b\u2060]", "", re.sub(_LINE_END, "\n", text))
    return re.sub("[\xa0\u2007\u2009\u202f]", " ", text)


def _decode(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Every format here is mostly ASCII, so unmarked UTF-16 has a zero in most second bytes.
    head = raw[:4096]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be")
    with suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!UTF|utf)([\w-]+)""", head):
        with suppress(LookupError, ValueError):
            return raw.decode(declared[1].decode())
    return _guess_code_page(raw, path)


def _guess_code_page(raw: bytes, path: Path) -> str:
    """No code page changes a number or a key: only names and comments rest on this guess."""
    escaped = re.sub(_LINE_END, "\n", raw.decode("utf-8", "surrogateescape"))
    text = escaped.translate(_WINDOWS_1252)
    stray = re.search("[\udc80-\udcff]", escaped)
    if stray and "\0" not in text:
        start = stray.start()
        line = text.count("\n", 0, start) + 1
        shown = text[max(text.rfind("\n", 0, start) + 1, start - 20) : start + 20].splitlines()[0]
        message = (
            f"{path.name} is not UTF-8 and does not name its code page. Read as Windows-1252, "
            f"line {line} has {shown!r}; if that is wrong, save the file as UTF-8"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return text


def named_path(folder: Path, value: object, field: str) -> Path:
    """Return the path that a scenario in `folder` names, whichever system wrote it."""
    if not isinstance(value, str) or not value.strip():
        raise InputError(field, value, "give a path in quotes")
    if not value.isprintable():
        raise InputError(field, value, "write the path with / between folders, or in single quotes")
    path = folder / os.path.expanduser(value)
    return path if os.path.exists(path) else folder / os.path.expanduser(value.replace("\\", "/"))


def check_writable(path: Path, field: str) -> None:
    """Refuse an output path before the work is done that would be lost."""
    try:
        is_folder = path.is_dir()
        folder = path.resolve().parent
        can_write = _is_stream(path) or (folder.is_dir() and os.access(folder, os.W_OK))
        is_protected = path.exists() and not os.access(path, os.W_OK)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(field, str(path), f"{_reason(error)}; give another file name") from None
    if is_folder:
        raise InputError(field, str(path), "this is a folder; give a file name")
    if is_protected:
        raise InputError(field, str(path), "this file is read-only; give another file name")
    if not can_write:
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
        raise InputError(field, str(path), f"{_reason(error)}; nothing was written") from None
    finally:
        if draft.exists():
            draft.unlink()


def _is_stream(path: Path) -> bool:
    """A pipe or device must be written to, not replaced."""
    return path.exists() and not path.is_file()


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
