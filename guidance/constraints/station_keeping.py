"""Each deputy stays within limits about its moving station, at every instant."""

from dataclasses import dataclass, replace

import numpy as np

from dynamics.arrays import Array, Mask
from guidance.constraints.station_drift import Heights, Tail
from guidance.constraints.station_limits import StationLimits
from guidance.constraints.station_rows import StationRows, along_track
from guidance.constraints.station_samples import StationSamples
from guidance.records.figures import Margin, Status
from guidance.records.trajectory import Instants, Trajectory
from guidance.scp.constraint import Constraint, Outline
from guidance.scp.iterate import Iterate
from guidance.scp.rows import Rows

# A flight in the model may use this share of the back-off that its solve meant to keep.
_DEFECT_SHARE = 0.25
# Room is not worth using if drag takes more height than that in this many orbits.
_CENTRED_ORBITS = 3
# Newton steps from a deputy to its station. Each squares the error, as a share of the orbit's size.
_CENTRING_STEPS = 3


@dataclass(frozen=True, eq=False)
class StationKeeping(Constraint):
    """|e_j(t)| <= w_j for each ROE error e_j, or |e(t)| <= w for the position error.

    The errors are variables of the program at samples, whose bounds are lowered by what the
    reference rises between them. A deputy whose coast keeps the bounds is not solved for.
    """

    limits: StationLimits
    name: str = "tolerance"
    """What messages call the limits."""

    convex = True

    def linearize(self, reference: Iterate, previous: Rows | None) -> Rows:
        limits, before = self.limits, previous if isinstance(previous, StationRows) else None
        is_same = before and before.samples.linearization is reference.linearization
        samples = before.samples if before and is_same else StationSamples.of(limits, reference)
        if samples is None:
            return Rows()
        delta_v, errors = (
            reference.delta_v[limits.deputies],
            samples.errors_m(reference, reference.paths),
        )
        free_m = errors[:, samples.picks] - samples.effects_m(delta_v)
        sizes = limits.stations.sizes_m(errors)
        bulges = samples.bulges_m(sizes)
        coast_m, bounds_m = _bounds_m(reference, samples, sizes[:, 0])
        is_centred, tail = _outlook(reference, samples, free_m, bounds_m)
        rows = StationRows(
            samples=samples,
            key=self.name,
            free_m=free_m,
            sizes_m=sizes[:, samples.picks] + bulges,
            bulges_m=bulges,
            bounds_m=bounds_m,
            is_centred=is_centred,
            tail=tail,
            allows_correction=False,
        )
        if before is None:
            stale = (_overs(samples, rows.sizes_m, coast_m) > 0) | is_centred.any(axis=1)
            if limits.caution:
                stale |= delta_v.any(axis=(1, 2))
            if tail:
                stale |= tail.peaks_m(delta_v) > along_track(coast_m[:, -1])
        else:
            meant = limits.stations.sizes_m(before.free_m + before.samples.effects_m(delta_v))
            meant = np.maximum(_overs(samples, meant + before.bulges_m, bounds_m), 0)
            stale = _overs(samples, rows.sizes_m, bounds_m) > 1.02 * meant + _DEFECT_SHARE
        excess_m, is_stale = np.zeros(len(reference.due)), np.zeros_like(reference.due)
        excess_m[limits.deputies] = np.maximum(-rows.rooms_m.min(axis=1), 0)
        is_stale[limits.deputies] = stale
        # A controller flies its best effort. A planner has failed if its solve meant a breach.
        is_broken = (excess_m > 0) & (reference.transfer.miss_weight is None)
        is_hopeless = bool((is_broken & ~is_stale & (reference.solves > 1)).any())
        return replace(rows, stale=is_stale | is_broken, excess_m=excess_m, is_hopeless=is_hopeless)

    def margin(self, flown: Trajectory) -> Margin | None:
        limits, stations = self.limits, self.limits.stations

        def room(at: Instants) -> Array:
            times, when = np.unique(at.times_s, return_inverse=True)
            slots = limits.slots[np.searchsorted(limits.deputies, at.deputies)]
            errors = stations.measure(at.chief_eci, at.states_rtn)
            sizes = stations.sizes_m(errors - stations.places(times)[slots, when])
            return np.asarray((limits.half_widths_m - sizes).min(axis=1))

        span = {"from_s": limits.from_s, "to_s": limits.to_s}
        least = flown.least(room, "m", **span, deputies=limits.deputies.tolist())
        if least is None or least.series is None:
            return None
        last_s = least.series[0][least.series[1] < 0].max(initial=least.time_s)
        fault = f"is {-least.margin:.4g} m outside the {self.name} at {least.time_s:.0f} s"
        if self.name == "tolerance":
            width_m = limits.half_widths_m[0]
            fault = (
                f"is {width_m - least.margin:.4g} m from its slot at {least.time_s:.0f} s, "
                f"over tolerance_m = {width_m:g}"
            )
        fault = f"{least.who[0]} {fault}, which is last broken at about {last_s:.0f} s"
        return replace(least, fault=fault, status=Status.MISSED)

    def outline(self, reach_m: float) -> Outline:
        limits = self.limits
        scope, is_round = (limits.from_s, limits.to_s, limits.deputies), not limits.stations.is_box
        return Outline(None, "rtn", moving=self.region, is_round=is_round, scope=scope)

    def region(self, at: Instants) -> Array:
        """Return the positions that the limits allow one deputy, as `Outline.moving` does.

        The centre has no error in what is limited, and the deputy's own error in what is free.
        Half-axis j is w_j dr/de_j there.
        """
        limits, stations = self.limits, self.limits.stations
        widths_m = limits.half_widths_m if stations.is_box else limits.half_widths_m.repeat(3)
        limited = np.flatnonzero(np.isfinite(widths_m))
        slot = limits.slots[np.searchsorted(limits.deputies, at.deputies[0])]
        places, centres = stations.places(at.times_s)[slot], at.states_rtn
        to_metres = np.repeat([1.0, 1 / at.scene.chief.mean_motion_rad_s], 3)
        for _ in range(_CENTRING_STEPS):
            gains = np.linalg.inv(stations.slopes(at.chief_eci, centres, to_metres))[..., limited]
            errors = (stations.measure(at.chief_eci, centres) - places)[:, limited]
            centres = centres - np.einsum("nab,nb->na", gains, errors)
        axes = (gains[:, :3] * widths_m[limited]).swapaxes(1, 2)
        return np.concatenate([centres[:, None, :3], axes], axis=1)


