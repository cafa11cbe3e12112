"""A problem as it is stated, and the parts that its keywords stand for."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Mask
from dynamics.environment import Environment
from dynamics.errors import InputError
from dynamics.formations.base import Formation, RtnStates
from dynamics.mean_elements import MeanElements
from dynamics.orbits import DeepSpace, Orbit
from dynamics.spacecraft import Fleet, Spacecraft
from guidance.actuators.burn_count import BurnCount
from guidance.actuators.coast_windows import CoastWindows
from guidance.actuators.drag_area import DragArea
from guidance.actuators.eclipse import Eclipse
from guidance.actuators.minimum_thrust import MinimumThrust
from guidance.actuators.on_off import OnOff
from guidance.actuators.slew import Slew
from guidance.actuators.tank import Tank
from guidance.actuators.thrusters import Thrusters
from guidance.constraints.arrival import Arrival, ArrivalVelocity
from guidance.constraints.keep_out import KeepOut
from guidance.constraints.max_burns import MaxBurns
from guidance.constraints.max_range import MaxRange
from guidance.constraints.obstacles import Obstacles
from guidance.constraints.passive_safety import SafeDrift
from guidance.obstacles import Obstacle
from guidance.scene import Scene
from guidance.scp.actuator import Actuator
from guidance.scp.constraint import Constraint
from guidance.uncertainty.dispersion import Dispersion
from guidance.uncertainty.noise import Noise

_NOT_GIVEN = Environment()
# Free motion within the tolerance of a slot is a few times slower than this.
_SPEED_PER_TOLERANCE = 10.0
_LOW_ORBIT_RADIAN_S = 1000.0
# A controller that holds millimetres still chatters by a part of this.
_AT_REST_M_S = 1e-3


@dataclass(frozen=True, eq=False)
class Statement:
    """The fields of a `Reconfiguration`, which describes and checks them."""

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
    velocity_tolerance_m_s: float | None = None
    max_burns_per_day: int | None = None
    coast_windows_s: Sequence[Sequence[float]] = ()
    max_distance_m: float | None = None
    passive_safety_s: float | None = None
    obstacles: Sequence[Obstacle] = ()
    constraints: Sequence[Constraint] = ()
    environment: Environment = _NOT_GIVEN
    chief_spacecraft: Spacecraft | None = None
    virtual_chief: bool = False
    risk: float | None = None
    dispersion: Dispersion | None = None
    noise: Noise | None = None

    def __post_init__(self) -> None:
        # Copies, so that a caller's later edits cannot change the problem.
        if isinstance(given := cast(object, self.chief), MeanElements):
            object.__setattr__(self, "chief", given.to_osculating())
        object.__setattr__(self, "initial", _formation("initial", self.initial))
        if self.target is not None:
            object.__setattr__(self, "target", _formation("target", self.target))
        for name in ("spacecraft", "obstacles", "constraints"):
            if isinstance(getattr(self, name), list):
                object.__setattr__(self, name, tuple(getattr(self, name)))
        if self.in_deep_space and self.environment is _NOT_GIVEN:
            object.__setattr__(self, "environment", Environment(gravity="none"))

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

    @cached_property
    def commands_areas(self) -> bool:
        return any(each.max_drag_area_m2 is not None for each in self.deputies)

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
        return self._windows.open_steps(np.asarray(edges_s))

    @property
    def open_spans_s(self) -> Array:
        """The start and end of each stretch between the coast windows, (spans, 2)."""
        return self._windows.open_spans_s()

    @property
    def arrival_speed_m_s(self) -> float:
        """`velocity_tolerance_m_s`, or its default."""
        shortest_s = 0 if self.in_deep_space else _LOW_ORBIT_RADIAN_S
        rate = max(self.chief.perigee_rate_rad_s, 1 / max(self.duration_s, shortest_s))
        default = max(_SPEED_PER_TOLERANCE * self.tolerance_m * rate, _AT_REST_M_S)
        return self.velocity_tolerance_m_s or default

    @cached_property
    def scene(self) -> Scene:
        return Scene(
            names=self.names,
            chief=self.chief,
            virtual_chief=self.virtual_chief,
            environment=self.environment,
            duration_s=self.duration_s,
        )

    @cached_property
    def path_constraints(self) -> tuple[Constraint, ...]:
        """The constraints that the keywords stand for, then those given as `constraints`."""
        pairs = zip(self.obstacles, self.obstacle_names, strict=True)
        obstacles = tuple(replace(each, name=name) for each, name in pairs)
        built: list[Constraint] = [KeepOut(self.keep_out_m)] if self.keep_out_m else []
        built += [Obstacles(obstacles)] if obstacles else []
        built += [MaxRange(self.max_distance_m)] if self.max_distance_m else []
        if self.passive_safety_s:
            built.append(SafeDrift(self.passive_safety_s, self.keep_out_m, obstacles))
        built += [each for each in self.actuators if isinstance(each, Constraint)]
        built += [part for each in self.constraints for part in each.parts()]
        if drift_s := self.passive_safety_s:
            built += [part for each in self.constraints for part in each.after_failure(drift_s)]
        return tuple(built)

    @property
    def terminal_constraints(self) -> tuple[Constraint, ...]:
        """What is judged once the flight is over."""
        counted = (MaxBurns(self.max_burns_per_day),) if self.max_burns_per_day else ()
        return Arrival(self.tolerance_m), ArrivalVelocity(self.arrival_speed_m_s), *counted

    @cached_property
    def actuators(self) -> tuple[Actuator, ...]:
        """The parts of the propulsion that the keywords stand for, in the order that they act."""
        built: list[Actuator] = [self._windows] if len(self.coast_windows_s) else []
        built.append(Thrusters())
        built += [Tank()] if np.isfinite(self.fleet.propellant_kg).any() else []
        built += [MinimumThrust()] if self.fleet.min_thrust_n.any() else []
        if not self.fleet.thrust_in_eclipse.all():
            built.append(Eclipse(self.environment))
        if np.isfinite(self.fleet.max_slew_rad_s).any():
            built.append(Slew(self.fleet.max_slew_rad_s))
        if self.commands_areas:
            built.append(DragArea())
        if (on_off := np.array([each.on_off for each in self.deputies])).any():
            least_s = np.array([each.min_burn_s for each in self.deputies], dtype=float)
            built.append(OnOff(on_off, least_s, self.open_spans_s))
        built += [BurnCount(self.max_burns_per_day)] if self.max_burns_per_day else []
        return tuple(built)

    @cached_property
    def _windows(self) -> CoastWindows:
        windows = np.array(self.coast_windows_s, dtype=float).reshape(-1, 2)
        return CoastWindows(windows, self.duration_s)


def _formation(name: str, states: Formation | ArrayLike) -> Formation:
    if isinstance(states, Formation):
        return states
    try:
        return RtnStates(states)
    except InputError as error:
        raise InputError(error.field.replace("rtn", name), error.value, error.remedy) from None
