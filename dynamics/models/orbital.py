"""What the nonlinear models of motion about the Earth share: they hold at any range."""

from functools import cached_property

from dynamics.arrays import Array
from dynamics.constants import J2
from dynamics.local_roe import orbit_difference_rtn
from dynamics.models.air import Air, believed_air
from dynamics.models.base import Model
from dynamics.models.discretization import Response
from dynamics.models.variational import response_along
from dynamics.spacecraft import Fleet


class OrbitalModel(Model):
    holds_at_any_range = True

    def response_along(
        self, response: Response, chief_eci: Array, craft: Fleet, path_rtn: Array, delta_v: Array
    ) -> Response:
        air = self._believed_air
        return response_along(response, self.environment, air, chief_eci, craft, path_rtn, delta_v)

    def difference(self, chief_eci: Array, from_rtn: Array, to_rtn: Array) -> Array:
        j2 = 0.0 if self.environment.gravity == "point-mass" else J2
        return orbit_difference_rtn(chief_eci, from_rtn, to_rtn, j2)

    @cached_property
    def _believed_air(self) -> Air | None:
        return believed_air(self.environment, self.chief)
