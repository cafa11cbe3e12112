"""One thruster that is fixed to the body, which can turn only so fast."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.spacecraft import Fleet
from guidance.actuators.pointing import angles_rad, pointing, unit
from guidance.actuators.slew_rows import SlewRows, directions_of
from guidance.commands import Commands
from guidance.records import Margin
from guidance.scp.actuator import Actuator, Situation
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.transfer import Transfer
from guidance.trajectory import Trajectory

# A thruster that cannot come this near the direction asked for waits, while the body turns.
_USEFUL_RAD = math.radians(45)
_ROUNDING_RAD = 1e-8


@dataclass(frozen=True, eq=False)
class Slew(Actuator, Constraint):
    """`max_slew_deg_s`: angle(u[j], u[k]) <= rate (t[k] - t[j]), for successive commands that are
    not zero, with t the middles of their steps.

    That is not convex, so it is a constraint as well: the relaxation leaves it out, and `SlewRows`
    stands in for it about each reference.

    In flight, a force that turns too fast is given along the nearest direction in reach, or dropped
    if that is over 45 degrees off.
    """

    rates_rad_s: Array

    @property
    def key(self) -> str:
        return "max_slew_deg_s"

    def linearize(self, reference: Iterate, previous: SlewRows | None) -> SlewRows:
        return SlewRows.about(reference, previous)

    def project(self, transfer: Transfer, rows: Indices, delta_v: Array) -> Array:
        """Turn the smaller burns as far as the larger ones require."""
        delta_v = delta_v.copy()
        for place in np.flatnonzero(np.isfinite(self.rates_rad_s[rows])).tolist():
            row = int(rows[place])
            thrust = delta_v[place, :, :3]
            directions = directions_of(transfer, row, thrust)[1:]
            thrust[:] = directions * np.maximum((thrust * directions).sum(axis=1), 0)[:, None]
        return delta_v

    def permit(self, fleet: Fleet, commands: Commands, now: Situation) -> Commands:
        """Turn each force to the nearest direction that the body can reach, at the same size."""
        thrust, times = commands.thrust_rtn_n.copy(), commands.times_s
        for row in np.flatnonzero(np.isfinite(self.rates_rad_s) & thrust.any(axis=(1, 2))):
            last = now.last_burns[row]
            for k in np.flatnonzero(thrust[row].any(axis=1)):
                wanted, middle_s = unit(thrust[row, k]), (times[k] + times[k + 1]) / 2
                clock = self.rates_rad_s[row] * np.array([last[3], middle_s])
                if angles_rad(last[:3], wanted) > clock[1] - clock[0]:
                    both = np.array([last[:3], wanted])
                    given = pointing(both, np.arange(2), clock, fleet.axes[row])[1]
                    is_useful = given @ wanted > math.cos(_USEFUL_RAD)
                    thrust[row, k] = given * np.linalg.norm(thrust[row, k]) * is_useful
                if thrust[row, k].any():
                    last = np.append(unit(thrust[row, k]), middle_s)
        return replace(commands, thrust_rtn_n=fleet.saturate(thrust))

    def margin(self, flown: Trajectory) -> Margin | None:
        times, found = flown.track.times_s, []
        for row in np.flatnonzero(np.isfinite(self.rates_rad_s)).tolist():
            fires = flown.track.thrust_rtn_n[row].any(axis=1)
            forces, middles = (
                flown.track.thrust_rtn_n[row, fires],
                (times[1:] + times[:-1])[fires] / 2,
            )
            if len(forces) > 1:
                turns = np.maximum(angles_rad(forces[:-1], forces[1:]) - _ROUNDING_RAD, 0)
                rooms = np.degrees(self.rates_rad_s[row] - turns / np.diff(middles))
                when_s, who = float(middles[rooms.argmin() + 1]), (flown.scene.names[row],)
                found.append(Margin(float(rooms.min()), "deg/s", when_s, who))
        return min(found, key=lambda each: each.margin, default=None)
