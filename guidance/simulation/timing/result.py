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

    def __str__(self) -> str:
        judged = f"judged for a slow-down of {self.slow_down:g}"
        head = f"{self.status}: {self.method}, timed on this {self.processor}, {judged}"
        return f"{head}\n\n{describe_runs(self.method, self.runs)}".rstrip()
