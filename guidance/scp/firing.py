"""Between a transfer's commands, which are velocity changes, and the forces and areas flown."""

from dataclasses import replace

import numpy as np

from dynamics.arrays import Array
from dynamics.models import rocket
from dynamics.models.drag_input import drag_areas_m2
from guidance.records.commands import Commands
from guidance.scp.transfer import Transfer


def fired_commands(transfer: Transfer, delta_v: Array, edges_s: Array) -> Commands:
    """Return what is fired up to the arrival. `edges_s` are those edges in mission time."""
    fleet = transfer.fleet
    thrust = rocket.thrust_n(fleet, delta_v, transfer.grid.durations_s)[:, : transfer.arrival]
    fired = Commands(edges_s, thrust, commanded_areas_m2(transfer, delta_v))
    if transfer.modulation is not None:
        fired = transfer.modulation.switched(transfer.everyone, fired)
    return replace(fired, thrust_rtn_n=fleet.saturate(fired.thrust_rtn_n))


def commanded_areas_m2(transfer: Transfer, delta_v: Array) -> Array | None:
    """Return everyone's area in each step before the arrival, if areas are commanded."""
    if transfer.response.air_impulses is None:
        return None
    areas = drag_areas_m2(transfer.response, transfer.fleet, delta_v)[:, : transfer.arrival]
    return np.asarray(np.clip(areas, *transfer.fleet.drag_areas_m2.T[:, :, None]))


def with_areas(transfer: Transfer, delta_v: Array, areas_m2: Array | None) -> Array:
    """Return everyone's commands, changed to give these areas in their first steps."""
    if areas_m2 is None or transfer.response.air_impulses is None:
        return delta_v
    least, most = transfer.fleet.drag_areas_m2.T[:, :, None]
    shares = np.divide(areas_m2 - least, most - least, 0 * areas_m2, where=most > least)
    delta_v, steps = delta_v.copy(), min(areas_m2.shape[1], transfer.arrival)
    delta_v[:, :steps, 3] = shares[:, :steps] * transfer.input_limits_m_s[:, :steps, 0]
    return delta_v
