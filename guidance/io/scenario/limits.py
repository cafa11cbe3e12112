"""Refuses TOML that would take gigabytes to parse, before the parser sees it.

The standard library's parser keeps every prefix of a dotted key, so its memory grows as the square
of the depth. It also spends up to a kilobyte on each table, which takes two bytes to write.
"""

import re

from dynamics.errors import InputError

MAX_DEPTH = 16  # a scenario needs four
MAX_ITEMS = 500_000  # fifty for each of the most spacecraft

# Possessive, and content with an unclosed quote, so that each character is visited once.
_TEXT = re.compile(
    r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_PART = r"\.[ \t]*+[\w-]++[ \t]*+"
_DEEP_KEY = re.compile(f"(?:{_PART}){{{MAX_DEPTH}}}")
_ITEM = re.compile(rf"[\[\]{{}}=]|(?=(?:{_PART})++[=\]])\.")


def check_toml_size(text: str, field: str, value: object) -> None:
    """Refuse dotted keys, table headers, inline tables and arrays past the limits."""
    bare = _TEXT.sub(lambda found: "_" * (found[0][0] != "#") + "\n" * found[0].count("\n"), text)

    def too_deep(what: str, position: int) -> InputError:
        line = bare.count("\n", 0, position) + 1
        fault = f"mend this TOML error: line {line} nests {what} past the limit of {MAX_DEPTH} deep"
        return InputError(
            field, value, f"{fault}; write plain key = value lines under each [table]"
        )

    if deep := _DEEP_KEY.search(bare):
        raise too_deep("a key", deep.start())
    depth = items = 0
    for mark in _ITEM.finditer(bare):
        if mark[0] in "]}":
            depth = max(depth - 1, 0)
            continue
        depth = depth + (mark[0] in "[{")
        items = items + 1
        if depth > MAX_DEPTH:
            raise too_deep("arrays or inline tables", mark.start())
        if items > MAX_ITEMS:
            fault = f"it is past the limit of {MAX_ITEMS:,} keys, tables and arrays"
            raise InputError(field, value, f"{fault}; give long lists of states as CSV files")
