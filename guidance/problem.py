"""The problem that every planner and controller solves."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Mask
from dynamics.environment import Environment
from dynamics.errors import InputError
from dynamics.formations.base import Formation, RtnStates
from dynamics.orbits import DeepSpace, Orbit
from dynamics.spacecraft import Fleet, Spacecraft
from guidance.obstacles import Obstacle
from guidance.problem_checks import check_geometry, check_settings

_NOT_GIVEN = Environment()


@dataclass(frozen=True, eq=False)
class Reconfiguration:
    """Move deputies from `initial` to the slots of `target`, which hold at the final time.

    `spacecraft` is one for all deputies, or one for each. States are a formation, or rows of RTN
    position (m) and velocity (m/s). Without `assign`, deputy k takes slot k. A deputy with no slot
    coasts unless it must dodge. docs/scenarios.md describes the other fields. The environment is by
    default J2 gravity, or no force at all for a chief in `DeepSpace`.
    """

    chief: Orbit
    spacecraft: Spacecraft | Sequence[Spacecraft]
    _: KW_ONLY
    initial: Formation | ArrayLike
    target: Formation | ArrayLike | None = None
    duration_s: float
    steps: int | None = None
    keep_out_m: float = 0.0
    keep_out_margin_m: float | None = None
    assign: bool = False
    objective: str = "fuel"
    tolerance_m: float = 5.0
    coast_windows_s: Sequence[Sequence[float]] = ()
    max_distance_m: float | None = None
    passive_safety_s: float | None = None
    obstacles: Sequence[Obstacle] = ()
    environment: Environment = _NOT_GIVEN
    chief_spacecraft: Spacecraft | None = None
    virtual_chief: bool = False

    def __post_init__(self) -> None:
        # Copies, so that a caller's later edits cannot change the problem.
        object.__setattr__(self, "initial", _formation("initial", self.initial))
        if self.target is not None:
            object.__setattr__(self, "target", _formation("target", self.target))
        for name in ("spacecraft", "obstacles"):
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.in_deep_space and self.environment is _NOT_GIVEN:
            object.__setattr__(self, "environment", Environment(gravity="none"))
        check_settings(self)
        windows = tuple(tuple(map(float, window)) for window in self.coast_windows_s)
        object.__setattr__(self, "coast_windows_s", windows)
        check_geometry(self)

    @property
    def in_deep_space(self) -> bool:
        return isinstance(self.chief, DeepSpace)

    @property
    def deputy_count(self) -> int:
        return len(_formation("initial", self.initial))

    @cached_property
    def names(self) -> tuple[str, ...]:
        given = _formation("initial", self.initial).names
        return given or tuple(f"deputy {row}" for row in range(self.deputy_count))

    @cached_property
    def initial_rtn(self) -> Array:
        return _formation("initial", self.initial).rtn(self.chief.eci)

    @property
    def slots(self) -> Formation | None:
        """The target as a formation."""
        return None if self.target is None else _formation("target", self.target)

    @cached_property
    def deputies(self) -> tuple[Spacecraft, ...]:
        if isinstance(self.spacecraft, Spacecraft):
            return (self.spacecraft,) * self.deputy_count
        return tuple(self.spacecraft)

    @cached_property
    def fleet(self) -> Fleet:
        """The deputies' properties as arrays."""
        return Fleet.of(self.deputies)

    @property
    def chief_body(self) -> Spacecraft | None:
        """The chief as a spacecraft, by default like the first deputy; None if it is virtual."""
        return None if self.virtual_chief else self.chief_spacecraft or self.deputies[0]

    @property
    def obstacle_names(self) -> tuple[str, ...]:
        return tuple(each.name or f"obstacle {row}" for row, each in enumerate(self.obstacles))

    @property
    def step_count(self) -> int:
        """`steps`, or by default 24 an orbit and at least 50."""
        return self.steps or max(50, math.ceil(24 * self.duration_s / self.chief.period_s))

    @cached_property
    def times_s(self) -> Array:
        """The step edges."""
        return np.linspace(0.0, self.duration_s, self.step_count + 1)

    def may_thrust(self, edges_s: Array) -> Mask:
        """Return which steps overlap no coast window. A step may touch a window's end."""
        allowed = np.ones(len(edges_s) - 1, dtype=bool)
        touch = 1e-12 * self.duration_s
        for start, end in self.coast_windows_s:
            allowed &= (edges_s[1:] <= start + touch) | (edges_s[:-1] >= end - touch)
        return allowed


def _formation(name: str, states: Formation | ArrayLike) -> Formation:
    if isinstance(states, Formation):
        return states
    try:
        return RtnStates(states)
    except InputError as error:
        raise InputError(error.field.replace("rtn", name), error.value, error.remedy) from None
