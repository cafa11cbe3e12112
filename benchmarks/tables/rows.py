"""A row: a figure of published.toml, what the toolkit computes for it, and what it once did."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

VERDICTS = ("reproduced", "reconstructed", "not reproducible", "derived", "not published")
COMPUTED = "Computed"
Values = Mapping[str, float]
"""A row's numbers by heading: `COMPUTED`, and any further columns."""


@dataclass(frozen=True)
class Computed:
    """What a source yields for each of its figures. `value` is None if the run gave none."""

    table: str
    name: str
    value: float | None
    beside: Mapping[str, float | None] = field(default_factory=dict)
    """Further columns, by heading."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Group:
    """Figures that share a verdict, its reason and their tolerances. See published.toml."""

    verdict: str
    why: str
    tolerance: float | None = None
    percent: float = 0.2
    floor: float = 1e-6
    timed: bool = False
    grid: str | None = None
    across: bool = False
    format: str = "#.4g"

    def __post_init__(self) -> None:
        if self.verdict not in VERDICTS:
            raise ValueError(f"{self.verdict!r} is not one of {VERDICTS}")
        if self.verdict == "reproduced" and self.tolerance is None:
            raise ValueError(f"a figure that is reproduced needs a tolerance: {self.why}")

    def allowed(self, recorded: float) -> float:
        """Return how far a value may be from its record."""
        return max(abs(recorded) * self.percent / 100, self.floor)


@dataclass(frozen=True)
class Figure:
    source: str
    table: str
    name: str
    reference: float | None
    """As the source prints it or, in a "derived" group, as we work it out."""
    group: Group

    @property
    def key(self) -> tuple[str, str, str]:
        return self.source, self.table, self.name

    @property
    def published(self) -> float | None:
        return None if self.group.verdict == "derived" else self.reference

    @property
    def derived(self) -> float | None:
        return self.reference if self.group.verdict == "derived" else None

    @property
    def verdict(self) -> str:
        return "not published" if self.reference is None else self.group.verdict


@dataclass(frozen=True)
class Row:
    figure: Figure
    values: Values
    recorded: Values

    @property
    def difference(self) -> float | None:
        if COMPUTED not in self.values or self.figure.reference is None:
            return None
        return self.values[COMPUTED] - self.figure.reference

    def faults(self) -> Iterator[str]:
        """Say what is missing, what misses its source, and what has moved from its record."""
        figure, group = self.figure, self.figure.group
        if COMPUTED not in self.values:
            yield "the run gave no figure"
            return
        if group.tolerance is not None and abs(self.difference or 0) > group.tolerance:
            yield f"{self.values[COMPUTED]:g} is over {group.tolerance:g} from {figure.reference:g}"
        if group.timed:
            return
        for heading in dict.fromkeys([*self.values, *self.recorded]):
            now, then = self.values.get(heading), self.recorded.get(heading)
            if then is None:
                yield f"{heading} has no record; if it is new, use --record"
            elif now is None:
                yield f"{heading} has no figure, and {then:g} was recorded"
            elif abs(now - then) > group.allowed(then):
                yield f"{heading} is {now:g}, and {then:g} was recorded; if intended, use --record"

    @property
    def fails(self) -> bool:
        return any(self.faults())


@cache
def published() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))


def figures(source: str) -> Iterator[Figure]:
    for entry in published()[source]["figures"]:
        group = Group(**{key: value for key, value in entry.items() if key != "tables"})
        for table, values in entry["tables"].items():
            for name, value in values.items():
                yield Figure(source, table, name, None if math.isnan(value) else value, group)


def paired(
    source: str, results: Iterable[Computed], records: Mapping[tuple[str, str, str], Values]
) -> list[Row]:
    """Return a row for each figure. One that has no finite result has no values, and so fails."""
    found = {(source, result.table, result.name): _finite(result) for result in results}
    rows = [Row(f, found.pop(f.key, {}), records.get(f.key, {})) for f in figures(source)]
    if found:
        raise KeyError(f"published.toml does not list {min(found)}")
    return rows


def _finite(result: Computed) -> Values:
    numbers = {COMPUTED: result.value, **result.beside}
    return {name: float(x) for name, x in numbers.items() if x is not None and math.isfinite(x)}
