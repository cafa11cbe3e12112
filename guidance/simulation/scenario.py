"""A problem together with how to solve and fly it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dynamics.errors import check_choice
from guidance.control import CONTROLLERS, make_controller
from guidance.planners import PLANNERS, plan
from guidance.problem import Reconfiguration
from guidance.results import Flight
from guidance.simulation.loop import simulate, verify
from guidance.simulation.noise import Noise


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file holds. `options` are the method's own."""

    problem: Reconfiguration
    method: str = "centralized"
    _: KW_ONLY
    model: str | None = None
    solver: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    noise: Noise = field(default_factory=Noise)

    def __post_init__(self) -> None:
        check_choice("method", self.method, [*PLANNERS, *CONTROLLERS])

    def run(self) -> Flight:
        """Plan and verify, or fly the controller."""
        choices = {"model": self.model, "solver": self.solver, **self.options}
        if self.method in PLANNERS:
            return verify(plan(self.problem, self.method, **choices), noise=self.noise)
        controller = make_controller(self.problem, self.method, **choices)
        return simulate(self.problem, controller, noise=self.noise)
