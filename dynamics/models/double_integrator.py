"""Motion in deep space, where thrust is the only force (Azkarate, equation 3.43)."""

import numpy as np

from dynamics.arrays import Array
from dynamics.models.base import Model
from dynamics.models.discretization import Response
from dynamics.spacecraft import Fleet


class DoubleIntegrator(Model):
    """Free motion along fixed axes, with falling mass."""

    def transition(self, times_s: Array) -> Array:
        return np.asarray(np.eye(6) + np.multiply.outer(times_s, np.eye(6, k=3)))

    def fly(self, response: Response, fleet: Fleet, initial_rtn: Array, delta_v: Array) -> Array:
        states = response.states(initial_rtn, delta_v)
        grid = response.grid
        # As the mass falls, a constant force gives its velocity change late in the step. By the
        # rocket equation the share lost is 1/2 - 1/r + 1/(exp(r) - 1), here as its series.
        ratio = fleet.effort(delta_v) / fleet.exhaust_m_s[:, None]
        lag_m = delta_v * ((ratio / 12 - ratio**3 / 720) * grid.durations_s)[..., None]
        # The frame does not turn, so the grid's nodes are its edges.
        states[:, 1:, :3] -= np.cumsum(lag_m, axis=1)
        return states
