"""Passive safety for a `KeepOut` sphere that is given among the constraints."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.constraints.balls import unit_sphere
from guidance.constraints.bodies import Bodies
from guidance.constraints.close_approaches import FAILED
from guidance.constraints.distance_rows import DistanceRows, distance_rows
from guidance.constraints.scope import Scoped
from guidance.constraints.spheres import chief_sphere, forgiving_the_start
from guidance.records import Margin
from guidance.scp.constraint import Outline
from guidance.scp.iterate import Iterate
from guidance.trajectory import Trajectory


@dataclass(frozen=True)
class KeepOutFailures(Scoped):
    """One of `deputies` that stops thrusting at the start of a step within the span stays
    `radius_m` from every other spacecraft for `passive_safety_s`."""

    passive_safety_s: float
    radius_m: float

    @property
    def type(self) -> str:
        return "passive-safety"

    @property
    def key(self) -> str:
        return "passive_safety_s"

    @property
    def drift_s(self) -> float:
        return self.passive_safety_s

    def linearize(self, reference: Iterate, previous: DistanceRows | None) -> DistanceRows:
        if previous:
            return distance_rows(reference, previous.bodies, previous)
        transfer = reference.transfer
        chief = chief_sphere(transfer.scene, self.radius_m)
        bodies = Bodies.of(transfer, FAILED, self.radius_m, chief, self.drift_s)
        counts = self._is_in_span(transfer.start_s + transfer.grid.edges_s[bodies.cutoffs])
        counts &= np.isin(bodies.owners, self.rows(transfer.scene))
        windows = bodies.windows * (counts | (bodies.kinds != FAILED))[:, None]
        return distance_rows(reference, replace(bodies, windows=windows), None)

    def margin(self, flown: Trajectory) -> Margin | None:
        rows, starts_s = self.rows(flown.scene), flown.track.times_s[:-1]
        steps = np.flatnonzero(self._is_in_span(starts_s))
        if not (flown.is_whole and len(steps)):
            return None
        distances = flown.failures(self.drift_s).separation_m[rows][:, steps]
        if not np.isfinite(least_m := float(distances.min())):
            return None
        row, step = np.unravel_index(distances.argmin(), distances.shape)
        name, time_s = flown.scene.names[rows[row]], float(starts_s[steps[step]])
        case = f"if {name} fails at {time_s:.0f} s"
        fault = (
            f"{case}, it passes {least_m:.6g} m from another, inside radius_m = {self.radius_m:g}"
        )
        summary = "failure in keep-out", f"{least_m:.2f} m, {case} (keep-out {self.radius_m:g} m)"
        margin = Margin(least_m - self.radius_m, "m", time_s, (name,), summary=summary, fault=fault)
        return forgiving_the_start(margin)

    def outline(self, reach_m: float) -> Outline:
        return Outline(self.radius_m * unit_sphere(), None, after_failure=True)

    def _is_in_span(self, times_s: Array) -> Mask:
        return (self.from_s * (1 - 1e-12) <= times_s) & (times_s <= self.end_s * (1 + 1e-12))
