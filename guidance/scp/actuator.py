"""What an actuator is: a limit on the commands, as the planner and the truth each meet it."""

from typing import ClassVar

from dynamics.arrays import Array, Indices
from dynamics.spacecraft import Fleet
from guidance.scp.subproblem import Subproblem
from guidance.scp.transfer import Transfer


class Actuator:
    """One part of the propulsion. Each method does nothing until it is overridden.

    Parts act in the order of their list. `rows` are deputies' numbers, and commands are velocity
    changes shaped (rows, steps, 3), in m/s.
    """

    allows_correction: ClassVar[bool] = True
    """False if a differential correction could break the rows that `constrain` adds."""

    def bound(self, transfer: Transfer, rows: Indices, mass_kg: Array, bounds_m_s: Array) -> Array:
        """Return the bounds on each step's command, tightened. All three are (rows, steps)."""
        return bounds_m_s

    def constrain(self, program: Subproblem) -> None:
        """Add rows for what a bound on each step cannot say."""

    def project(self, transfer: Transfer, rows: Indices, delta_v: Array) -> Array:
        """Return commands that keep those rows exactly, whatever the solver's tolerance left."""
        return delta_v

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        """Return the forces (deputies, 3) that the truth gets between the two times of a step."""
        return thrust_n
