"""What the nonlinear models of motion about the Earth share: they hold at any range."""

import math
from functools import cached_property

import numpy as np

from dynamics.arrays import Array
from dynamics.constants import EARTH_RADIUS, J2
from dynamics.frames import state_rtn_to_eci
from dynamics.local_roe import orbit_difference_rtn
from dynamics.models import rocket
from dynamics.models.air import Air, believed_air
from dynamics.models.base import Model
from dynamics.models.discretization import Response
from dynamics.models.drag_input import air_pressure_pa, with_drag_column
from dynamics.models.variational import response_along
from dynamics.spacecraft import Fleet


class OrbitalModel(Model):
    holds_at_any_range = True

    def response_along(
        self, response: Response, chief_eci: Array, craft: Fleet, path_rtn: Array, delta_v: Array
    ) -> Response:
        air = self._believed_air
        own = response_along(response, self.environment, air, chief_eci, craft, path_rtn, delta_v)
        if response.air_impulses is None:
            return own
        grid = response.grid
        path = state_rtn_to_eci(chief_eci, path_rtn)
        pressure = air_pressure_pa(path, self._air_along(grid.nodes_s, chief_eci))
        masses = rocket.masses_kg(craft, delta_v[None])[0]
        pressure *= (masses[0] / np.interp(grid.nodes_s, grid.edges_s, masses))[:, None]
        frames = path if craft.own_frame[0] else chief_eci
        return with_drag_column(own, frames, pressure, response.air_impulses)

    def with_drag_input(self, response: Response) -> Response:
        chief = self.chief_eci(response.grid.nodes_s)
        air = self._air_along(response.grid.nodes_s, chief)
        return with_drag_column(response, chief, air_pressure_pa(chief, air))

    def difference(self, chief_eci: Array, from_rtn: Array, to_rtn: Array) -> Array:
        j2 = 0.0 if self.environment.gravity == "point-mass" else J2
        return orbit_difference_rtn(chief_eci, from_rtn, to_rtn, j2)

    def _air_along(self, times_s: Array, chief_eci: Array) -> Array:
        """Return the air that `fly` meets, as rows of `air_along`, or as one row for all times."""
        air = self._believed_air
        if air is None or not air.density_kg_m3:
            return np.array([[-np.inf, 0.0, 0.0]])
        radius = EARTH_RADIUS + air.reference_altitude_m
        return np.array([[math.log(air.density_kg_m3), radius, 1 / air.scale_height_m]])

    @cached_property
    def _believed_air(self) -> Air | None:
        return believed_air(self.environment, self.chief)
