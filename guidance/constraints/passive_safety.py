"""The keep-out and the obstacles still hold after any one deputy's thrust fails."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dynamics.errors import InputError
from dynamics.models import Model
from guidance.constraints.path.shapes import unit_sphere
from guidance.constraints.scope import Scoped, is_in_span
from guidance.constraints.separation.bodies import Bodies
from guidance.constraints.separation.close_approaches import FAILED
from guidance.constraints.separation.limit import SeparationLimit
from guidance.constraints.separation.spheres import (
    approach_margin,
    chief_sphere,
    forgiving_the_start,
)
from guidance.records.figures import Margin
from guidance.records.scene import Obstacle, Scene, coasted
from guidance.records.trajectory import FlownPath
from guidance.scp.constraint import Outline
from guidance.scp.cut_pool import CutPool, PooledConstraint
from guidance.scp.iterate import Iterate

MAX_PAIRS = 5_000_000


def check_failure_cases(deputies: int, obstacles: int, steps: int) -> None:
    if deputies * steps * (deputies + obstacles) > MAX_PAIRS:
        remedy = f"deputies squared times steps is past the limit of {MAX_PAIRS:,}; use fewer"
        raise InputError("passive_safety_s", None, remedy)


@dataclass(frozen=True)
class SafeDrift(Scoped, PooledConstraint):
    """A deputy that stops thrusting at the start of a step stays clear for `passive_safety_s`.

    The scope says who may fail, and in which steps. The others fly their commands, and coast
    after the final time.
    """

    passive_safety_s: float
    keep_out_m: float
    obstacles: tuple[Obstacle, ...] = ()
    first_side: int = 1
    """As in `SeparationLimit`."""

    @property
    def type(self) -> str:
        return "passive-safety"

    @property
    def key(self) -> str:
        return "passive_safety_s"

    @property
    def drift_s(self) -> float:
        return self.passive_safety_s

    def check(self, scene: Scene, steps: int) -> None:
        check_failure_cases(len(scene.names), len(self.obstacles), steps)

    def _limit(self, reference: Iterate) -> SeparationLimit:
        transfer = reference.transfer
        spheres = [*chief_sphere(transfer.scene, self.keep_out_m), *self.obstacles]
        bodies = Bodies.of(transfer, FAILED, self.keep_out_m, spheres, self.drift_s)
        failures_s = transfer.start_s + transfer.grid.edges_s[bodies.cutoffs]
        counts = is_in_span(failures_s, self.from_s, self.end_s)
        if self.deputies is not None:
            counts &= np.isin(bodies.owners, self.rows(transfer.scene))
        windows = bodies.windows * (counts | (bodies.kinds != FAILED))[:, None]
        return SeparationLimit.of(reference, replace(bodies, windows=windows), self.first_side)

    def _mirrored(self, pool: CutPool) -> Self:
        """Only straight drifts have two sides to choose from. In orbit, drifts curve back."""
        assert isinstance(pool.limit, SeparationLimit)
        dear = pool.cuts.take(pool.cuts.binding(pool.limit.reference.transfer))
        has_sides = pool.limit.is_straight(dear.strands, dear.keys.imag).any()
        return replace(self, first_side=-1) if has_sides else self

    def margin(self, flown: FlownPath) -> Margin | None:
        if not flown.is_whole:
            return None
        cases = flown.failures(self.drift_s)
        margin = Margin(np.inf, "m", 0.0, ())
        if near := cases.closest:
            limit = f"inside keep_out_m = {self.keep_out_m:g}"
            case = f"if {near.first} fails at {cases.failure_time_s:.0f} s"
            margin = approach_margin(near, near.distance_m - self.keep_out_m, limit)
            summary = "after a failure", cases.describe()
            margin = replace(margin, fault=f"{case}, {margin.fault}", summary=summary)
        clearance_m, near = cases.obstacle_clearance_m, cases.obstacle_approach
        if near and clearance_m is not None and clearance_m < margin.margin:
            fault = f"a failed deputy drifts {-clearance_m:.4g} m into an obstacle"
            who = near.first, near.second
            margin = Margin(clearance_m, "m", near.time_s, who, summary=margin.summary, fault=fault)
        return replace(margin, figures={"passive_safety": cases})

    def outline(self, reach_m: float) -> Outline:
        return Outline(self.keep_out_m * unit_sphere(), None, after_failure=True)

    def coasted(self, model: Model, seconds: float) -> Self:
        return replace(self, obstacles=coasted(self.obstacles, model, seconds))


@dataclass(frozen=True)
class KeepOutFailures(SafeDrift):
    """The same for a `KeepOut` among the constraints. Its margin is of that scope's cases alone."""

    def margin(self, flown: FlownPath) -> Margin | None:
        rows = self.rows(flown.scene)
        starts_s = flown.track.times_s[:-1]
        steps = np.flatnonzero(is_in_span(starts_s, self.from_s, self.end_s))
        if not (flown.is_whole and len(steps)):
            return None
        distances = flown.failures(self.drift_s).separation_m[rows][:, steps]
        if not np.isfinite(least_m := float(distances.min())):
            return None
        row, step = np.unravel_index(distances.argmin(), distances.shape)
        name = flown.scene.names[rows[row]]
        time_s = float(starts_s[steps[step]])
        case = f"if {name} fails at {time_s:.0f} s"
        fault = (
            f"{case}, it passes {least_m:.6g} m from another, inside radius_m = {self.keep_out_m:g}"
        )
        summary = "failure in keep-out", f"{least_m:.2f} m, {case} (keep-out {self.keep_out_m:g} m)"
        margin = Margin(
            least_m - self.keep_out_m, "m", time_s, (name,), summary=summary, fault=fault
        )
        return forgiving_the_start(margin)
