"""Keeps a campaign's finished samples in an SQLite file.

The table `campaign` has a `key` and a JSON `value` for `format` (1), `identity`, `navigator` and
`plan`. The table `samples` has `number`, `status`, `message`, `figures` and `shape` (JSON), and
`states` (little-endian doubles).

Each write is a transaction, so a kill at any moment leaves all that was written before.
"""

import json
import os
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dynamics.errors import InputError, InputWarning
from guidance.simulation.dispersion.identity import Identity, first_difference
from guidance.simulation.dispersion.statistics import Sample

FORMAT = 1
_TABLES = (
    "CREATE TABLE campaign (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE samples (number INTEGER PRIMARY KEY, status TEXT NOT NULL,"
    " message TEXT NOT NULL, figures TEXT NOT NULL, shape TEXT, states BLOB)",
)
# A file from an earlier release may hold Ctrl-C as a failed sample, in the words of Numba's error.
_INTERRUPTED = "status = 'error' AND message LIKE 'SystemError: %returned a result with an %'"
_LEFT_ALONE = "it was left as it is; give another file"


class Checkpoint:
    """Made by `open_checkpoint`."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._has_warned = False

    def recall(self, key: str) -> Any:
        """Return what was kept under `key`, or None."""
        row = self._database.execute("SELECT value FROM campaign WHERE key = ?", [key]).fetchone()
        return row and _decoded(row[0])

    def keep(self, values: Mapping[str, object]) -> None:
        """Store plain data and arrays that all the samples share. What is there already stays."""
        rows = [
            (key, json.dumps(value, default=np.ndarray.tolist)) for key, value in values.items()
        ]
        with self._database:
            self._database.executemany("INSERT OR IGNORE INTO campaign VALUES (?, ?)", rows)

    def finished(self) -> set[int]:
        query = f"SELECT number FROM samples WHERE NOT ({_INTERRUPTED})"
        return {number for (number,) in self._database.execute(query)}

    def load(self, index: int) -> Sample:
        query = "SELECT status, message, figures, shape, states FROM samples WHERE number = ?"
        status, message, figures, shape, raw = self._database.execute(query, [index]).fetchone()
        try:
            states = None if raw is None else np.frombuffer(raw, "<f8").reshape(_decoded(shape))
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError(f"sample {index} is damaged") from None
        return Sample(status, message, _decoded(figures), states)

    def save(self, samples: Mapping[int, Sample]) -> None:
        rows = []
        for index, (status, message, figures, states) in samples.items():
            shape = None if states is None else json.dumps(states.shape)
            raw = None if states is None else states.astype("<f8").tobytes()
            rows.append((index, status, message, json.dumps(dict(figures)), shape, raw))
        forget = f"DELETE FROM samples WHERE number = ? AND {_INTERRUPTED}"
        with self._writing() as database:
            database.executemany(forget, [row[:1] for row in rows])
            database.executemany("INSERT OR IGNORE INTO samples VALUES (?,?,?,?,?,?)", rows)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        """A transaction that may fail, as on a full disk, without ending the campaign."""
        try:
            with self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            if not self._has_warned:
                self._has_warned = True
                outcome = "the campaign goes on, and a resumed one flies again what was not stored"
                warnings.warn(f"checkpoint: {error}; {outcome}", InputWarning, stacklevel=2)


@contextmanager
def open_checkpoint(path: str | os.PathLike[str], identity: Identity) -> Iterator[Checkpoint]:
    """Start a checkpoint, or go on with one. Any other file is refused, and left unchanged."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("checkpoint", path, "give a file name")
    file = Path(path).absolute()
    shown = os.fspath(path)
    if not file.parent.is_dir() or (file.exists() and not file.is_file()):
        raise InputError("checkpoint", shown, "give a file in a folder that exists")
    # SQLite would take a file of one byte for an empty database.
    if file.exists() and file.stat().st_size == 1:
        raise InputError("checkpoint", shown, f"this is not a checkpoint; {_LEFT_ALONE}")
    is_new = not os.path.lexists(file)
    is_empty = False
    try:
        with closing(sqlite3.connect(file, timeout=60)) as database:
            if fault := _start_or_check(database, identity):
                raise InputError("checkpoint", shown, f"{fault}; {_LEFT_ALONE}")
            try:
                yield Checkpoint(database)
            finally:
                is_empty = not database.execute("SELECT 1 FROM samples LIMIT 1").fetchone()
    except sqlite3.OperationalError as error:
        remedy = f"{error}; mend that and run this again, as the samples stored so far are kept"
        raise InputError("checkpoint", shown, remedy) from None
    except sqlite3.DatabaseError as error:
        fault = f"this is not a sound checkpoint ({error})"
        raise InputError("checkpoint", shown, f"{fault}; {_LEFT_ALONE}") from None
    finally:
        if is_new and is_empty:  # or it would refuse the scenario once that is mended
            file.unlink(missing_ok=True)


def _start_or_check(database: sqlite3.Connection, identity: Identity) -> str | None:
    """Return why the file cannot be used, if it cannot."""
    checkpoint = Checkpoint(database)
    with database:
        database.execute("BEGIN IMMEDIATE")
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            for table in _TABLES:
                database.execute(table)
            checkpoint.keep({"format": FORMAT, "identity": identity})
            return None
    columns = [row[1] for row in database.execute("PRAGMA table_info(campaign)")]
    if columns[:2] != ["key", "value"]:
        return "this is not a checkpoint"
    if (version := checkpoint.recall("format")) != FORMAT:
        return f"it has format {version}, and this release reads format {FORMAT}"
    if path := first_difference(checkpoint.recall("identity") or {}, identity):
        return f"it holds another campaign, which differs in {path}"
    return None


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        raise sqlite3.DatabaseError("an entry is damaged") from None
