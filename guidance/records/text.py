"""Lays out text for summaries and messages."""

from collections.abc import Sequence

from dynamics.errors import one_line


def name_list(names: Sequence[str], most: int = 5) -> str:
    """Return the names as a phrase, cut short if there are many."""
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def aligned(rows: list[tuple[str, str]]) -> str:
    rows = [(one_line(label), value) for label, value in rows]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {one_line(value)}" for label, value in rows)
