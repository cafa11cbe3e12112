"""LQR on the relative states of a formation (Azkarate, sections 3.4, 3.7.1 and chapter 4)."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dynamics.arrays import Array, Mask
from dynamics.errors import InputError, check_count, check_flag, check_number
from guidance.control.propulsion import Propulsion
from guidance.control.protocol import ControlRecord, Measurement
from guidance.control.stepping import as_arrays, shaped, step_at
from guidance.coupled.gains import Bryson, apply, design
from guidance.coupled.measurements import Links, Pairs
from guidance.coupled.references import RelativeStates, Trajectory, check_problem, followed_rtn
from guidance.problem import Reconfiguration
from guidance.problem.methods import slots_in_order

MAX_DEPUTIES = 500
_INTEGRAL_TIMES = 3.0  # the default integral acts this many times slower than the loop
_EMPTY = 1e-9  # the share of the mass that a tank holds when it counts as empty


class Lqr:
    """Follows `reference`, or else holds the target, at the problem's steps. It knows no keep-out.

    With e a deputy's position error from the centroid and f its force, each step costs the sum of

        |e|^2 / P^2 + |e'|^2 / V^2 + |integral of e|^2 / (P T)^2 + rho |f|^2 / max_thrust_n^2.

    The loop time is tau = sqrt(P sqrt(rho) / a) at the median full acceleration a, or one step.

    The centroid's own error is added with its weight. At the thrust limit, coupled control scales
    all forces together, so that saturation does not move the centroid; the integral may then only
    reduce the command. In a coast window the integral stands still.

    Any pairs that connect all deputies give the same commands, and redundant ones are fitted by
    least squares. A switch does not disturb the integral. With a `centroid_weight` above 0, each
    deputy's own position is used instead of the pairs.

    A deputy has failed if its `max_thrust_n` is 0, its tank is empty, its time in `failures_s` has
    come, or `fail` was called. The gains are then made again. The vector between two failed
    deputies cannot be controlled. To fly a failure that the controller does not know of, give
    `simulate` a problem with that thrust limit at 0.

    Args:
        position_error_m: P. By default `tolerance_m`, or the starting error if that is larger.
        velocity_error_m_s: V; by default P / tau.
        integral_time_s: T; by default 3 tau. Infinity turns the integral off.
        effort_weight: rho.
        centroid_weight: 0 is coupled control, in which the centroid drifts freely, and 1 is
            independent control.
        feedforward: Whether to add the reference's own acceleration.
        pairs: Each (i, j) measures deputy j less deputy i. A mapping gives the set from each time.
        failures_s: The time at which a deputy's thrust is known to fail, by its index.
    """

    method = "lqr"

    def __init__(
        self,
        problem: Reconfiguration,
        reference: Trajectory | None = None,
        *,
        position_error_m: float | None = None,
        velocity_error_m_s: float | None = None,
        integral_time_s: float | None = None,
        effort_weight: float = 1.0,
        centroid_weight: float = 0.0,
        feedforward: bool = True,
        pairs: Pairs | Mapping[float, Pairs] | None = None,
        failures_s: Mapping[int, float] | None = None,
    ) -> None:
        check_problem(problem)
        self.problem = problem
        self._thrusters = Propulsion(problem)
        count = check_count("deputies", problem.deputy_count, 1, MAX_DEPUTIES)
        if not check_number("centroid_weight", centroid_weight, 0, 1) and count == 1:
            raise InputError("centroid_weight", 0, "one deputy has no relative state; give 1")
        self._step_s = problem.duration_s / problem.step_count
        self._is_open = problem.may_thrust(problem.times_s)
        self._followed = followed_rtn(problem, reference, problem.times_s)
        self._feedforward = check_flag("feedforward", feedforward)
        self._switches = _switches(problem, pairs)
        self._links = self._switches.pop()[1]
        self._failures_s = _failure_times(count, failures_s)
        fleet = problem.fleet
        self._full_m_s2 = fleet.max_thrust_n / fleet.mass_kg
        effort = check_number("effort_weight", effort_weight, 1e-12, 1e12, positive=True)
        self._authority = fleet.axes * self._full_m_s2[:, None] / math.sqrt(effort)
        self._weights = self._bryson(
            position_error_m, velocity_error_m_s, integral_time_s, float(centroid_weight)
        )
        self._mass_kg = fleet.mass_kg
        self._step = -1
        # The integral is kept as the acceleration that it asks of each deputy. That has the same
        # meaning under any pairs and any gains, so a switch or a failure does not disturb it.
        self._held_m_s2 = np.zeros((count, 3))
        self._counts = {"bad_measurements": 0, "saturated_steps": 0, "switches": 0}
        self._redesign(self._working_at(0.0))

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs in use, in the order that `command_from_pairs` takes their states."""
        return [(first, second) for first, second in self._links.pairs.tolist()]

    def switch(self, pairs: Pairs) -> None:
        """Measure these pairs from now on."""
        self._links = Links.connected("pairs", pairs, self.problem.names)
        self._counts["switches"] += 1

    def fail(self, deputy: int) -> None:
        """Ask no more thrust of a deputy. It stays in the formation, and the others follow it."""
        self._failures_s[check_count("deputy", deputy, 0, self.problem.deputy_count - 1)] = 0.0

    def command(self, time_s: float, measured: Measurement) -> Array:
        measured = as_arrays(self.problem, measured)
        step = self._begin(time_s)
        states = measured.states_rtn
        is_seen = np.isfinite(states).all(axis=1, keepdims=True)
        mass = measured.mass_kg
        self._mass_kg = np.where(np.isfinite(mass) & (mass > 0), mass, self._mass_kg)
        if not self._weights.centroid_weight:
            return self._from_pairs(
                step, self._links.differences(np.where(is_seen, states, np.nan))
            )
        self._counts["bad_measurements"] += not is_seen.all()
        errors = np.where(is_seen, states - self._followed[:, step], 0.0)
        return self._thrust(step, errors, bool(is_seen.all()))

    def command_from_pairs(self, time_s: float, relative_rtn: ArrayLike) -> Array:
        """Return the forces from sensors alone: for each of `pairs`, the second less the first.

        A row of NaN is a link that is down. The masses are those of the problem.
        """
        if self._weights.centroid_weight:
            remedy = "pairs do not show where the centroid is; give 0, or use command"
            raise InputError("centroid_weight", self._weights.centroid_weight, remedy)
        step = self._begin(time_s)
        wanted = "a row of six for each pair"
        relative = shaped("relative_rtn", relative_rtn, (len(self._links.pairs), 6), wanted)
        return self._from_pairs(step, relative)

    def record(self) -> ControlRecord:
        advice = "allow more time or thrust, or lower position_error_m"
        if self._weights.centroid_weight < 1 and not isinstance(self.problem.slots, RelativeStates):
            advice = f"give the target as RelativeStates, raise centroid_weight, or {advice}"
        counts = self._counts | {"failed_deputies": int((~self._working).sum())}
        slots = slots_in_order(self.problem)
        return ControlRecord(method=self.method, slots=slots, counts=counts, advice=advice)

    def _begin(self, time_s: float) -> int:
        """Return the step, and make the switches that are due."""
        step = step_at(self.problem, time_s)
        if step < self._step:
            raise InputError("time_s", time_s, "time went back; make a controller for each flight")
        while self._switches and self._switches[-1][0] <= (step + 1e-6) * self._step_s:
            self._links = self._switches.pop()[1]
            self._counts["switches"] += 1
        return step

    def _from_pairs(self, step: int, relative: Array) -> Array:
        is_up = np.asarray(np.isfinite(relative).all(axis=1))
        self._counts["bad_measurements"] += not is_up.all()
        links = self._links.only(is_up)
        errors = links.about_centroid(relative[is_up] - links.differences(self._followed[:, step]))
        return self._thrust(step, errors, not links.groups.any())

    def _thrust(self, step: int, errors: Array, sees_all: bool) -> Array:
        working = self._working_at((step + 1e-6) * self._step_s)
        if (working != self._working).any():
            self._redesign(working)
        errors, wanted = self._guide(step, errors, sees_all)
        gains = self._gains
        position = errors[:, :3]
        velocity = errors[:, 3:]
        wanted = wanted + apply(gains.allocation, self._held_m_s2)
        wanted -= apply(gains.position, position) + apply(gains.velocity, velocity)
        force = wanted * self._mass_kg[:, None] * (self._authority > 0) * working[:, None]
        limit = self.problem.fleet.max_thrust_n
        peak = self.problem.fleet.peak(force)
        shares = np.divide(limit, peak, np.ones_like(peak), where=peak > limit)
        if not self._weights.centroid_weight:
            # Cutting one deputy's force and not the others' would set the centroid drifting.
            shares[:] = shares.min()
        self._counts["saturated_steps"] += bool(shares.min() < 1 - 1e-9)
        if step > self._step and self._is_open[step]:
            self._integrate(-self._step_s * apply(gains.integral, position), wanted, shares)
        self._step, thrusters = step, self._thrusters
        return thrusters.deliver(step, thrusters.nearest(force * shares[:, None]), self._mass_kg)

    def _guide(self, step: int, errors: Array, sees_all: bool) -> tuple[Array, Array]:
        """Return the errors to feed back, and the acceleration to add to the feedback."""
        # The mean over the step: equation 3.41's centripetal force, for any path.
        change = self._followed[:, step + 1, 3:] - self._followed[:, step, 3:]
        return errors, apply(self._gains.allocation, self._feedforward * change / self._step_s)

    def _integrate(self, change: Array, wanted: Array, shares: Array) -> None:
        """While thrust is cut, the integral may only ask for less of it."""
        growth = (change * wanted).sum(axis=1)
        if self._weights.centroid_weight < 1:  # the integrals are tied together: all move, or none
            growth, shares = np.full_like(growth, growth.sum()), np.full_like(shares, shares.min())
        self._held_m_s2 += change * ((shares == 1) | (growth < 0))[:, None]

    def _working_at(self, time_s: float) -> Mask:
        fleet = self.problem.fleet
        left_kg = fleet.propellant_kg - (fleet.mass_kg - self._mass_kg)
        has_thrust = (fleet.max_thrust_n > 0) & (left_kg > _EMPTY * fleet.mass_kg)
        return np.asarray(has_thrust & (time_s < self._failures_s))

    def _redesign(self, working: Mask) -> None:
        self._working = working
        self._gains = design(self._weights, self._authority * working[:, None], self._step_s)

    def _bryson(
        self, position: float | None, velocity: float | None, time: float | None, centroid: float
    ) -> Bryson:
        """Fill in the sizes that are not given, so that the first error does not saturate."""
        if position is None:
            position = max(self.problem.tolerance_m, self._first_error_m(centroid))
        position = check_number("position_error_m", position, 1e-12, 1e12, positive=True)
        authority = self._authority[self._authority > 0]
        typical = float(np.median(authority)) if len(authority) else math.inf
        loop_s = max(math.sqrt(position / typical), self._step_s)
        velocity = position / loop_s if velocity is None else velocity
        time = _INTEGRAL_TIMES * loop_s if time is None else time
        if velocity != math.inf:
            check_number("velocity_error_m_s", velocity, 1e-4 * position / loop_s, positive=True)
        if time != math.inf:
            hint = "math.inf turns the integral off"
            check_number("integral_time_s", time, 1e-3 * loop_s, 1e4 * loop_s, hint=hint)
        return Bryson(position, velocity, position * time, centroid)

    def _first_error_m(self, centroid_weight: float) -> float:
        """Return the largest error at the start, plus the distance that its speed takes to stop."""
        errors = self.problem.initial_rtn - self._followed[:, 0]
        errors -= errors.mean(axis=0) * (not centroid_weight)
        distance, speed = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).max(axis=0)
        return float(distance + speed**2 / (self._full_m_s2.max() or math.inf))


def _switches(
    problem: Reconfiguration, pairs: Pairs | Mapping[float, Pairs] | None
) -> list[tuple[float, Links]]:
    """Return each set of links with its time, the latest first. At the start all pairs measure."""
    if not isinstance(pairs, Mapping):
        return [(0.0, Links.connected("pairs", pairs, problem.names))]
    timed = {check_number("pairs", time_s, 0): each for time_s, each in pairs.items()}
    return [
        (time_s, Links.connected(f"pairs[{time_s:g}]", timed.get(time_s), problem.names))
        for time_s in sorted({0.0, *timed}, reverse=True)
    ]


def _failure_times(count: int, failures_s: Mapping[int, float] | None) -> Array:
    if not isinstance(failures_s, Mapping | None):
        raise InputError("failures_s", failures_s, "give times by deputy number, such as {1: 60}")
    times = np.full(count, np.inf)
    for deputy, time_s in (failures_s or {}).items():
        row = check_count("failures_s", deputy, 0, count - 1)
        times[row] = check_number(f"failures_s[{row}]", time_s, 0)
    return times
