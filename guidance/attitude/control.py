"""Attitude controllers: time and measured states in, torques out."""

import warnings
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from dynamics import quaternions
from dynamics.arrays import Array, Mask
from dynamics.compiled import stopwatch
from dynamics.errors import InputWarning, check_count, check_made, check_number
from guidance.attitude.body import Attitudes
from guidance.attitude.planner import MODEL_SHARE, forecast_of, plan_turns, slew_solver
from guidance.attitude.scp import refine
from guidance.attitude.slew import Slew
from guidance.attitude.turn import Path, Turn
from guidance.control.stepping import shaped, step_at, step_during
from guidance.problem.reconfiguration import MAX_STEPS
from guidance.results import Plan

# Critically damped, an error of 180 degrees falls to 0.001 degrees in 15 time constants.
_TIME_CONSTANTS = 15.0
# Against the orbit's rate: the gravity gradient then bends the pointing by 0.03 degrees at most.
_STIFF = 60.0
_LARGEST_GAIN = 1e15
_FASTEST_RAD_S = 100.0  # a measurement beyond it is a fault
_REPLANS = 10


@dataclass(frozen=True, eq=False)
class AttitudeMeasurement:
    """A row per deputy: body-to-GCRF quaternion, body rate, and GCRF position and velocity."""

    quaternions: Array
    rates_rad_s: Array
    states_eci: Array


class AttitudeController(Protocol):
    def command(self, time_s: float, measured: AttitudeMeasurement) -> Array:
        """Return each deputy's torque in N m, in its body axes, for the next step."""
        ...


class PdPointing:
    """Pulls each deputy toward its moving target, the short way round (Apa, equation 6.3).

    The default gains are proportional to the inertia matrix, and damp critically.

    There is no feedforward, so a steady torque leaves an error. Gains that are unstable at the
    slew's step give a warning. A deputy with an unusable measurement gets no torque.
    """

    def __init__(
        self,
        slew: Slew,
        *,
        quaternion_gain_n_m: float | None = None,
        rate_gain_n_m_s: float | None = None,
        formation_gain_n_m: float = 0.0,
    ) -> None:
        check_made("slew", slew, Slew)
        self.slew = slew
        self._target = Attitudes(slew.target)
        self.counts = {"bad_measurements": 0}
        inertia = np.array([body.inertia for body in slew.body])
        pace = max(
            _TIME_CONSTANTS / slew.duration_s, _STIFF * slew.formation.chief.perigee_rate_rad_s
        )
        pace = min(pace, 0.4 / slew.step_s)  # a torque held for a long step would overshoot
        # A quaternion's vector part is half the angle.
        self._stiffness = _gain("quaternion_gain_n_m", quaternion_gain_n_m, 2 * pace**2 * inertia)
        self._damping = _gain("rate_gain_n_m_s", rate_gain_n_m_s, 2 * pace * inertia)
        self._coupling = check_number("formation_gain_n_m", formation_gain_n_m, 0, _LARGEST_GAIN)
        self._warn_if_unstable(inertia)

    def command(self, time_s: float, measured: AttitudeMeasurement) -> Array:
        slew = self.slew
        states, eci, seen = _read(self.slew, measured)
        if step_during(slew, time_s) == 0:
            self.counts["bad_measurements"] = 0
        self.counts["bad_measurements"] += not seen.all()
        attitudes = states[:, :4]
        goals = self._target.states(eci, time_s - slew.duration_s)
        error = quaternions.shortest(attitudes, goals[:, :4])
        slip = quaternions.rotate(error, goals[:, 4:]) - states[:, 4:]
        torque = (self._stiffness @ error[:, :3, None] + self._damping @ slip[..., None])[..., 0]
        if self._coupling:
            # Each pair's error is the difference of its members', in inertial axes.
            own = quaternions.rotate(attitudes, error[:, :3])
            pairs = seen.sum() * own - own[seen].sum(axis=0)
            torque += self._coupling * quaternions.rotate(quaternions.inverse(attitudes), pairs)
        return slew.saturate(torque * seen[:, None])

    def _warn_if_unstable(self, inertia: Array) -> None:
        """Judge the sampled loop at small errors, for its stiffest mode."""
        step_s = self.slew.step_s
        count = len(inertia)
        stiffness = self._stiffness + (count > 1) * count * self._coupling * np.eye(3)
        gains = np.linalg.solve(inertia, np.concatenate([stiffness / 2, self._damping], axis=2))
        coast = np.kron([[1, step_s], [0, 1]], np.eye(3))
        loops = coast - np.kron([[step_s**2 / 2], [step_s]], np.eye(3)) @ gains
        if np.abs(np.linalg.eigvals(loops)).max() > 2 ** (1 / self.slew.step_count):
            message = f"PD pointing is unstable with these gains and steps of {step_s:.3g} s"
            warnings.warn(f"{message}; raise steps or change the gains", InputWarning, stacklevel=3)


