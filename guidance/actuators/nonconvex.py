"""Actuators whose commands are not a convex set. SCP solves without them first."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from guidance.scp.actuator import Actuator
from guidance.scp.engine import ScpResult
from guidance.scp.round_off import without_round_off


class NonconvexActuator(Actuator, ABC):
    can_be_rounded: ClassVar[bool] = True
    """Whether a controller may fly the plan without it, and leave the rest to later plans."""

    @abstractmethod
    def realize(self, relaxed: ScpResult) -> tuple[ScpResult, str]:
        """Return a plan that this actuator can fly; or the last try, and what to change."""


def realize(relaxed: ScpResult) -> tuple[ScpResult, str]:
    """Return the plan as every actuator can fly it; or the last try, and what went wrong."""
    result, fault = without_round_off(relaxed), ""
    for actuator in relaxed.problem.actuators:
        if isinstance(actuator, NonconvexActuator) and not fault:
            result, fault = actuator.realize(result)
    return result, fault


def can_be_rounded(actuators: Iterable[Actuator]) -> bool:
    return all(each.can_be_rounded for each in actuators if isinstance(each, NonconvexActuator))
