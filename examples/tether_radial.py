"""The radial 11-mass array of Aliberti's chapters 4 and 5: an orbit, its modes, its dispersion."""

import argparse
from pathlib import Path

from dynamics import Environment, Orbit, Spacecraft
from dynamics.compiled import stopwatch
from guidance.tethers import (
    Tether,
    TetherDispersion,
    TetheredArray,
    disperse_tether,
    fly_tether,
    natural_frequencies,
)

# Tables 4.1 to 4.4, and the forces of section 3.1.
SURFACE = {"drag_coefficient": 2.0, "reflectivity": 1.1}
KEVLAR = {"density_kg_m": 0.01, "stiffness_n": 47_312, "damping_n_s": 47.312}
ARRAY = TetheredArray(
    Orbit(a_m=6_940_500, e=0.01, i_deg=30),
    Spacecraft(100, drag_area_m2=0.25, srp_area_m2=0.25, **SURFACE),
    Tether(length_m=1000, lumps=9, area_m2=0.1, **KEVLAR, **SURFACE),
    environment=Environment(
        gravity="jgm3", degree=4, atmosphere="harris-priester", solar_pressure=True, sun_moon=True
    ),
)
ERRORS = {
    "in_plane_deg": 1,
    "out_of_plane_deg": 1,
    "mass_percent": 10,
    "area_percent": 10,
    "drag_coefficient_percent": 10,
    "reflectivity_percent": 10,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=12, help="the thesis has 500")
    parser.add_argument("--orbits", type=float, default=1, help="of each sample; the thesis has 10")
    parser.add_argument("--workers", type=int, default=1, help="processes for the samples")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw the figures in a picture")
    options, period_s = parser.parse_args(), ARRAY.orbit.period_s

    with stopwatch() as elapsed:
        flight = fly_tether(ARRAY, period_s)
    least, most = flight.tension_range_n
    print(f"One orbit: {flight.status}, {flight.integrator_steps} steps, {elapsed.seconds:.2f} s")
    print(
        f"Tension {least:.4f} to {most:.4f} N, libration {abs(flight.in_plane_deg).max():.2f} deg"
    )

    modes = natural_frequencies(ARRAY)
    print(f"\n{'Mode':<24}{'formula Hz':>12}{'measured Hz':>13}{'difference':>12}")
    for name, formula, measured in modes:
        print(f"{name:<24}{formula:>12.4g}{measured:>13.4g}{measured / formula - 1:>12.2%}")

    print(f"\nLargest standard deviations of {options.samples} samples")
    heads = "in plane deg", "out of plane", "R m", "T m", "N m"
    print(f"{'Error':<30}" + "".join(f"{head:>14}" for head in heads))
    campaigns = {}
    for name, sigma in ERRORS.items():
        campaigns[name] = campaign = disperse_tether(
            ARRAY,
            options.orbits * period_s,
            TetherDispersion(**{name: sigma}),
            samples=options.samples,
            workers=options.workers,
        )
        peaks = *campaign.angle_sigma_deg.max(axis=1), *campaign.position_sigma_m.max(axis=(0, 1))
        print(f"{f'{name} = {sigma}':<30}" + "".join(f"{peak:>14.2g}" for peak in peaks))

    if options.plot:
        from matplotlib.figure import Figure

        from guidance.report.plots import tethers

        figure = Figure(figsize=(11, 7), layout="constrained")
        axes = figure.subplots(2, 2).ravel()
        tethers.plot_tether_motion(flight, axes[0])
        tethers.plot_tether_tension(flight, axes[1])
        tethers.plot_tether_modes(modes, axes[2])
        tethers.plot_tether_spread(campaigns["in_plane_deg"], axes[3])
        figure.savefig(options.plot)


if __name__ == "__main__":
    main()
