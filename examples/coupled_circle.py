"""Coupled against independent control of a formation that turns in deep space.

The circle and the spiral are those of Azkarate's tests on the ISS. Give a file name to save a plot.
"""

import sys

import numpy as np

from dynamics import DeepSpace, Spacecraft
from guidance import Noise, Reconfiguration, simulate
from guidance.coupled import Lqr, circle, relative_error_m, spiral

CRAFT = Spacecraft(mass_kg=4.3, max_thrust_n=0.02, isp_s=40)
PUSH_N = 2e-3
DISTURBANCES = {
    "none": None,
    "common": [PUSH_N, 0, 0],
    "differential": [[PUSH_N, 0, 0], [-PUSH_N, 0, 0]],
    "on one": [[PUSH_N, 0, 0], [0, 0, 0]],
}


def fly(path, disturbance_n=None, **options):
    problem = Reconfiguration(
        DeepSpace(), CRAFT, initial=path.at(0), target=path.at(180), duration_s=180, steps=180,
        tolerance_m=0.02, virtual_chief=True,
    )  # fmt: skip
    controller = Lqr(problem, path, **options)
    return simulate(problem, controller, noise=Noise(disturbance_rtn_n=disturbance_n))


def show(label, flight, path):
    error_mm = 1e3 * relative_error_m(flight, path).mean()
    drift_m = np.linalg.norm(flight.track.states_rtn[:, -1, :3].mean(axis=0))
    print(f"{label:40}{flight.status:8}{error_mm:10.3f}{flight.delta_v_m_s:13.4f}{drift_m:11.3f}")


def main(plot_file=None):
    print(f"{'':40}{'status':8}{'error mm':>10}{'delta-v m/s':>13}{'drift m':>11}")
    ring = circle(count=2, radius_m=0.4, period_s=180)
    for name, push in DISTURBANCES.items():
        show(f"disturbance {name}, coupled", fly(ring, push), ring)
        show(f"disturbance {name}, independent", fly(ring, push, centroid_weight=1), ring)
    others = {
        "feedforward": fly(ring),
        "no feedforward": fly(ring, feedforward=False),
        "deputy 1 fails at 60 s": fly(ring, failures_s={1: 60}),
    }
    for name, flight in others.items():
        show(name, flight, ring)
    coil = spiral(count=2, radius_m=0.3, period_s=180, growth_m_s=0.2 / 180)
    show("spiral from 0.3 m to 0.5 m", fly(coil), coil)

    trio, push = circle(count=3, radius_m=0.4, period_s=180), np.diag([PUSH_N] * 3)
    chains = {30: [(0, 1), (1, 2)], 60: [(1, 2), (2, 0)], 90: [(2, 0), (0, 1)]}
    every, switched = (fly(trio, push, pairs=pairs).track.thrust_rtn_n for pairs in (None, chains))
    change_n = np.abs(every - switched).max()
    print(f"\nThree deputies on two pairs, switched in flight: commands change by {change_n:.0e} N")

    if plot_file:
        from guidance.report.plots.coupled import plot_relative_error

        plot_relative_error(others, reference=ring).figure.savefig(plot_file)


if __name__ == "__main__":
    main(*sys.argv[1:2])
