"""Judges how often each deputy started a burn. Planners meet this limit as an actuator."""

from dataclasses import dataclass

import numpy as np

from guidance.records.commands import DAY_S, BurnHistory
from guidance.records.figures import Margin, Status
from guidance.records.trajectory import FlownPath
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows


@dataclass(frozen=True)
class MaxBurns(Constraint):
    """In any 24 hours, a deputy starts at most this many spans of thrust and impulses."""

    max_burns_per_day: int

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        return Rows()

    def margin(self, flown: FlownPath) -> Margin | None:
        track, names = flown.track, flown.scene.names
        spans = BurnHistory.blank(len(names)).after(track.commands).starts_s
        total = 0
        most = 0
        time_s = 0.0
        who = names[0]
        for name, own_s, impulses in zip(names, spans, track.impulses, strict=True):
            starts = np.sort([*own_s, *(each.time_s for each in impulses)])
            counts = np.searchsorted(starts, starts + DAY_S) - np.arange(len(starts))
            total += len(starts)
            if counts.max(initial=0) > most:
                most = int(counts.max())
                time_s = float(starts[counts.argmax()])
                who = name
        limit = self.max_burns_per_day
        return Margin(
            float(limit - most),
            "burns",
            time_s,
            (who,),
            summary=("burns", f"{total}, and at most {most} by one deputy in 24 h (limit {limit})"),
            fault=f"{who} starts {most} burns in the 24 hours from {time_s:.0f} s, "
            f"over max_burns_per_day = {limit}",
            status=Status.MISSED,
        )
