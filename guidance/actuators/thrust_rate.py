"""A limit on how fast the thrust changes."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array
from dynamics.models import rocket
from guidance.scp.actuator import Actuator
from guidance.scp.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class ThrustRate(Actuator):
    """`max_thrust_step_n`: the most that each axis's force changes in `step_s`.

    `last_thrust_n` (deputies, 3) is the force just before the transfer starts.
    """

    max_thrust_step_n: float
    step_s: float
    last_thrust_n: Array

    allows_correction = False

    def constrain(self, program: Subproblem) -> None:
        """Between longer steps, the mean forces differ by at most a ramp from middle to middle."""
        transfer, build, deputies = program.transfer, program.assembly, program.deputies
        steps, durations = transfer.arrival, transfer.grid.durations_s
        lengths = np.where(transfer.open_steps, durations / self.step_s, 1)[:steps]
        room_n = self.max_thrust_step_n * (lengths + np.append(1, lengths[:-1])) / 2
        masses = rocket.mean_masses_kg(program.fleet, program.reference.delta_v[deputies])
        newtons = masses / durations
        now = program.enabled[:, :steps, :3]
        before = np.concatenate([np.zeros_like(now[:, :1]), now[:, :-1]], axis=1)
        can_bind = room_n < 2 * program.fleet.max_thrust_n[:, None]
        member, step, axis = np.nonzero((now | before) & can_bind[:, :, None])
        last_n = self.last_thrust_n[deputies[member], axis] * (step == 0)
        for sign in (1.0, -1.0):
            limits = (room_n[step] + sign * last_n) / newtons[member, step]
            rows = build.at_most(program.programs[member], limits)
            for back, used in ((0, now), (1, before)):
                values = sign * (-1) ** back * newtons[member, step - back] / newtons[member, step]
                columns = program.commands[member, step - back, axis]
                build.put(rows, columns, values * used[member, step, axis])
