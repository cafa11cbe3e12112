"""Reads relative states from a CSV file."""

import csv
from pathlib import Path

from dynamics.errors import InputError
from dynamics.formations.base import RtnStates
from guidance.io.files import read_text

COLUMNS = ("r_m", "t_m", "n_m", "vr_m_s", "vt_m_s", "vn_m_s")


def read_state_csv(path: Path) -> RtnStates:
    records = list(csv.DictReader(read_text(path, "file").splitlines()))
    try:
        rows = [[float(record[column]) for column in COLUMNS] for record in records]
        return RtnStates(rows, names=[record["name"] for record in records])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        remedy = f"give a name and a number under each of {', '.join(COLUMNS)}"
        raise InputError("file", str(path), remedy) from None
