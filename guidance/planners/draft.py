"""The plan that SCP is working on: commands, their flight in the model, and defect correction."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.convex.builder import Legs
from guidance.convex.transfer import Transfer

# An interior-point solver leaves about this share of the largest burn in coasting steps.
_DUST = 1e-5
# A polish of more than this share of the delta-v would cost fuel; the solver is asked instead.
_LARGEST_POLISH = 0.02
_POLISHES = 4
# A polish that leaves more than this share of the defect shows that the linear response is off.
_SLOW = 0.3
_NEWTON_POLISHES = 10
_AT_LIMIT = 1e-4
_MOST_CAP_UPDATES = 8


class Unsolved(Exception):
    """SCP cannot go on: a program is "infeasible" or "failed" even with its arrival softened, or
    a path "diverged" beyond the reach of any linearization about the chief."""

    def __init__(self, deputies: Indices, status: str, detail: str = "") -> None:
        super().__init__(deputies, status, detail)
        self.deputies, self.status, self.detail = deputies, status, detail


class Draft:
    """Arrays with a row per deputy. `delta_v` always keeps the thrust limits."""

    def __init__(self, transfer: Transfer, delta_v: Array | None = None) -> None:
        self.transfer = transfer
        self.everyone = rows = np.arange(len(transfer.fleet))
        shape = (len(rows), len(transfer.open_steps), 3)
        self.enabled = transfer.fleet.axes[:, None, :] & transfer.open_steps[:, None]
        self.floors = np.zeros(shape)
        self.delta_v = np.zeros(shape) if delta_v is None else delta_v * self.enabled
        if delta_v is None and not transfer.linear:
            self.delta_v = transfer.first_guess()
        self.caps = transfer.generous_caps(rows)
        if delta_v is not None:
            self._hold_limits(rows)
        self.paths = transfer.fly(rows, self.delta_v)
        self.aims_rtn = self.arrivals_rtn.copy()
        """Where the last solve expected each deputy to arrive."""
        self.duals = np.zeros((len(rows), 6))
        self.short = np.zeros(len(rows), dtype=bool)
        """Whether the last solve could not reach the goal."""
        self._setbacks = np.zeros(len(rows), dtype=np.int64)
        self._is_curved = np.zeros(len(rows), dtype=bool)

    @property
    def arrivals_rtn(self) -> Array:
        return self.paths[:, self.transfer.arrival_node]

    @property
    def spent_m_s(self) -> Array:
        return np.asarray(self.transfer.fleet.effort(self.delta_v).sum(axis=1))

    @property
    def misses_m(self) -> Array:
        """How far each deputy ends from its goal, velocity included; zero without one."""
        errors = np.nan_to_num(self.transfer.goals_rtn - self.arrivals_rtn)
        return np.asarray(np.linalg.norm(errors * self.transfer.to_metres, axis=1))

    @property
    def stranded(self) -> Mask:
        """Who lacks the thrust to arrive, or the axes to come within the tolerance."""
        return self.short | (self.misses_m > self.transfer.tolerance_m)

    def legs(self, rows: Indices, programs: Indices, soft_price: float | None) -> Legs:
        """Return what to ask of some deputies, with x = flown + G (dv - flown dv)."""
        transfer, delta_v = self.transfer, self.delta_v[rows]
        return Legs(
            deputies=rows,
            programs=programs,
            need=transfer.goals_rtn[rows] - self.arrivals_rtn[rows] + transfer.effect(delta_v),
            caps=self.caps[rows],
            enabled=self.enabled[rows],
            floors=self.floors[rows],
            flown_m_s=transfer.fleet.take(rows).effort(delta_v).sum(axis=1),
            soft_price=soft_price,
        )

    def adopt(self, rows: Indices, delta_v: Array, soft: bool, polish: bool) -> tuple[Mask, float]:
        """Fly solved commands and correct their defect.

        Returns which of the rows need another solve, and the largest defect left, in metres.
        """
        transfer, aims = self.transfer, self.transfer.goals_rtn[rows]
        self.short[rows] = False
        if soft:
            predicted = self.arrivals_rtn[rows] + transfer.effect(delta_v - self.delta_v[rows])
            short = self._reachable_m(rows, aims - predicted) > transfer.accuracy_m
            self.short[rows], aims = short, np.where(short[:, None], predicted, aims)
        self.aims_rtn[rows] = aims
        solved_caps, sizes = self.caps[rows], self.sizes(rows, delta_v)
        # Sweeping can take away a trim that is needed; after two setbacks it is left in.
        dust = _DUST * sizes.max(axis=(1, 2)) * (self._setbacks[rows] < 2)
        dust = np.maximum(dust, 1e-6 * transfer.accuracy_m / transfer.time_scale_s)
        self.delta_v[rows] = np.where(sizes < dust[:, None, None], 0.0, delta_v)
        defect = self._fly(rows)
        if polish:
            self._correct(rows, defect)
        # Falling mass moves the caps; where they bind, the solve is out of date. Plans of equal
        # fuel can trade places for ever, though, so in the end one that arrives is kept.
        was_bound = sizes.max(axis=2) > solved_caps * (1 - _AT_LIMIT)
        is_moved = ~np.isclose(self.caps[rows], solved_caps, rtol=3e-4, atol=0)
        is_dated = (was_bound & is_moved).any(axis=1) & (self._setbacks[rows] < _MOST_CAP_UPDATES)
        unsettled = (defect > transfer.accuracy_m) | is_dated
        self._setbacks[rows] += unsettled
        return unsettled, float(defect.max())

    def sizes(self, rows: Indices, vectors: Array) -> Array:
        """Return, for each component, the size of its thruster's command."""
        norms = np.sqrt((vectors**2).sum(axis=2, keepdims=True))
        return np.where(self.transfer.fleet.per_axis[rows, None, None], np.abs(vectors), norms)

    def _reachable_m(self, rows: Indices, errors_rtn: Array) -> Array:
        """Return the size in metres of the part of each error that thrust can act on."""
        terminals, kinds = self.transfer.terminals
        errors = np.nan_to_num(errors_rtn) * self.transfer.to_metres
        bases = np.array([terminal.basis for terminal in terminals])[kinds[rows]]
        return np.asarray(np.sqrt(((bases @ errors[:, :, None]) ** 2).sum(axis=(1, 2))))

    def _fly(self, rows: Indices) -> Array:
        self._hold_limits(rows)
        self.paths[rows] = paths = self.transfer.fly(rows, self.delta_v[rows])
        reach = np.abs(paths[:, : self.transfer.arrival_node + 1, :3]).max(axis=(1, 2))
        is_near = reach < (np.inf if self.transfer.linear else self.transfer.model.chief.a_m)
        if not is_near.all():
            raise Unsolved(rows[~is_near], "diverged")
        return self._reachable_m(rows, self.aims_rtn[rows] - self.arrivals_rtn[rows])

    def _hold_limits(self, rows: Indices) -> None:
        transfer, delta_v = self.transfer, self.delta_v[rows]
        # Trimming a burn leaves more mass, which lowers the later caps a little in turn.
        for _ in range(20):
            caps = transfer.caps(rows, delta_v)
            sizes = self.sizes(rows, delta_v)
            over = sizes > caps[:, :, None] * (1 + 1e-10)
            if not over.any():
                break
            delta_v *= np.divide(caps[:, :, None], sizes, np.ones_like(sizes), where=over)
        budgets = transfer.budgets_m_s[rows]
        if np.isfinite(budgets).any():
            spent = transfer.fleet.take(rows).effort(delta_v).sum(axis=1)
            kept = np.divide(budgets, spent, np.ones_like(spent), where=spent > budgets)
            delta_v *= kept[:, None, None]
        self.delta_v[rows], self.caps[rows] = delta_v, caps

    def _correct(self, rows: Indices, defect: Array) -> None:
        """Polish and fly again while that helps, updating `defect`."""
        hopeful = np.ones(len(rows), dtype=bool)
        for done in range(_NEWTON_POLISHES):
            hopeful &= defect > self.transfer.accuracy_m
            hopeful &= self._is_curved[rows] | (done < _POLISHES)
            if hopeful.any():
                hopeful[hopeful] = self._polish(rows[hopeful])
            if not hopeful.any():
                break
            left = self._fly(rows[hopeful])
            if not self.transfer.linear:
                self._is_curved[rows[hopeful]] |= left > _SLOW * defect[hopeful]
            defect[hopeful] = left

    def _slopes(self, rows: Indices, directions: Array) -> Array:
        """Return how the flown arrival follows six changes of command each, by differences.

        Far from the chief on an eccentric orbit, this is not what the linear response says.
        """
        delta_v, transfer = self.delta_v[rows], self.transfer
        lengths = np.linalg.norm(directions, axis=2) + 1e-100
        steps = 1e-6 * np.abs(delta_v).max(axis=(1, 2))[:, None] / lengths + 1e-100
        nudges = (directions * steps[:, :, None]).reshape(-1, *delta_v.shape[1:])
        ends = transfer.fly(np.repeat(rows, 6), np.repeat(delta_v, 6, axis=0) + nudges)
        moved = ends[:, transfer.arrival_node].reshape(-1, 6, 6) - self.arrivals_rtn[rows, None]
        return np.asarray((moved / steps[:, :, None]).transpose(0, 2, 1))

    def _polish(self, rows: Indices) -> Mask:
        """Cancel the defect with the burns already there, by least squares; return where it did.

        Weighting by each burn's size keeps the fuel optimal to first order. A burn at a limit
        can only turn.
        """
        delta_v, per_axis = self.delta_v[rows], self.transfer.fleet.per_axis[rows, None, None]
        sizes = self.sizes(rows, delta_v)
        held = sizes > self.caps[rows, :, None] * (1 - _AT_LIMIT)
        held |= sizes < self.sizes(rows, self.floors[rows]) * (1 + _AT_LIMIT)
        terminal, whiten, _ = self.transfer.terminal(rows)
        along = np.divide(delta_v, sizes, np.zeros_like(sizes), where=held & (sizes > 0))
        free = terminal - (terminal @ along[..., None]) * (along * ~per_axis)[:, :, None]
        weighted = free * (sizes * ~(held & per_axis) * self.enabled[rows])[:, :, None]
        flat = weighted.transpose(0, 2, 1, 3).reshape(len(rows), 6, -1)
        gramian = flat @ terminal.transpose(0, 1, 3, 2).reshape(len(rows), -1, 6)
        ridge = 1e-12 * np.trace(gramian, axis1=1, axis2=2) + 1e-100
        if (curved := self._is_curved[rows]).any():
            gramian[curved] = whiten[curved] @ self._slopes(rows[curved], flat[curved])
        defect = whiten @ (self.aims_rtn[rows] - self.arrivals_rtn[rows])[:, :, None]
        dual = np.linalg.solve(gramian + ridge[:, None, None] * np.eye(6), defect)
        change = (dual.transpose(0, 2, 1) @ flat).reshape(delta_v.shape)
        left = np.abs(defect - gramian @ dual).max(axis=(1, 2))
        works = left < 0.1 * np.abs(defect).max(axis=(1, 2))
        works &= np.abs(change).sum((1, 2)) < _LARGEST_POLISH * np.abs(delta_v).sum((1, 2))
        self.delta_v[rows[works]] += change[works]
        return np.asarray(works)
