"""How planning or a flight ended."""

from enum import StrEnum


class Status(StrEnum):
    """Each member equals its string, so `flight.status == "ok"` works too."""

    OK = "ok"
    """Every constraint holds, and every deputy with a slot arrives."""
    INFEASIBLE = "infeasible"
    """No plan meets the constraints."""
    NOT_CONVERGED = "not-converged"
    """The planner found no plan, though one may exist."""
    SOLVER_ERROR = "solver-error"
    """The solver failed, or its answer did not pass the checks."""
    UNSAFE = "unsafe"
    """A constraint on the path was broken."""
    MISSED = "missed"
    """A deputy was not where it had to be, or not at its speed."""
    RE_ENTRY = "re-entry"
    """A spacecraft came down."""
    EMPTY_TANK = "empty-tank"
    """A deputy ran out of propellant."""

    def __repr__(self) -> str:
        return repr(self.value)
