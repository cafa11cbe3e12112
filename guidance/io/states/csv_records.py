"""The titles and rows of a table, as spreadsheets and scripts save it."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator

from dynamics.errors import InputError


def title_key(title: str) -> str:
    """Reduce a title such as "Vr (km/s)" to vr_km_s."""
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", title).casefold()))


def read_records(lines: list[str], delimiter: str, above: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and cells of each row. `above` lines of the file came before."""
    if delimiter == " ":
        lines = [line.strip() for line in [lines[0].lstrip("#% "), *lines[1:]]]
    stream = io.StringIO("\n".join(lines))
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        for record in reader:
            if reader.line_num > done + 1 and any(c.count(delimiter) >= 5 for c in record):
                raise csv.Error("a quotation mark is not closed")
            yield above + done + 1, [cell.strip() for cell in record]
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {above + done + 1}", None, f"{error}; mend its quotes") from None
