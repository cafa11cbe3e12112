"""What planning and flying give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dynamics.arrays import Array
from guidance.ei_vectors import least_ei_separation_m
from guidance.problem import Reconfiguration
from guidance.summary import describe_flight, describe_plan


@dataclass(frozen=True)
class Iteration:
    """One round of SCP. `step_m` is how far any path moved, `defect_m` how far the model's flight
    ends from the linear prediction, and `intrusion_m` the deepest breach of a distance limit."""

    delta_v_m_s: float
    step_m: float
    defect_m: float
    intrusion_m: float
    half_spaces: int
    solves: int


@dataclass(frozen=True)
class SolverEffort:
    """The convex programs behind a plan: totals, and the size of the largest."""

    build_s: float = 0.0
    solver_s: float = 0.0
    iterations: int = 0
    variables: int = 0
    constraints: int = 0
    nonzeros: int = 0


@dataclass(frozen=True)
class Impulse:
    time_s: float
    delta_v_rtn_m_s: tuple[float, float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Commands, and what the planner's model expects of them.

    Unless `status` is "ok" there are no commands, and `message` says why and what to change.
    """

    problem: Reconfiguration = field(repr=False)
    method: str
    status: str
    message: str = ""
    slots: tuple[int | None, ...]
    thrust_rtn_n: Array | None = field(default=None, repr=False)
    """(deputies, steps, 3)"""
    impulses: tuple[tuple[Impulse, ...], ...] = ()
    """Each deputy's burns; empty for a continuous-thrust plan."""
    states_rtn: Array | None = field(default=None, repr=False)
    """(deputies, steps + 1, 6)"""
    primer_rtn: Array | None = field(default=None, repr=False)
    """(deputies, steps + 1, 3): the primer vector of an "impulsive" plan."""
    delta_v_m_s: float | None = None
    delta_v_lower_bound_m_s: float | None = None
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    counts: Mapping[str, int] = field(default_factory=dict)
    """What the method counted, such as its rounds, solves and messages."""
    plan_s: float = 0.0
    effort: SolverEffort = field(default=SolverEffort(), repr=False)

    def __str__(self) -> str:
        return describe_plan(self)


@dataclass(frozen=True)
class Approach:
    """When two named bodies were closest, or farthest, and how far apart."""

    distance_m: float
    time_s: float
    first: str
    second: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Track:
    """What the truth recorded. Arrays have a row per deputy, and NaN where there is no slot."""

    times_s: Array
    chief_eci: Array
    states_rtn: Array
    mass_kg: Array
    """At each step edge."""
    thrust_rtn_n: Array
    """As commanded: noise disturbs the motion, but burns no propellant."""
    impulses: tuple[tuple[Impulse, ...], ...]
    delta_v_m_s: Array
    target_rtn: Array
    position_error_m: Array
    velocity_error_m_s: Array
    miss_m: Array
    """What the tolerance bounds: the position error, or the largest ROE error."""
    separation_m: Array
    """The closest approach of any pair within each step."""
    closest: Approach | None
    farthest: Approach | None
    """The greatest distance of a deputy from the chief, if the problem limits it."""
    obstacles_rtn: Array
    obstacle_approaches: tuple[Approach, ...]
    disturbance_rtn_n: Array | None = None
    """(deputies, steps, 3): the thrust errors that acted beside the command."""

    @property
    def propellant_kg(self) -> Array:
        return np.asarray(self.mass_kg[:, 0] - self.mass_kg[:, -1])


@dataclass(frozen=True, eq=False, kw_only=True)
class PassiveSafety:
    """Closest approaches if one deputy's thrust fails for good at the start of one step."""

    drift_s: float
    separation_m: Array = field(repr=False)
    """From the chief and the other deputies, by failed deputy and step."""
    closest: Approach | None
    """The worst case. Its `first` is the deputy that failed."""
    failure_time_s: float | None
    obstacle_clearance_m: float | None
    """The least distance of a failed deputy outside an obstacle's sphere."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Flight:
    """A plan or controller as flown in the truth. With nothing flown, `track` is None."""

    problem: Reconfiguration = field(repr=False)
    method: str
    status: str
    message: str = ""
    slots: tuple[int | None, ...]
    track: Track | None = field(default=None, repr=False)
    passive_safety: PassiveSafety | None = None
    delta_v_lower_bound_m_s: float | None = None
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    counts: Mapping[str, int] = field(default_factory=dict)
    plan_s: float = 0.0
    verify_s: float = 0.0

    @property
    def delta_v_m_s(self) -> float | None:
        return float(self.track.delta_v_m_s.sum()) if self.track else None

    @property
    def propellant_kg(self) -> float | None:
        return float(self.track.propellant_kg.sum()) if self.track else None

    @property
    def min_separation_m(self) -> float | None:
        return self.track.closest.distance_m if self.track and self.track.closest else None

    @cached_property
    def ei_separation_m(self) -> float | None:
        """For a formation in ROE, the least radial-normal distance of any pair at the end."""
        if self.track is None:
            return None
        chief, states = self.track.chief_eci[-1], self.track.states_rtn[:, -1]
        return least_ei_separation_m(self.problem, chief, states)

    @property
    def miss_m(self) -> float | None:
        """The largest miss of any deputy that has a slot."""
        if self.track is None or np.isnan(self.track.miss_m).all():
            return None
        return float(np.nanmax(self.track.miss_m))

    def __str__(self) -> str:
        return describe_flight(self)
