"""The default planning model: nonlinear, with J2, drag and falling mass."""

from functools import cached_property

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.constants import EARTH_RADIUS, J2
from dynamics.frames import rtn_axes
from dynamics.models import rocket
from dynamics.models.base import Model
from dynamics.models.discretization import Response
from dynamics.models.j2_kernel import Physics, integrate
from dynamics.spacecraft import Fleet

_STEP_RAD = 0.015


class NonlinearJ2(Model):
    """Follows the environment: no J2 under point-mass gravity, and drag if there is air."""

    def transition(self, times_s: Array) -> Array:
        return self._coast(times_s, np.eye(6))[1].transpose(1, 2, 0)

    def chief_eci(self, times_s: Array) -> Array:
        chief = self._coast(times_s, np.empty((0, 6)))[0]
        radius, climb, momentum = chief[:, :1], chief[:, 1:2], chief[:, 2:3]
        radial, along = chief[:, 3:6], chief[:, 6:9]
        return np.hstack([radius * radial, climb * radial + momentum / radius * along])

    def fly(self, response: Response, fleet: Fleet, initial_rtn: Array, delta_v: Array) -> Array:
        grid = response.grid
        impulsive = grid.durations_s == 0
        thrust = rocket.thrust_n(fleet, delta_v, grid.durations_s)
        commands = np.empty((len(grid.durations_s), len(fleet), 6))
        commands[..., :3] = np.where(impulsive[:, None], delta_v, thrust).swapaxes(0, 1)
        commands[..., 3] = rocket.masses_kg(fleet, delta_v)[:, :-1].T
        commands[..., 4] = fleet.effort(thrust).T / fleet.exhaust_m_s
        commands[..., 5] = fleet.drag_m2
        return self._integrate(initial_rtn, grid.nodes_s, grid.edge_nodes, commands, False)[1]

    def _coast(self, times_s: Array, initial_rtn: Array) -> tuple[Array, Array]:
        """Return the chief, and deputies under the linearized motion, at the given times."""
        nodes = np.concatenate([[0.0], times_s])
        idle = np.zeros((1, len(initial_rtn), 6))
        chief, paths = self._integrate(initial_rtn, nodes, np.array([0, len(times_s)]), idle, True)
        return chief[1:], paths[:, 1:]

    def _integrate(
        self, initial_rtn: Array, nodes: Array, edge_nodes: Indices, commands: Array, linear: bool
    ) -> tuple[Array, Array]:
        chief = self._chief_start
        deputies = np.array(initial_rtn, dtype=float)
        yaw = chief[2] / chief[0] ** 2
        deputies[:, 3] -= yaw * deputies[:, 1]
        deputies[:, 4] += yaw * deputies[:, 0]
        start = np.concatenate([chief, deputies.ravel()])
        return integrate(start, nodes, edge_nodes, commands, self._physics, linear)

    @cached_property
    def _chief_start(self) -> Array:
        state = self.chief.eci
        axes, rate = rtn_axes(state)
        radius = axes[0] @ state[:3]
        return np.concatenate([[radius, axes[0] @ state[3:], rate * radius**2], axes.ravel()])

    @cached_property
    def _physics(self) -> Physics:
        air, craft = self.environment, self.chief_spacecraft
        return Physics(
            j2=0.0 if air.gravity == "point-mass" else J2,
            density=float(air.density_kg_m3 or 0),
            reference_radius=EARTH_RADIUS + (air.reference_altitude_m or 0),
            scale_height=float(air.scale_height_m or 1),
            chief_drag=craft.drag_area_m2 * craft.drag_coefficient / craft.mass_kg
            if craft
            else 0.0,
            max_step=_STEP_RAD / self.chief.perigee_rate_rad_s,
        )
