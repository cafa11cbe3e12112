"""What a user's own constraints and costs are written in."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from dynamics.arrays import Array
from dynamics.errors import InputError
from dynamics.models.discretization import Response


@dataclass(frozen=True, eq=False)
class DeputyVariables:
    """One deputy's plan as affine CVXPY expressions, linearized about the last round."""

    _delta_v: Any
    _response: Response
    _steps: int
    _flown_delta_v: Array
    _flown_rtn: Array
    _mean_mass_kg: Array

    @property
    def delta_v_rtn_m_s(self) -> Any:
        """Each step's velocity change, (steps, 3)."""
        return self._delta_v[: self._steps]

    @cached_property
    def thrust_rtn_n(self) -> Any:
        """Each step's force, (steps, 3)."""
        per_second = (self._mean_mass_kg / self._response.grid.durations_s)[: self._steps]
        return sparse.diags_array(per_second) @ self.delta_v_rtn_m_s

    @cached_property
    def states_rtn(self) -> Any:
        """Position and velocity at each step edge, (steps + 1, 6)."""
        import cvxpy as cp

        steps, response = self._steps, self._response
        nodes = response.grid.edge_nodes[: steps + 1]
        # Velocities scaled to metres, or the running sum spans too many orders of magnitude.
        scale = np.abs(response.transition[nodes, :3]).max(axis=(0, 1))
        change = cp.vec(self.delta_v_rtn_m_s - self._flown_delta_v[:steps], order="C")
        pushes = sparse.block_diag(list(scale[:, None] * response.inputs[:steps])) @ change
        carried = cp.cumsum(cp.reshape(pushes, (steps, 6), order="C"), axis=0)
        spread = sparse.block_diag(list(response.transition[nodes[1:]] / scale))
        moved = cp.reshape(spread @ cp.vec(carried, order="C"), (steps, 6), order="C")
        return self._flown_rtn[nodes] + cp.vstack([np.zeros((1, 6)), moved])


Extension: TypeAlias = Callable[[Mapping[int, DeputyVariables]], Iterable[Any]]
"""Takes the deputies being solved, by number; gives CVXPY constraints and `cp.Minimize` terms."""


def constraints_and_cost(
    extend: Extension, deputies: Mapping[int, DeputyVariables]
) -> tuple[list[Any], Any]:
    import cvxpy as cp

    constraints, cost = [], 0
    for item in extend(deputies) or ():
        if not isinstance(item, cp.Constraint | cp.Minimize) or not item.is_dcp():
            remedy = "give only convex (DCP) CVXPY constraints and cp.Minimize(...) terms"
            raise InputError("extend", str(item), remedy)
        if isinstance(item, cp.Minimize):
            cost += item.expr
        else:
            constraints.append(item)
    return constraints, cost
