"""Solves one horizon with the planners' SCP, which keeps distances in continuous time."""

import time
from dataclasses import replace

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from dynamics.models import rocket
from guidance.control.mpc.fuel.horizon import Horizon
from guidance.control.mpc.fuel.program import HoldingPrograms, Linearization
from guidance.convex.builder import HalfSpaces
from guidance.planners.bodies import Bodies
from guidance.planners.draft import Draft, Unsolved
from guidance.planners.rounds import Rounds
from guidance.planners.scp import Scp
from guidance.planners.walls import Walls

# The part of the reserve that a block may use falls by this factor from block to block.
_RESERVE_DELAY = 0.7
_DUST = 1e-5
# Predicted errors, in tolerances.
_NEARLY_OUT, _FAR_OUT = 0.95, 2.0
# A held error may be this many times less accurate than a final state.
_HOLD_SLACK = 5
_MOST_ARRIVAL_SOLVES = 8


class HoldingDraft(Draft):
    """`short` marks who cannot reach the goal, or stay within the tolerance."""

    def __init__(self, horizon: Horizon, delta_v: Array | None) -> None:
        super().__init__(horizon, delta_v)
        self.horizon = horizon
        self.reserves = horizon.reserves.copy()
        self._goals_rtn = horizon.goals_rtn.copy()
        self._hopeless = np.zeros(len(self.everyone), dtype=bool)

    @property
    def newtons(self) -> Array:
        """The force for each m/s in each block."""
        masses = rocket.mean_masses_kg(self.horizon.fleet, self.delta_v)
        return np.asarray(masses / self.horizon.response.grid.durations_s)

    @property
    def yielded_m_s(self) -> Array:
        """The final velocity that was given up, by those whom that lets keep the hold."""
        change = np.nan_to_num(self._goals_rtn - self.horizon.goals_rtn)[:, 3:]
        return np.asarray(np.linalg.norm(change, axis=1) * ~self.short)

    def programs(self, rows: Indices, programs: Indices, walls: HalfSpaces) -> HoldingPrograms:
        horizon = self.horizon
        legs = self.legs(rows, programs, horizon.soft_price)
        ahead = 1 - _RESERVE_DELAY ** np.arange(legs.caps.shape[1])
        # A deputy at rest on its station has no need to scale by, so it takes the tolerance.
        least = horizon.tolerance_m / horizon.time_scale_s if horizon.hold else 0.0
        legs = replace(
            legs,
            need=legs.need + (self._goals_rtn - horizon.goals_rtn)[rows],
            caps=legs.caps * (1 - self.reserves[rows, None] * ahead),
            flown_m_s=np.maximum(legs.flown_m_s, least),
        )
        held = rows[horizon.has_goal[rows]]
        free = self._expected_errors_m(held, np.zeros_like(self.delta_v[held]))
        return HoldingPrograms(
            horizon, legs, walls, Linearization(free, self.newtons[rows], self._hopeless[rows])
        )

    def adopt(self, rows: Indices, delta_v: Array, soft: bool, polish: bool) -> tuple[Mask, float]:
        """Fly solved commands. Unlike a plan's, they are not polished: that could break a ramp."""
        horizon, held = self.horizon, self.horizon.has_goal[rows]
        sizes = self.sizes(rows, delta_v)
        dust = _DUST * (sizes.max(axis=(1, 2)) + horizon.accuracy_m / horizon.time_scale_s)
        delta_v = np.where(sizes < dust[:, None, None], 0.0, delta_v)
        expected = self._expected_errors_m(rows[held], delta_v[held])
        aims = self.arrivals_rtn[rows] + horizon.effect(delta_v - self.delta_v[rows])
        self.aims_rtn[rows], self.delta_v[rows] = aims, delta_v
        defect = self._fly(rows) * held * horizon.ends_on_goals
        miss = self._reachable_m(rows, self._goals_rtn[rows] - aims) * horizon.ends_on_goals
        worst = np.zeros(len(rows))
        if horizon.hold and held.any():
            size_of = horizon.hold.stations.sizes_m
            errors = horizon.held_errors_m(rows[held], self.paths[rows[held]])
            defect[held] = np.maximum(
                defect[held], size_of(errors - expected).max(axis=1) / _HOLD_SLACK
            )
            worst[held] = size_of(expected).max(axis=1) / horizon.tolerance_m
        self.short[rows] = short = (miss > horizon.accuracy_m) | (worst > _NEARLY_OUT)
        unsettled = defect > horizon.accuracy_m
        unsettled[short] |= self._concede(rows[short], worst[short])
        return unsettled, float(defect.max())

    def _concede(self, rows: Indices, worst: Array) -> Mask:
        """Give up one more thing for deputies that fall short, and return who had one left.

        First goes the reserve, then a final velocity that breaks the hold, then the hold's peak.
        """
        horizon, conceded = self.horizon, self.reserves[rows] > 0
        self.reserves[rows] = 0
        if horizon.hold and horizon.ends_on_goals:
            stations = horizon.hold.stations
            closed = (stations.places[horizon.slots[rows], -1] / stations.to_metres)[:, 3:]
            yields = ~conceded & (self._goals_rtn[rows, 3:] != closed).any(axis=1)
            self._goals_rtn[rows[yields], 3:] = closed[yields]
            conceded |= yields
        gives_up = ~conceded & (worst > _FAR_OUT) & ~self._hopeless[rows]
        self._hopeless[rows[gives_up]] = True
        return np.asarray(conceded | gives_up)

    def _expected_errors_m(self, rows: Indices, delta_v: Array) -> Array:
        """Return the held errors under other commands, linearized about the present ones."""
        if not (self.horizon.hold and len(rows)):
            return np.empty((0, 0, 6))
        flown = self.horizon.held_errors_m(rows, self.paths[rows])
        return flown + self.horizon.held_effect_m(delta_v - self.delta_v[rows])


