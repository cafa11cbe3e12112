"""Aliberti's tethered arrays: natural frequencies, the cost of holding, and the air's share."""

import math
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.tables.rows import Computed
from dynamics import Orbit
from dynamics.compiled import stopwatch
from examples import tether_cross_track, tether_radial
from guidance.tethers import aerodynamic_share, fly_tether, hold_cross_track, natural_frequencies


def results() -> Iterator[Computed]:
    radial = tether_radial.ARRAY
    # The printed frequencies fit the rate at perigee: take the circle that turns as fast.
    faster = math.sqrt((1 + radial.orbit.e) / (1 - radial.orbit.e) ** 3)
    at_perigee = replace(radial, orbit=Orbit(radial.orbit.a_m / faster ** (2 / 3)))
    for name, formula_hz, measured_hz in natural_frequencies(at_perigee):
        unit, scale = ("Hz", 1.0) if formula_hz > 0.1 else ("mHz", 1e3)
        measured = {"Measured": measured_hz and scale * measured_hz}
        yield Computed("4.5", f"{name}, {unit}", scale * formula_hz, measured)
    with stopwatch() as elapsed:
        status = fly_tether(radial, radial.orbit.period_s).status
    yield Computed("4.6", "one orbit, s", elapsed.seconds if status == "ok" else None)
    yield from _cross_track()


def _cross_track() -> Iterator[Computed]:
    array, noise = tether_cross_track.ARRAY, tether_cross_track.NOISE
    taut, bare = (
        hold_cross_track(array, array.orbit.period_s, noise=noise, tension_n=tension)
        for tension in (None, 0.0)
    )
    if taut.status == bare.status == "ok":
        for end in range(2):
            name, least = f"satellite {end + 1}, kg an orbit", float(bare.propellant_kg[end])
            yield Computed("6.2", name, float(taut.propellant_kg[end]), {"No tension": least})
    for altitude_km in (200, 250, 300):
        flight = tether_cross_track.held_low(altitude_km)
        if flight.status == "ok":
            plates = aerodynamic_share(flight, tether_cross_track.PLATES_M2)
            drag = {"Drag, %": 100 * plates.drag_share}
            yield Computed("7.1", f"lift at {altitude_km} km, %", 100 * plates.share, drag)
