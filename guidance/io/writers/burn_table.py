"""Writes a flight's burns as a CSV table. docs/files.md describes the columns."""

import csv
import io
import math
import os
import unicodedata
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from dynamics.spacecraft import Fleet
from guidance.io.files import write_whole
from guidance.io.times import instant_of, utc_labels
from guidance.results import Flight, Track

COLUMNS = (
    "name", "start_utc", "start_s", "duration_s", "thrust_r_n", "thrust_t_n", "thrust_n_n",
    "delta_v_r_m_s", "delta_v_t_m_s", "delta_v_n_m_s", "delta_v_m_s", "propellant_kg",
    "thrust_frame",
)  # fmt: skip
Burn = tuple[float, float, list[float]]
"""Start, duration, and a thrust; or no duration and a velocity change."""


def write_burns(flight: Flight, path: str | os.PathLike[str]) -> None:
    """Write a row for each impulse and each span of constant thrust, in order of time."""
    write_whole(path, burns_csv(flight))


def burns_csv(flight: Flight) -> str:
    problem, track = flight.problem, flight.track
    stream = io.StringIO()
    rows = [
        (name, figures, problem.deputies[deputy].thrust_frame)
        for deputy, name in enumerate(problem.names)
        if track
        for figures in _costed(_burns(track, deputy), problem.fleet.take(np.array([deputy])))
    ]
    rows.sort(key=lambda row: row[1][0] or 0.0)
    labels = utc_labels(instant_of(problem.environment.epoch), [row[1][0] or 0.0 for row in rows])
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(COLUMNS)
    for (name, figures, frame), label in zip(rows, labels, strict=True):
        writer.writerow([as_text(name), f"{label}Z", *figures, frame])
    return stream.getvalue()


def as_text(name: str) -> str:
    """Return a cell that no spreadsheet takes for a formula, wherever it splits the line.

    Where the comma is decimal, a spreadsheet splits at semicolons even in a name.
    """
    parts = "".join(c if c.isprintable() else " " for c in name).split(";")
    return ";".join(f"'{part}" if _starts_formula(part) else part for part in parts)


def _starts_formula(text: str) -> bool:
    return unicodedata.normalize("NFKC", text).lstrip(' "').startswith(("=", "+", "-", "@"))


def _burns(track: Track, deputy: int) -> list[Burn]:
    burns: list[Burn] = [
        (float(each.time_s), 0.0, list(map(float, each.delta_v_rtn_m_s)))
        for each in track.impulses[deputy]
    ]
    edges = track.times_s.tolist()
    step = 0
    for thrust, run in groupby(track.thrust_rtn_n[deputy].tolist()):
        first = step
        step = step + len(list(run))
        if any(thrust):
            burns.append((edges[first], edges[step] - edges[first], thrust))
    return sorted(burns, key=lambda burn: burn[:2])


def _costed(burns: list[Burn], craft: Fleet) -> Iterator[list[float | None]]:
    """Yield each burn's figures, by the rocket equation. An impulse has no thrust."""
    mass, exhaust = float(craft.mass_kg[0]), float(craft.exhaust_m_s[0])
    efforts = craft.effort(np.reshape([burn[2] for burn in burns], (1, -1, 3)))[0].tolist()
    for (start, duration, vector), effort in zip(burns, efforts, strict=True):
        if duration:
            used = effort * duration / exhaust
            delta_v = -exhaust * math.log1p(-used / mass) if used else effort * duration / mass
            along = [delta_v * each / (effort or 1.0) for each in vector]
            yield [start, duration, *vector, *along, delta_v, used]
        else:
            used = -mass * math.expm1(-effort / exhaust)
            yield [start, duration, None, None, None, *vector, effort, used]
        mass -= used
