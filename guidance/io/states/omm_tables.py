"""Splits the JSON and CSV forms of the OMM, as catalogues serve them, into blocks of keywords."""

import json
import re

from dynamics.errors import InputError
from guidance.io.states.csv_records import read_records, title_key
from guidance.io.states.keywords import Block
from guidance.io.states.omm import has_elements

JSON = re.compile(r'\s*(?:\[\s*(?:[\[{\]]|null\b)|\{\s*["}])')
CSV_HEADER = re.compile(
    r"^(?!.*\{)(?=.*?\bMEAN[_ ]MOTION\b)(?=.*?\bRA[_ ]OF[_ ]ASC[_ ]NODE\b)",
    re.MULTILINE | re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")


def json_blocks(text: str) -> list[Block]:
    """Return a block for each object of a JSON list, or of several lists or objects in a row."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    records: list[object] = []
    end = 0
    word = re.compile(r"\S")
    while start := word.search(text, end):
        try:
            value, end = decoder.raw_decode(text, start.start())
        except (ValueError, RecursionError) as error:
            raise InputError("", None, f"mend this JSON error: {error}") from None
        records += value if isinstance(value, list) else [value]
    blocks = []
    for number, record in enumerate(records, 1):
        blocks.append(block := Block("OMM", f"record {number}"))
        for keyword, value in record.items() if isinstance(record, dict) else ():
            if isinstance(value, str):
                block.add(block.place, keyword, value)
        if (said := block.text("ERROR")) and not has_elements(block):
            remedy = "this is a catalogue's notice, and not an OMM; download the file again"
            raise InputError(block.place, said, remedy)
    if any(records) and not any(map(has_elements, blocks)):
        remedy = "this JSON is not an OMM; give objects with values for keys such as MEAN_MOTION"
        raise InputError("", None, remedy)
    return blocks


def csv_blocks(text: str, header_start: int) -> list[Block]:
    """Return a block for each row under the header."""
    lines = text[header_start:].split("\n")
    delimiter = max(",;\t|", key=lines[0].count)
    if delimiter not in lines[0]:
        delimiter = " "
    records = read_records(lines, delimiter, text.count("\n", 0, header_start))
    header = next(records)[1]
    blocks = []
    keywords = [title_key(title) for title in header]
    titled = max(column for column, keyword in enumerate(keywords) if keyword) + 1
    for line, record in records:
        is_comment = len(record) < titled and "".join(record).startswith("#")
        if not any(record) or record == header or is_comment:
            continue
        blocks.append(block := Block("OMM", f"line {line}"))
        for keyword, cell in zip(keywords, record, strict=False):
            # No element reaches a thousand, so a comma can only be the decimal mark.
            number = cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell
            block.add(block.place, keyword, number)
        # A row that stops before its elements only lists an object. Any other would be misread.
        if (len(record) < titled and has_elements(block)) or any(record[titled:]):
            remedy = f"its cells number {len(record)} and the titles {titled}; give a cell for each"
            raise InputError(f"line {line}", None, remedy)
    return blocks