def _bounds_m(reference: Iterate, samples: StationSamples, first_m: Array) -> tuple[Array, Array]:
    """Return the bounds for a coast and for a solve, each (deputies, samples, sizes)."""
    limits, nodes = samples.limits, samples.nodes[samples.picks]
    now_m = first_m * (reference.transfer.start_s >= limits.from_s)
    both = np.empty((2, len(now_m), len(nodes), now_m.shape[1]))
    for kind, at in samples.linearization.groups(limits.deputies):
        times_s = reference.transfer.grid.nodes_s[nodes]
        both[:, at] = limits.bounds_m(times_s, samples.slopes[kind], samples.maps[kind], now_m[at])
    return both[0], both[1]


def _overs(samples: StationSamples, sizes_m: Array, bounds_m: Array) -> Array:
    """Return each deputy's largest step over a bound, as a share of the back-off there."""
    back_offs = np.minimum(samples.limits.half_widths_m - bounds_m, samples.limits.back_offs_m)
    return np.asarray(((sizes_m - bounds_m) / back_offs)[:, samples.is_bounded].max(axis=(1, 2)))


def _outlook(
    reference: Iterate, samples: StationSamples, free_m: Array, bounds_m: Array
) -> tuple[Mask, Tail | None]:
    """Return which errors a controller centres, and its drift after the horizon."""
    limits, transfer = samples.limits, reference.transfer
    if limits.caution is None:
        return np.zeros((len(free_m), 6), dtype=bool), None
    heights, scene = Heights.of(reference, limits.deputies), transfer.scene
    lost_m = np.abs(heights.rates_m_s) * _CENTRED_ORBITS * scene.chief.period_s
    is_centred = np.broadcast_to(limits.half_widths_m, 6) < lost_m[:, None]
    if np.isinf(along_track(limits.half_widths_m)):
        return is_centred, None
    gains = np.empty_like(heights.gains_s)
    for kind, at in samples.linearization.groups(limits.deputies):
        gains[at] = samples.maps[kind][-1, 1] @ samples.linearization.responses[kind].inputs
    times_s = transfer.grid.nodes_s[samples.nodes[samples.picks]]
    left_s = min(scene.duration_s, limits.to_s) * (1 - 1e-9) - transfer.start_s - times_s[-1]
    room_m = along_track(bounds_m[:, -1])
    return is_centred, Tail.of(reference, heights, times_s, free_m[..., 1], gains, room_m, left_s)
