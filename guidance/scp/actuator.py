"""What an actuator is: a limit on the commands, as the planner and the truth each meet it."""

from dataclasses import dataclass
from typing import ClassVar

from dynamics.arrays import Array, Indices, Mask
from dynamics.models import Model
from dynamics.models.discretization import Response
from dynamics.spacecraft import Fleet
from guidance.records.commands import BurnHistory, Commands
from guidance.scp.subproblem import Subproblem
from guidance.scp.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Situation:
    """The formation at the start of a step."""

    chief_eci: Array
    states_rtn: Array
    mass_kg: Array
    last_burns: Array
    """(deputies, 4): the direction of each one's last force, or zeros, and its middle time."""
    history: BurnHistory


class Actuator:
    """One part of the propulsion. Each method does nothing until it is overridden.

    Parts act in the order of their list. `rows` are deputies' numbers, and commands are velocity
    changes shaped (rows, steps, 3), in m/s. A part may add inputs, which follow those three.
    """

    allows_correction: ClassVar[bool] = True
    """False if a differential correction could break the rows that `constrain` adds."""

    @property
    def key(self) -> str:
        """The keyword that asks for it, if only the methods that use SCP can plan with it."""
        return ""

    def input_matrix(self, model: Model, response: Response) -> Response:
        """Return the response with a column for each input that this part adds."""
        return response

    def guess(self, transfer: Transfer, delta_v: Array) -> Array:
        """Return the commands of everyone to linearize about first, given those so far."""
        return delta_v

    def bound(self, transfer: Transfer, rows: Indices, mass_kg: Array, bounds_m_s: Array) -> Array:
        """Return the bounds on each step's command, tightened. All three are (rows, steps)."""
        return bounds_m_s

    def closed_steps(self, transfer: Transfer, rows: Indices, paths: Array) -> Mask | None:
        """Return where there can be no thrust (rows, steps), if that depends on the RTN paths."""
        return None

    def constrain(self, program: Subproblem) -> None:
        """Add rows for what a bound on each step cannot say."""

    def project(self, transfer: Transfer, rows: Indices, delta_v: Array) -> Array:
        """Return commands that keep those rows exactly, whatever the solver's tolerance left."""
        return delta_v

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        """Return the forces (deputies, 3) that the truth gets between the two times of a step."""
        return thrust_n

    def permit(self, fleet: Fleet, commands: Commands, now: Situation) -> Commands:
        """Return a step's commands, cut to the limits that depend on the flight so far."""
        return commands
