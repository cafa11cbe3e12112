"""What `formguide run` prints: the totals, the deputies and the rounds."""

import numpy as np

from dynamics.errors import one_line
from guidance.results import Flight

_MOST_ROWS = 12


def summary(flight: Flight) -> str:
    return "\n\n".join(filter(None, [str(flight), _deputy_table(flight), _rounds(flight)]))


def _deputy_table(flight: Flight) -> str:
    track = flight.track
    if track is None:
        return ""
    rows = [
        [
            one_line(name),
            "-" if slot is None else str(slot),
            f"{track.delta_v_m_s[row]:.4f}",
            f"{propellant:.4g}",
            "-" if np.isnan(track.miss_m[row]) else f"{track.miss_m[row]:.3g}",
        ]
        for row, (name, slot, propellant) in enumerate(
            zip(flight.problem.names, flight.slots, track.propellant_kg, strict=True)
        )
    ]
    return _table(["name", "slot", "delta-v m/s", "propellant kg", "miss m"], rows)


def _rounds(flight: Flight) -> str:
    rows = [
        [str(number), f"{each.delta_v_m_s:.4f}"]
        + [f"{value:.3g}" for value in (each.step_m, each.defect_m, each.intrusion_m)]
        for number, each in enumerate(flight.history, 1)
    ]
    return (
        _table(["round", "delta-v m/s", "step m", "defect m", "intrusion m"], rows) if rows else ""
    )


def _table(header: list[str], rows: list[list[str]]) -> str:
    if len(rows) > _MOST_ROWS:
        gap = [f"({len(rows) - _MOST_ROWS + 1} more)"] + [""] * (len(header) - 1)
        rows = [*rows[: _MOST_ROWS - 4], gap, *rows[-3:]]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in [header, *rows]
    )
    return "\n".join(lines)