class HoldingRounds(Rounds):
    draft: HoldingDraft

    def solve(
        self, rows: Indices, programs: Indices, walls: Walls, bodies: Bodies | None
    ) -> tuple[Mask, float]:
        draft, began = self.draft, time.perf_counter()
        touched, half_spaces = self.half_spaces(rows, walls, bodies)
        built = draft.programs(rows, programs, half_spaces)
        self.build_s += time.perf_counter() - began
        solutions = self.solutions(built)
        for number, solution in enumerate(solutions):
            if solution.status != "solved":
                failed = rows[programs == number]
                # A slow ramp down from full thrust may need the reserve.
                if solution.status == "infeasible" and draft.reserves[failed].any():
                    draft.reserves[failed] = 0
                    return self.solve(rows, programs, walls, bodies)
                raise Unsolved(failed, solution.status, solution.detail)
        answer, unsettled = built.answer(solutions), np.zeros(len(draft.everyone), dtype=bool)
        walls.duals[touched], walls.slacks_m[touched] = answer.half_space_duals, answer.slacks_m
        unsettled[rows], defect = draft.adopt(rows, answer.delta_v, soft=True, polish=False)
        return unsettled, defect


class HoldingScp(Scp):
    """`run` raises `Unsolved` if the solver fails."""

    draft: HoldingDraft

    def __post_init__(self) -> None:
        super().__post_init__()
        assert isinstance(self.transfer, Horizon)
        self.draft = HoldingDraft(self.transfer, self.delta_v)
        self.rounds = HoldingRounds(self.draft, self.solver)

    def run(self, keeps_sides: bool) -> None:
        """With `keeps_sides`, the first guess says on which side deputies pass each other."""
        stale = self.transfer.has_goal
        if not keeps_sides:
            most, self.max_solves_each = self.max_solves_each, _MOST_ARRIVAL_SOLVES
            self.arrive()
            self.max_solves_each, stale = most, np.zeros_like(stale)
        if self.transfer.clearance.applies:
            self.keep_clear(stale)
