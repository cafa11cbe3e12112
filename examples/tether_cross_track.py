"""The cross-track array of Aliberti's chapters 6 and 7: what holds it, and what air can supply."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from dynamics import Environment, Orbit, Spacecraft
from guidance import Noise
from guidance.tethers import Tether, TetheredArray, aerodynamic_share, fly_tether, hold_cross_track
from guidance.tethers.result import TetherFlight

# With no lumps, each end carries half of the tether: the 105 kg of Table 6.1.
AREAS = {"drag_area_m2": 0.25, "drag_coefficient": 2.0, "srp_area_m2": 0.25, "reflectivity": 1.1}
ARRAY = TetheredArray(
    Orbit(a_m=6_940_500, e=0.01, i_deg=30),
    Spacecraft(100, max_thrust_n=1, isp_s=70, **AREAS),
    Tether(length_m=1000, density_kg_m=0.01, stiffness_n=47_312, damping_n_s=47.312, lumps=0),
    out_of_plane_deg=90,
    environment=Environment(
        gravity="jgm3", degree=4, atmosphere="harris-priester", solar_pressure=True, sun_moon=True
    ),
)
NOISE = Noise(position_noise_m=1e-3)
PLATES_M2 = 2 * 10  # on each end: section 7.3.1


def held_low(altitude_km: float) -> TetherFlight:
    """Hold the array for two orbits. The thesis's altitudes are of the perigee, over 6,371 km."""
    orbit = replace(ARRAY.orbit, a_m=1e3 * (6371 + altitude_km) / (1 - ARRAY.orbit.e))
    return hold_cross_track(replace(ARRAY, orbit=orbit), 2 * orbit.period_s, noise=NOISE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the figures in a picture")
    options, period_s = parser.parse_args(), ARRAY.orbit.period_s

    free = fly_tether(ARRAY, period_s)
    closest = np.linalg.norm(free.states_rtn[-1, :, :3] - free.states_rtn[0, :, :3], axis=1).min()
    print(f"Left free, the tether goes slack and its ends close to {closest:.0f} m")

    held = hold_cross_track(ARRAY, period_s, noise=NOISE)
    track = held.control.track
    worst = np.linalg.norm(track.states_rtn[..., :3] - track.target_rtn[:, None, :3], axis=2).max()
    print(f"Held for an orbit: {held.status}, within {1e3 * worst:.1f} mm")
    print("Propellant {:.3f} and {:.3f} kg".format(*held.propellant_kg))
    print("Tension {:.4f} to {:.4f} N".format(*held.tension_range_n))
    print(f"\n{'Force on an end, rms mN':<24}{'R':>8}{'T':>8}{'N':>8}")
    parts = {"mean": held.mean_force_rtn_n, "differential": held.differential_force_rtn_n}
    for name, force in parts.items():
        print(f"{name:<24}" + "".join(f"{1e3 * f:>8.2f}" for f in np.sqrt((force**2).mean(axis=0))))

    print("\nShares of the differential force over two orbits, with plates on each end")
    print(f"{'Perigee':<10}{'lift':>7}{'drag':>7}")
    shares = {}
    for altitude_km in (200, 250, 300):
        shares[altitude_km] = plates = aerodynamic_share(held_low(altitude_km), PLATES_M2)
        print(f"{altitude_km} km    {plates.share:>7.1%}{plates.drag_share:>7.1%}")

    if options.plot:
        from matplotlib.figure import Figure

        from guidance.report.plots import tethers

        figure = Figure(figsize=(11, 7), layout="constrained")
        axes = figure.subplots(2, 2).ravel()
        tethers.plot_tether_motion(free, axes[0], axis="N")
        tethers.plot_tether_forces(held, axes[1])
        tethers.plot_tether_forces(held, axes[2], part="mean")
        tethers.plot_aerodynamic_share(shares[250], axes[3])
        figure.savefig(options.plot)


if __name__ == "__main__":
    main()
