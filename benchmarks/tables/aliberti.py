"""Aliberti's tethered arrays: natural frequencies, the cost of holding, and the air's share."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.tables.rows import Computed
from dynamics.compiled import stopwatch
from dynamics.constants import EARTH_RADIUS
from examples import tether_cross_track, tether_radial
from guidance.tethers import aerodynamic_share, fly_tether, hold_cross_track, natural_frequencies


def results() -> Iterator[Computed]:
    radial = tether_radial.ARRAY
    for name, formula_hz, measured_hz in natural_frequencies(radial):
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
        orbit = replace(array.orbit, a_m=EARTH_RADIUS + 1e3 * altitude_km)
        flight = hold_cross_track(replace(array, orbit=orbit), 2 * orbit.period_s, noise=noise)
        if flight.status == "ok":
            one, two = (100 * aerodynamic_share(flight, area).share for area in (10, 20))
            yield Computed("7.1", f"share at {altitude_km} km, %", one, {"Two plates": two})
