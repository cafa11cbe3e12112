"""What timing a scenario gives back."""

from dataclasses import dataclass

from guidance.simulation.timing.runs import Samples as Samples
from guidance.simulation.timing.runs import TimingRun as TimingRun
from guidance.simulation.timing.text import describe_runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Timing:
    """`status` is "ok" if some solver fits at every size, and else "too-slow" or "failed"."""

    method: str
    status: str
    slow_down: float
    processor: str
    runs: tuple[TimingRun, ...]
    clock_mhz: float | None = None
    """Given for a target. Its times are instructions over this; `slow_down` is cycles for each."""
    model: str | None = None
    """What the method believed; None if it uses no model."""
    epoch: str | None = None
    """The scenario's time zero, in UTC."""

    @property
    def caveat(self) -> str:
        if self.clock_mhz is None:
            return ""
        return (
            "Instructions are not cycles: the count has no cache, pipeline, wait states or slow"
            " divisions.\nThe slow-down is the cycles allowed for each instruction. Only the"
            " exported solver is counted,\nnot navigation or the model."
        )

    def __str__(self) -> str:
        judged = f"judged for a slow-down of {self.slow_down:g}"
        place = f"timed on this {self.processor}"
        if self.clock_mhz is not None:
            place = f"counted on an emulated {self.processor} at {self.clock_mhz:g} MHz"
        head = f"{self.status}: {self.method}, {place}, {judged}"
        return "\n\n".join(filter(None, [head, describe_runs(self.method, self.runs), self.caveat]))
