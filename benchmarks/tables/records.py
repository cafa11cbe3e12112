"""recorded.csv: the value of every row when it was last accepted."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from benchmarks.tables.rows import Row, Values, figures
from guidance.io.files import write_whole

Records = dict[tuple[str, str, str], Values]


def read_records(path: Path) -> Records:
    records: dict[tuple[str, str, str], dict[str, float]] = {}
    _, *lines = csv.reader(path.read_text(encoding="utf-8").splitlines())
    for source, table, name, heading, value in lines:
        records.setdefault((source, table, name), {})[heading] = float(value)
    return dict(records)


def write_records(path: Path, rows: Iterable[Row]) -> None:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["Source", "Table", "Figure", "Column", "Value"])
    for row in rows:
        writer.writerows([*row.figure.key, name, f"{x:z.7g}"] for name, x in row.values.items())
    write_whole(path, stream.getvalue(), "--record")


def recorded_rows(sources: Iterable[str], records: Records) -> list[Row]:
    """Return the rows as recorded. Wall-clock times belong to a machine, so they have none."""
    kept = (each for source in sources for each in figures(source) if not each.group.timed)
    return [Row(each, records.get(each.key, {}), records.get(each.key, {})) for each in kept]
