"""A row: a published figure from published.toml, beside what the toolkit computes for it."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

VERDICTS = ("reproduced", "reconstructed", "not reproducible", "not published")


@dataclass(frozen=True)
class Computed:
    """What a source yields for each of its figures. `value` is None if the run gave none."""

    table: str
    name: str
    value: float | None
    beside: Mapping[str, float | None] = field(default_factory=dict)
    """Further columns, by heading."""


@dataclass(frozen=True, kw_only=True)
class Figure:
    source: str
    table: str
    name: str
    published: float | None
    verdict: str
    why: str
    tolerance: float | None = None
    timed: bool = False


@dataclass(frozen=True)
class Row:
    figure: Figure
    computed: float | None
    beside: Mapping[str, float | None] = field(default_factory=dict)

    @property
    def difference(self) -> float | None:
        if self.computed is None or self.figure.published is None:
            return None
        return self.computed - self.figure.published

    @property
    def fails(self) -> bool:
        """Whether a figure that should reproduce does not, or a run gave no figure at all."""
        if self.computed is None or not math.isfinite(self.computed):
            return True
        tolerance = self.figure.tolerance
        return tolerance is not None and abs(self.difference or 0) > tolerance


@cache
def published() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def figures(source: str) -> Iterator[Figure]:
    entry = published()[source]
    for group in entry["figures"]:
        verdict, tolerance = group["verdict"], group.get("tolerance")
        if verdict not in VERDICTS or (verdict == "reproduced") != (tolerance is not None):
            raise ValueError(f"{source}: use one of {VERDICTS}; only the first has a tolerance")
        for table, values in group["tables"].items():
            for name, value in values.items():
                yield Figure(
                    source=source,
                    table=table,
                    name=name,
                    published=None if math.isnan(value) else float(value),
                    verdict=verdict,
                    why=" ".join(group["why"].split()),
                    tolerance=tolerance,
                    timed=group.get("timed", False),
                )


def paired(source: str, results: Iterable[Computed]) -> Iterator[Row]:
    """Pair results with their figures as they come. A figure left without one is a failing row."""
    waiting = {(figure.table, figure.name): figure for figure in figures(source)}
    for result in results:
        yield Row(waiting.pop((result.table, result.name)), result.value, result.beside)
    yield from (Row(figure, None) for figure in waiting.values())
