"""Sequential convex programming for one deputy's slew (Apa, Problems 2 and 4)."""

import math
from typing import NamedTuple

import numpy as np

from guidance.attitude.guesses import guesses
from guidance.attitude.program import Convexified
from guidance.attitude.turn import Path, Turn

MOST_LOAD = 1 + 1e-6  # a solver's rounding, which is cut off before the path is flown
_SEEKING_ROUNDS, _MOST_ROUNDS = 30, 45
_SMALL_GAIN, _SMALL_DEFECT, _LARGE_DEFECT = 2e-4, 1e-7, 0.3
_FIRST_STIFFNESS, _LEAST_STIFFNESS, _MOST_STIFFNESS = 0.5, 0.01, 1e4
_RIVAL, _MOST_GUESSES = 1.5, 3


class Refined(NamedTuple):
    """`path` is None unless SCP converged. `load` is its peak torque as a share of the limit."""

    path: Path | None
    load: float
    cost: float
    solves: int

    @property
    def feasible(self) -> bool:
        return self.load <= MOST_LOAD


def search(turn: Turn, solver: str) -> Refined:
    """Refine the promising guesses. Return the cheapest, or the one that lacks the least torque."""
    starts = guesses(turn)[:_MOST_GUESSES]
    found = list[Refined]()
    for score, path in starts:
        # Scores leave out the gravity gradient, so they rank only the slews that it hardly moves.
        is_rival = score <= _RIVAL * starts[0][0] or turn.libration_rad > 1
        if is_rival or not any(each.feasible for each in found):
            found.append(refine(turn, path, solver))
    if not any(each.feasible for each in found):
        found += [refine(turn, path, solver) for _, path in guesses(turn, bent=True)[:1]]
    failure = Refined(None, math.inf, math.inf, 0)
    best = min(found, key=lambda each: (max(each.load, MOST_LOAD), each.cost), default=failure)
    return best._replace(solves=sum(each.solves for each in found))


def refine(turn: Turn, path: Path, solver: str) -> Refined:
    """Linearize and solve until the cost stops falling and the blocks join up.

    A penalty on the change of the states is the trust region. It stiffens when a round gains much
    less than was promised, and at the end, to close the defects.
    """
    programs = Convexified.about(turn, path)
    stiffness = _FIRST_STIFFNESS
    times = turn.times_s(path.edges)
    cost = math.inf
    settled = False
    linear = turn.model.linearize(path.states, path.torques, times)
    defect = np.abs(linear[2] / programs.state_unit).max()
    for solves in range(1, _MOST_ROUNDS + 1):
        step = programs.step(path, linear, stiffness, solver)
        if step is not None:
            trial = turn.model.linearize(step.path.states, step.path.torques, times)
            trial_defect = np.abs(trial[2] / programs.state_unit).max()
        if step is None or not trial_defect < max(defect, _LARGE_DEFECT):
            if stiffness == _MOST_STIFFNESS:
                break
            stiffness = min(10 * stiffness, _MOST_STIFFNESS)
            continue
        path, linear, defect = step.path, trial, trial_defect
        promised = programs.cost(path)
        # To first order, this is the cost once the defects are closed.
        reached = promised + float((step.duals * linear[2]).sum())
        gain, small = cost - promised, _SMALL_GAIN * max(promised, 0.1)
        settled |= max(abs(gain), abs(reached - promised)) < small or solves >= _SEEKING_ROUNDS
        if settled and defect < _SMALL_DEFECT:
            sizes = np.linalg.norm(path.torques, axis=1) ** (1 + (turn.objective == "energy"))
            load = float(turn.body.load(path.torques).max())
            return Refined(path, load, float(sizes @ np.diff(times)), solves)
        lost = abs(reached - promised) / max(abs(gain), small)
        factor = 10 if settled else 4 if lost > 0.7 else 0.4 if lost < 0.25 else 1
        stiffness = min(max(factor * stiffness, _LEAST_STIFFNESS), _MOST_STIFFNESS)
        cost = reached
    return Refined(None, math.inf, math.inf, solves)
