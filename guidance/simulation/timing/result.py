"""What timing a scenario gives back."""

from dataclasses import dataclass

from guidance.simulation.timing.runs import Samples as Samples
from guidance.simulation.timing.runs import TimingRun as TimingRun
from guidance.simulation.timing.text import describe_runs


@dataclass(frozen=True, eq=False, kw_only=True)
class Timing:
    """`status` is "ok" if some solver fits at every size, and else "too-slow" or "failed".

    The JSON file has the same names, with `format` (1) and `version`. `runs` has an entry for each
    solver and size, with these:

    - `solver` (None if the method calls none), `deputies` and `horizon_steps`: the case.
    - `verdict`: "fits" if the worst step times the slow-down is within `sample_time_s`, or else
      "too-slow"; "failed" if a solve failed or there is no plan; or "skipped".
      `largest_slow_down` is the sample time over the worst step.
    - `status`, `message` and `delta_v_m_s`: the flight's or the plan's. One that misses can fit.
    - `set_up_s`: making the controller, with any first plan; or a plan's time outside its programs.
    - `update_s` (the model and the programs), `solver_s`, `step_s` (from measurement to command, or
      a whole plan) and `iterations`. Each has `values`, `mean`, `sigma`, `mean_plus_3_sigma`,
      `percentile_99` and `worst`, over the steps that call the solver. If none does, a new plan at
      the start is timed; if that needs no solver either, all steps count. The message says which.
    - `variables`, `constraints` and `nonzeros` of the largest program.
    - `failed_solves` and `late_solves`, over all repeats.
    - `peak_memory_bytes`, from a separate pass without the truth: the largest of the rise in
      resident memory, the C heap still held (both need Linux), and Python's and NumPy's peak.
      Measuring it resets the process's record of its peak resident size.
    - `delta_v_difference_m_s` and `thrust_difference_n` (the worst component) from the solver
      `compared_with`. Where optima tie, thrust can differ at equal delta-v.

    On a target, a run also has the `instructions` of each call, to within 40; `code_bytes`, with
    what it takes from the C library; `ram_bytes`, with one copy of a call's data; and
    `stack_bytes`. `solver_s` is then each call and `step_s` all those of a step, where a closed
    loop's first plan counts with its first step. A replay that disagrees with Python has "failed".
    """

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
    fpu: str | None = None
    """The floating-point unit that a target is assumed to have: "double-precision"."""
    compiler_flags: str | None = None
    """What a target's code was built with: the exported Makefile's flags, and the processor's."""

    @property
    def caveat(self) -> str:
        if self.clock_mhz is None:
            return ""
        return (
            "Instructions are not cycles: the count has no cache, pipeline, wait states or slow"
            " divisions.\nThe slow-down is the cycles allowed for each instruction. Only the"
            " exported solver is counted,\nnot navigation or the model.\n"
            f"The verdict holds only with the {self.fpu} FPU, which is optional on this core."
            "\nWithout it, software does the arithmetic in many times the instructions.\n"
            f"Built with {self.compiler_flags}"
        )

    def __str__(self) -> str:
        judged = f"judged for a slow-down of {self.slow_down:g}"
        place = f"timed on this {self.processor}"
        if self.clock_mhz is not None:
            core = f"{self.processor} with a {self.fpu} FPU"
            place = f"counted on an emulated {core} at {self.clock_mhz:g} MHz"
        head = f"{self.status}: {self.method}, {place}, {judged}"
        return "\n\n".join(filter(None, [head, describe_runs(self.method, self.runs), self.caveat]))
