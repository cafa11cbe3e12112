"""Everything that must be kept apart, as paths: deputies, chief, obstacles and failure cases."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.spacecraft import Fleet
from guidance.convex.transfer import Transfer
from guidance.planners.draft import Draft
from guidance.planners.passes import DEPUTY, FAILED, OBSTACLE

_DEFAULT_MARGIN = 0.01
_RANGE_MARGIN = 0.003


class Bodies:
    """Rows are the deputies, the chief, the obstacles, then each deputy failing at each step.

    A body's path depends on its owner's commands in the steps before its cutoff.
    """

    def __init__(self, transfer: Transfer) -> None:
        self.transfer = transfer
        rules, grid = transfer.clearance, transfer.response.grid
        count, steps = len(transfer.fleet), len(transfer.open_steps)
        self.chief = count
        radii = [rules.keep_out_m * rules.chief_is_obstacle]
        radii += [obstacle.radius_m for obstacle in rules.obstacles]
        failures = np.arange(transfer.arrival if rules.passive_safety_s else 0)
        failing = np.repeat(np.arange(count), len(failures))
        self.first_failure = count + len(radii)
        self.kinds = np.repeat([DEPUTY, OBSTACLE, FAILED], [count, len(radii), len(failing)])
        self.owners = np.concatenate([np.arange(count), np.full(len(radii), -1), failing])
        self.cutoffs = np.concatenate(
            [np.full(self.first_failure, steps), np.tile(failures, count)]
        )
        can_thrust = (transfer.fleet.max_thrust_n > 0) & (transfer.budgets_m_s > 0)
        first_open = np.append(transfer.open_steps, True).argmax()
        self._first_burns = np.append(np.where(can_thrust, first_open, steps), steps)[self.owners]
        self.radii_m = np.full(len(self.kinds), float(rules.keep_out_m))
        self.radii_m[count : self.first_failure] = radii

        horizon = min(int(np.searchsorted(grid.nodes_s, rules.horizon_s)), transfer.arrival_node)
        self.windows = np.tile([0, horizon], (len(self.kinds), 1))
        failed = self.cutoffs[self.first_failure :]
        drift_ends = np.searchsorted(
            grid.nodes_s, grid.edges_s[failed] + (rules.passive_safety_s or 0)
        )
        self.windows[self.first_failure :, 0] = grid.edge_nodes[failed]
        self.windows[self.first_failure :, 1] = np.minimum(drift_ends, len(grid.nodes_s) - 1)

        self.paths = np.zeros((len(self.kinds), len(grid.nodes_s), 6))
        for row, obstacle in enumerate(rules.obstacles, count + 1):
            self.paths[row] = obstacle.rtn
            if obstacle.motion == "coasting":
                fleet, idle = Fleet.of([obstacle.body]), np.zeros((1, steps, 3))
                start = np.array([obstacle.rtn])
                self.paths[row] = transfer.model.fly(transfer.response, fleet, start, idle)[0]

    def follow(self, draft: Draft, moved: Indices) -> None:
        """Bring the paths of the moved deputies, and of their failure cases, up to date."""
        self.paths[moved] = draft.paths[moved]
        failed = np.flatnonzero((self.kinds == FAILED) & np.isin(self.owners, moved))
        if len(failed):
            works = np.arange(draft.delta_v.shape[1]) < self.cutoffs[failed, None]
            delta_v = draft.delta_v[self.owners[failed]] * works[:, :, None]
            self.paths[failed] = self.transfer.fly(self.owners[failed], delta_v)

    def are_fated(self, pairs: Indices, intervals: Indices) -> Mask:
        """Return, for both bodies of each pair, whether no command can move it by then."""
        steps = self.transfer.response.grid.interval_steps[intervals, None] + 1
        return np.asarray(self._first_burns[pairs] >= np.minimum(self.cutoffs[pairs], steps))

    def pair_radii_m(self, pairs: Indices) -> Array:
        is_obstacle, radii = self.kinds[pairs[:, 0]] == OBSTACLE, self.radii_m[pairs]
        return np.asarray(np.where(is_obstacle, radii[:, 0], radii[:, 1]))

    def margin_m(self, radii_m: Array) -> Array:
        """Return how much farther than a limit the planner aims. A negative radius is a range."""
        given = self.transfer.clearance.margin_m
        if given is not None:
            return np.full_like(radii_m, given)
        return np.where(radii_m > 0, _DEFAULT_MARGIN, -_RANGE_MARGIN) * radii_m

    def relative(self, pairs: Indices, intervals: Indices, shares: Array) -> tuple[Array, Array]:
        """Return the first body's position and velocity from the second, within intervals."""
        first, second = pairs.T
        start = self.paths[first, intervals] - self.paths[second, intervals]
        end = self.paths[first, intervals + 1] - self.paths[second, intervals + 1]
        early, late = self._hermite(intervals, shares)
        position = ((early * start + late * end).reshape(-1, 2, 3)).sum(axis=1)
        return position, start[:, 3:] + shares[:, None] * (end - start)[:, 3:]

    def times_s(self, intervals: Indices, shares: Array) -> Array:
        nodes = self.transfer.response.grid.nodes_s
        return np.asarray(nodes[intervals] + shares * (nodes[intervals + 1] - nodes[intervals]))

    def gradients(self, pairs: Indices, intervals: Indices, shares: Array, normals: Array) -> Array:
        """Return how normal . relative position depends on each owner, (rows, 2, steps, 3)."""
        response = self.transfer.response
        early, late = self._hermite(intervals, shares)
        both = np.tile(normals, 2)
        late = ((late * both)[:, None] @ response.transition[intervals + 1])[:, 0]
        whole = ((early * both)[:, None] @ response.transition[intervals])[:, 0] + late
        inputs, step = response.inputs, response.grid.interval_steps[intervals]
        rows = (whole @ inputs.transpose(1, 0, 2).reshape(6, -1)).reshape(len(pairs), -1, 3)
        partial = whole[:, None] @ response.inputs_so_far[intervals]
        partial += late[:, None] @ response.interval_inputs[intervals]
        rows[np.arange(len(pairs)), step] = partial[:, 0]
        acts = (
            np.arange(len(inputs)) < np.minimum(self.cutoffs[pairs], step[:, None] + 1)[..., None]
        )
        return np.asarray(rows[:, None] * (acts * np.array([[1.0], [-1.0]]))[..., None])

    def _hermite(self, intervals: Indices, shares: Array) -> tuple[Array, Array]:
        """Return the weights of the two end states of an interval in the position within it."""
        nodes = self.transfer.response.grid.nodes_s
        span, rest = nodes[intervals + 1] - nodes[intervals], 1 - shares
        early = np.column_stack([rest**2 * (1 + 2 * shares), rest**2 * shares * span])
        late = np.column_stack([shares**2 * (1 + 2 * rest), -(shares**2) * rest * span])
        return np.repeat(early, 3, axis=1), np.repeat(late, 3, axis=1)
