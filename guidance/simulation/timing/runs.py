"""The timing of one solver at one size."""

from dataclasses import dataclass, field

import numpy as np

from dynamics.arrays import Array


@dataclass(frozen=True, eq=False)
class Samples:
    """A value for each step that solved, or for each plan, and their statistics.

    With no values the statistics are NaN, as is `sigma` with only one.
    """

    values: Array = field(default_factory=lambda: np.empty(0), repr=False)
    mean: float = np.nan
    sigma: float = np.nan
    mean_plus_3_sigma: float = np.nan
    percentile_99: float = np.nan
    worst: float = np.nan

    @classmethod
    def of(cls, values: Array) -> "Samples":
        if not len(values):
            return cls()
        # Santarella, equations 4.14 and 4.15.
        mean = float(values.mean())
        sigma = float(values.std(ddof=1)) if len(values) > 1 else np.nan
        high = float(np.percentile(values, 99))
        return cls(values, mean, sigma, mean + 3 * sigma, high, float(values.max()))


@dataclass(frozen=True, eq=False, kw_only=True)
class TimingRun:
    """One solver on one size of the problem. Times have no slow-down in them.

    `verdict` is "fits", "too-slow", "failed" (a solve failed, or there is no plan) or "skipped".
    """

    solver: str | None
    """None for a method that calls no solver."""
    deputies: int
    horizon_steps: int | None
    verdict: str
    message: str = ""
    status: str | None = None
    """That of the flight, or of the plan."""
    sample_time_s: float | None = None
    largest_slow_down: float | None = None
    """The sample time over the worst step."""
    set_up_s: float | None = None
    update_s: Samples = Samples()
    solver_s: Samples = Samples()
    step_s: Samples = Samples()
    iterations: Samples = Samples()
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0
    peak_memory_bytes: int | None = None
    failed_solves: int = 0
    late_solves: int = 0
    delta_v_m_s: float | None = None
    compared_with: str | None = None
    """The solver that the two differences are from: the first with a result at this size."""
    delta_v_difference_m_s: float | None = None
    thrust_difference_n: float | None = None
    instructions: Samples | None = None
    """In each call of the exported C. This and the sizes below are None but on a target."""
    code_bytes: int | None = None
    ram_bytes: int | None = None
    """Static memory, with one copy of a call's data."""
    stack_bytes: int | None = None