class ClosedLoopSlew:
    """Flies a plan, and plans a deputy's slew again whenever it is foreseen to miss.

    It looks ahead every `replan_steps`, and more often near the end. A solve that finds nothing
    better, or passes `deadline_s`, leaves the old torques. `plan` is the first plan.

    By default it looks ahead ten times in a slew or once in each radian of the orbit, whichever is
    more. For corrections it leaves a fifth of the torque and the last four steps free, where that
    costs little. An inertia 10% above the model's can use up that reserve. A deputy with an
    unusable measurement keeps to its plan.
    """

    def __init__(
        self,
        slew: Slew,
        translation: Plan | None = None,
        *,
        replan_steps: int | None = None,
        deadline_s: float | None = None,
        solver: str | None = None,
    ) -> None:
        self.slew = slew
        self._forecast = forecast_of(slew, translation)
        # The gravity gradient can triple an error in each radian of the orbit.
        looks = max(_REPLANS, slew.duration_s * slew.formation.chief.mean_motion_rad_s)
        every = max(int(slew.step_count / looks), 1) if replan_steps is None else replan_steps
        self._every = check_count("replan_steps", every, 1, MAX_STEPS)
        if deadline_s is not None:
            check_number("deadline_s", deadline_s, positive=True)
        self._deadline_s = deadline_s
        self._solver = slew_solver(solver)
        self.plan = plan_turns(slew, self._forecast, self._solver, closed_loop=True)
        self._restart()

    def command(self, time_s: float, measured: AttitudeMeasurement) -> Array:
        step = step_at(self.slew, time_s)
        states, eci, seen = _read(self.slew, measured)
        if step == 0:
            self._restart()
        self.counts["bad_measurements"] += not seen.all()
        if not self._paths:
            return np.zeros((len(seen), 3))
        left = self.slew.step_count - step
        if step % self._every == 0 or (left < self._every and left.bit_count() == 1):
            for row in np.flatnonzero(seen).tolist():
                turn = self._forecast.turn(row, step, (eci[row], states[row]))
                turn = replace(turn, closed_loop=True)
                self._paths[row] = self._revised(turn, self._paths[row])
        return np.array([path.torques[-left] for path in self._paths])

    def _restart(self) -> None:
        self.counts = {"replans": 0, "failed_solves": 0, "late_solves": 0, "bad_measurements": 0}
        plan = self.plan
        edges = np.arange(self.slew.step_count + 1)
        self._paths = list[Path]()
        if not (plan.torque_n_m is None or plan.quaternions is None or plan.rates_rad_s is None):
            states = np.concatenate([plan.quaternions, plan.rates_rad_s], axis=-1)
            self._paths = [Path(edges, *own) for own in zip(states, plan.torque_n_m, strict=True)]

    def _revised(self, turn: Turn, path: Path) -> Path:
        """Return `path` if it still arrives, and else a new one if there is one in time."""
        if turn.first < path.edges[0]:  # the clock was set back
            return path
        end = turn.end_of(path)
        if self.slew.miss(end, turn.goal) <= MODEL_SHARE:
            return path
        if turn.last - turn.first == 1:
            # One step's torque cannot set both the attitude and the rate, so it trims the rate.
            torques = path.torques.copy()
            torques[-1] += turn.body.inertia @ (turn.goal - end)[4:] / turn.step_s
            return self._closer(turn, path, path._replace(torques=turn.body.saturate(torques)))
        with stopwatch() as elapsed:
            found = refine(turn, turn.resumed(path), self._solver)
            revised = found.path and turn.stepwise(found.path)
        self.counts["replans"] += 1
        if self._deadline_s is not None and elapsed.seconds > self._deadline_s:
            self.counts["late_solves"] += 1
            return path
        if revised and found.feasible:
            return revised
        self.counts["failed_solves"] += 1
        # Torques that had to be cut to the limit may still come closer than the old ones.
        return self._closer(turn, path, revised) if revised else path

    def _closer(self, turn: Turn, *paths: Path) -> Path:
        return min(paths, key=lambda path: float(self.slew.miss(turn.end_of(path), turn.goal)))


def _read(slew: Slew, measured: AttitudeMeasurement) -> tuple[Array, Array, Mask]:
    """Return attitude and GCRF states, and which rows are usable. The others hold stand-ins."""
    check_made("measured", measured, AttitudeMeasurement)
    attitudes, rates, eci = (
        shaped(name, getattr(measured, name), (len(slew.body), width), "a row for each deputy")
        for name, width in (("quaternions", 4), ("rates_rad_s", 3), ("states_eci", 6))
    )
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(attitudes, axis=1)
        states = np.hstack([attitudes / sizes[:, None], rates])
        # Zero for a body with no orbit, and NaN if any number is not finite.
        sweep = (eci[:, :3] ** 2).sum(1) * (eci[:, 3:] ** 2).sum(1)
        sweep -= (eci[:, :3] * eci[:, 3:]).sum(1) ** 2
        seen = (np.abs(sizes - 1) < 0.1) & (np.abs(rates).max(axis=1) < _FASTEST_RAD_S)
    seen &= np.isfinite(sweep) & (slew.formation.in_deep_space | (sweep > 0))
    if not seen.all():
        states[~seen] = (0, 0, 0, 1, 0, 0, 0)
        eci[~seen] = slew.formation.chief.eci
    return states, eci, seen


def _gain(field: str, given: float | None, default: Array) -> Array:
    if given is None:
        return default
    return np.zeros_like(default) + check_number(field, given, 0, _LARGEST_GAIN) * np.eye(3)
