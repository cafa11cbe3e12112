"""A plan that a controller is following, and where a measured deviation from it leads."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property

import numpy as np

from dynamics.arrays import Array
from dynamics.models import Model, rocket
from dynamics.orbits import Orbit
from dynamics.spacecraft import Fleet
from guidance.control.protocol import Measurement
from guidance.convex.transfer import Transfer
from guidance.obstacles import Obstacle
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Draft
from guidance.planners.passes import find_passes
from guidance.problem import Reconfiguration


def model_at(problem: Reconfiguration, model: type[Model], step: int, chief_eci: Array) -> Model:
    """Return a model about the measured chief, with its time zero at a step."""
    epoch = problem.environment.epoch + timedelta(seconds=float(problem.times_s[step]))
    environment = replace(problem.environment, epoch=epoch)
    chief = problem.chief if problem.in_deep_space else Orbit.from_eci(chief_eci)
    return model(chief, environment, problem.chief_body)


def fleet_at(problem: Reconfiguration, mass_kg: Array) -> Fleet:
    """Return the deputies at these masses, with the propellant that is left."""
    fleet = problem.fleet
    left_kg = np.maximum(fleet.propellant_kg - (fleet.mass_kg - mass_kg), 0)
    return replace(fleet, mass_kg=mass_kg, propellant_kg=left_kg)


def coasted(obstacles: Sequence[Obstacle], model: Model, seconds: float) -> tuple[Obstacle, ...]:
    """Return the obstacles where the model has them some time after its time zero."""
    moved = list(obstacles)
    rows = [row for row, each in enumerate(moved) if each.motion == "coasting"]
    if rows and seconds > 0:
        response = model.discretize(np.array([0, seconds]))
        fleet, start = Fleet.of([moved[row].body for row in rows]), [moved[row].rtn for row in rows]
        paths = model.fly(response, fleet, np.array(start), np.zeros((len(rows), 1, 3)))
        for row, path in zip(rows, paths, strict=True):
            moved[row] = replace(moved[row], rtn=path[-1].tolist())
    return tuple(moved)


def transfer_from(
    problem: Reconfiguration, model: type[Model], start: int, end: int, measured: Measurement
) -> Transfer:
    """Return the steps from `start` to `end`, with time zero at the measurement and no goals."""
    times = problem.times_s[start : end + 1]
    belief = model_at(problem, model, start, measured.chief_eci)
    transfer = Transfer.of(problem, belief, times - times[0])
    open_steps = transfer.open_steps.copy()
    open_steps[: end - start] = problem.may_thrust(times)
    fleet = fleet_at(problem, measured.mass_kg)
    return replace(transfer, open_steps=open_steps, fleet=fleet, initial_rtn=measured.states_rtn)


class Course:
    """A draft that was made at step `start`, addressed by the problem's own step numbers."""

    def __init__(self, start: int, draft: Draft) -> None:
        self.transfer = transfer = draft.transfer
        self.start, self.end = start, start + transfer.arrival
        self._delta_v, self._paths = draft.delta_v, draft.paths
        self._grid = grid = transfer.response.grid
        self._thrust_n = rocket.thrust_n(transfer.fleet, draft.delta_v, grid.durations_s)
        self._mass_kg = rocket.masses_kg(transfer.fleet, draft.delta_v)
        self._bodies = Bodies(transfer) if transfer.clearance.applies else None
        if self._bodies:
            self._bodies.paths[draft.everyone] = draft.paths

    @cached_property
    def final_chief_eci(self) -> Array:
        arrival_s = self._grid.edges_s[[self.transfer.arrival]]
        return np.asarray(self.transfer.model.chief_eci(arrival_s)[0])

    def thrust_n(self, step: int) -> Array:
        if self.start <= step < self.end:
            return self._thrust_n[:, step - self.start]
        return np.zeros_like(self._thrust_n[:, 0])

    def warm_start(self, step: int, steps: int) -> Array:
        """Return the velocity changes of some steps from `step` on, and zeros past the end."""
        delta_v = np.zeros((len(self._delta_v), steps, 3))
        rest = self._delta_v[:, step - self.start :][:, :steps]
        delta_v[:, : rest.shape[1]] = rest
        return delta_v

    def states_rtn(self, step: int) -> Array:
        return self._paths[:, self._node(step)]

    def mass_kg(self, step: int) -> Array:
        return self._mass_kg[:, step - self.start]

    def obstacles(self, step: int) -> tuple[Obstacle, ...]:
        """Return the obstacles where the model has them at a step, which may be past the end."""
        seconds = (step - self.start) * self._grid.durations_s[0]
        return coasted(self.transfer.clearance.obstacles, self.transfer.model, seconds)

    def carried(self, deviation: Array, step: int, until: int | None) -> Array:
        """Return a deviation at each node from `step` to `until`, or to the end of any drift."""
        transition, first = self.transfer.response.transition, self._node(step)
        last = len(transition) if until is None else self._node(until) + 1
        at_start = np.linalg.solve(transition[first], deviation.T)
        return np.asarray((transition[first:last] @ at_start).transpose(2, 0, 1))

    def comes_close(self, deviation: Array, step: int, until: int, margin_m: float | None) -> bool:
        """Return whether the deviation takes up half the margin of any limit before `until`."""
        bodies, rules = self._bodies, self.transfer.clearance
        if bodies is None:
            return False
        until, count = min(until, self.end), bodies.first_failure
        span = slice(self._node(step), self._node(until) + 1)
        paths = bodies.paths[:count, span].copy()
        paths[: len(deviation)] += self.carried(deviation, step, until)

        def limits(radii_m: Array) -> Array:
            return np.asarray(radii_m + (margin_m or bodies.margin_m(radii_m)) / 2)

        if rules.max_distance_m:
            farthest = np.linalg.norm(paths[: len(deviation), :, :3], axis=2).max()
            if farthest > -limits(np.array([-rules.max_distance_m]))[0]:
                return True
        radii = bodies.radii_m[:count]
        reaches = limits(radii) * (radii > 0)
        if rules.passive_safety_s:
            # A failed deputy carries its deviation for the whole drift.
            drifted = np.linalg.norm(self.carried(deviation, step, None)[..., :3], axis=2)
            if drifted.max() > (reaches - radii).max() / 2:
                return True
        windows = np.tile([0, paths.shape[1] - 1], (count, 1))
        kinds, owners = bodies.kinds[:count], bodies.owners[:count]
        found = find_passes(self._grid.nodes_s[span], paths, kinds, owners, windows, reaches)
        # A pair that is close now, but parting, needs no new plan.
        return bool((found[:, 2] + found[:, 3] > 1e-6).any())

    def _node(self, step: int) -> int:
        return int(self._grid.edge_nodes[step - self.start])
