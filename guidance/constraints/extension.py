"""A user's own constraints and costs, written in CVXPY: the `extend` option of the planners."""

import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
import scipy

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError
from dynamics.models import rocket
from dynamics.models.rocket import exprel
from guidance.records.figures import Margin
from guidance.records.trajectory import FlownPath
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows
from guidance.scp.subproblem import Subproblem


@dataclass(frozen=True, eq=False)
class DeputyVariables:
    """One deputy's plan as affine CVXPY expressions."""

    delta_v_rtn_m_s: Any
    """Each step's velocity change, (steps, 3)."""
    _newtons: Array
    _states: Callable[[], Any]

    @cached_property
    def thrust_rtn_n(self) -> Any:
        """Each step's force, (steps, 3)."""
        return scipy.sparse.diags_array(self._newtons) @ self.delta_v_rtn_m_s

    @cached_property
    def states_rtn(self) -> Any:
        """Position and velocity at each step edge, (steps + 1, 6)."""
        return self._states()


Extend: TypeAlias = Callable[[Mapping[int, DeputyVariables]], Iterable[Any]]
"""Takes the deputies being solved, by number; gives CVXPY constraints and `cp.Minimize` terms."""


@dataclass(frozen=True, eq=False)
class Extension(Constraint):
    """What `extend` yields. It holds at the step edges only.

    A plan lies exactly on it, so a flight may be `allowance_m` from one that keeps it. `jointly`
    says whether `extend` gets all deputies at once, or one at a time.
    """

    extend: Extend
    jointly: bool
    allowance_m: float

    @property
    def type(self) -> str:
        return "extend"

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        return _ExtensionRows(stale=previous is None, allows_correction=False, extend=self.extend)

    def margin(self, flown: FlownPath) -> Margin | None:
        """The allowance, less the least change of the flown states and burns that would do."""
        if not flown.is_whole:
            return None
        rows = np.arange(len(flown.scene.names))
        names = flown.scene.names
        groups = [rows] if self.jointly else rows[:, None]
        distance_m, row, edge = max(_distance(self.extend, flown, group) for group in groups)
        time_s = float(flown.track.times_s[edge])
        fault = f"{names[row]} is {distance_m:.4g} m from keeping extend at {time_s:.0f} s"
        room_m = self.allowance_m - distance_m
        summary = "extend", f"{room_m:.3g} m to spare, judged at the step edges only"
        return Margin(room_m, "m", time_s, (names[row],), summary=summary, fault=fault)


@dataclass(frozen=True, eq=False, kw_only=True)
class _ExtensionRows(Rows):
    extend: Extend

    def add_to(self, program: Subproblem) -> None:
        program.additions.append(partial(self._added, program))

    def _added(self, program: Subproblem, members: Indices, x: Any) -> tuple[list[Any], Any]:
        reference, steps = program.reference, program.transfer.arrival
        masses = rocket.mean_masses_kg(program.fleet, reference.delta_v[program.deputies])
        newtons = (masses / program.transfer.grid.durations_s)[:, :steps]
        deputies = {}
        for member, row in zip(members, program.deputies[members].tolist(), strict=True):
            delta_v = program.expression(member, x)[:steps]
            states = partial(_linear_states, reference, row, delta_v)
            deputies[row] = DeputyVariables(delta_v[:, :3], newtons[member], states)
        return _constraints_and_cost(self.extend, deputies)


def _linear_states(reference: Iterate, row: int, delta_v: Any) -> Any:
    """Return the states at the edges, linearized about the reference."""
    import cvxpy as cp

    response = reference.linearization.responses[reference.linearization.kinds[row]]
    steps = reference.transfer.arrival
    nodes = response.grid.edge_nodes[: steps + 1]
    # Velocities scaled to metres, or the running sum spans too many orders of magnitude.
    scale = np.abs(response.transition[nodes, :3]).max(axis=(0, 1))
    change = cp.vec(delta_v - reference.delta_v[row, :steps], order="C")
    pushes = scipy.sparse.block_diag(list(scale[:, None] * response.inputs[:steps])) @ change
    carried = cp.cumsum(cp.reshape(pushes, (steps, 6), order="C"), axis=0)
    spread = scipy.sparse.block_diag(list(response.transition[nodes[1:]] / scale))
    moved = cp.reshape(spread @ cp.vec(carried, order="C"), (steps, 6), order="C")
    return reference.paths[row, nodes] + cp.vstack([np.zeros((1, 6)), moved])


def _distance(extend: Extend, flown: FlownPath, rows: Indices) -> tuple[float, int, int]:
    """Return how far these deputies' flight is from any that keeps `extend`, whose, and when.

    That is the least of the largest change of any component, with a velocity counted in metres
    over the time scale. Being geometric, it does not depend on how the user scaled a constraint.
    """
    import cvxpy as cp

    track, scene = flown.track, flown.scene
    tau = scene.duration_s / max(1.0, scene.duration_s * scene.chief.mean_motion_rad_s)
    early, late = track.mass_kg[:, :-1], track.mass_kg[:, 1:]
    # The logarithmic mean mass, as in `rocket.mean_masses_kg`.
    newtons = late * exprel(np.log(early / late)) / np.diff(track.times_s)
    changes = {row: cp.Variable((len(track.times_s), 9)) for row in rows.tolist()}
    to_state = np.diag(np.repeat([1, 1 / tau], 3))
    deputies = {
        row: DeputyVariables(
            track.thrust_rtn_n[row] / newtons[row, :, None] + change[:-1, 6:] / tau,
            newtons[row],
            partial(operator.add, change[:, :6] @ to_state, track.states_rtn[row]),
        )
        for row, change in changes.items()
    }
    constraints = _constraints_and_cost(extend, deputies)[0]
    stacked = cp.vstack(list(changes.values()))
    if not constraints:
        return 0.0, int(rows[0]), 0
    # The small second term leaves alone what need not change, so the largest change is at fault.
    cost = cp.max(cp.abs(stacked)) + 1e-2 * cp.sum(cp.abs(stacked)) / stacked.size
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
    if stacked.value is None:
        return np.inf, int(rows[0]), 0
    sizes = np.abs(stacked.value).max(axis=1)
    which, edge = divmod(int(sizes.argmax()), len(track.times_s))
    return float(sizes.max()), int(rows[which]), edge


def _constraints_and_cost(
    extend: Extend, deputies: Mapping[int, DeputyVariables]
) -> tuple[list[Any], Any]:
    import cvxpy as cp

    constraints = []
    cost = 0
    for item in extend(deputies) or ():
        if not isinstance(item, cp.Constraint | cp.Minimize) or not item.is_dcp():
            remedy = "give only convex (DCP) CVXPY constraints and cp.Minimize(...) terms"
            raise InputError("extend", str(item), remedy)
        if isinstance(item, cp.Minimize):
            cost += item.expr
        else:
            constraints.append(item)
    return constraints, cost
