"""Least-effort slews, and SCP against PD on Apa's Earth-pointing case.

Give a file name to save a plot.
"""

import math
import sys

import numpy as np
from scipy.spatial.transform import Rotation

from dynamics import DeepSpace
from guidance import load_scenario, plan
from guidance.attitude import (
    Attitude,
    AttitudeNoise,
    ClosedLoopSlew,
    PdPointing,
    RigidBody,
    Slew,
    fly_slew,
    plan_slew,
)

BOX = RigidBody([4.0, 6.0, 7.2], max_torque_n_m=0.02)


def tumble():
    start = Attitude(rate_deg_s=[5, 20, -3])
    flight = fly_slew(Slew(DeepSpace(), BOX, initial=start, target=start, duration_s=1000), None)
    rates = flight.rates_rad_s[0]
    momenta = Rotation.from_quat(flight.quaternions[0]).apply(rates @ BOX.inertia)
    energies = (rates * (rates @ BOX.inertia)).sum(axis=1) / 2
    energy = np.ptp(energies) / energies[0]
    momentum = np.ptp(momenta, axis=0).max() / np.linalg.norm(momenta[0])
    print(f"57 turns with no torque change the energy by {energy:.0e}, momentum by {momentum:.0e}")


def rest_to_rest(label, quaternion, angle_deg, duration_s=100):
    target = Attitude(quaternion)
    slew = Slew(DeepSpace(), BOX, initial=Attitude(), target=target, duration_s=duration_s)
    flight = fly_slew(slew, plan_slew(slew))
    # About x: full torque, a coast, and full torque back.
    most, impulse = 0.02 * duration_s, 4.0 * math.radians(angle_deg) / duration_s
    optimum = most - math.sqrt(most**2 - 4 * most * impulse)
    figures = f"{flight.effort_n_m_s:14.5f}{optimum:10.5f}{flight.miss_deg:10.1e}"
    print(f"{label:24}{flight.status:8}{figures}")


def earth_pointing():
    """Six deputies restore their helix and turn from random attitudes to the Earth."""
    formation = load_scenario("drift-correction").problem
    translation = plan(formation)
    starts = [Attitude(q / np.linalg.norm(q)) for q in np.random.default_rng(0).normal(size=(6, 4))]
    cube = RigidBody(7.2, max_torque_n_m=1)
    slew = Slew(formation, cube, initial=starts, target=Attitude(frame="earth"), steps=400)
    methods = {
        "PD, Apa's gains": PdPointing(slew, quaternion_gain_n_m=0.1, rate_gain_n_m_s=0.1),
        "PD, default gains": PdPointing(slew),
        "SCP, open loop": plan_slew(slew, translation),
        "SCP, closed loop": ClosedLoopSlew(slew, translation),
    }
    noise = AttitudeNoise(torque_noise_n_m=1e-4)
    return {
        name: fly_slew(slew, method, translation, attitude_noise=noise)
        for name, method in methods.items()
    }


def main(plot_file=None):
    tumble()
    print(f"\n{'Rest to rest':24}{'status':8}{'effort N m s':>14}{'analytic':>10}{'miss deg':>10}")
    quarter = Rotation.from_euler("x", 90, degrees=True).as_quat()
    rest_to_rest("90 deg", quarter, 90)
    rest_to_rest("90 deg, negated", -quarter, 90)
    rest_to_rest("180 deg", [1, 0, 0, 0], 180)
    rest_to_rest("180 deg, negated", [-1, 0, 0, 0], 180)

    flights = earth_pointing()
    print(f"\n{'Earth pointing':24}status    effort N m s  miss deg  delta-v m/s")
    for name, flight in flights.items():
        figures = f"{flight.miss_deg:10.3f}{flight.translation.delta_v_m_s:13.3f}"
        print(f"{name:24}{flight.status:8}{flight.effort_n_m_s:14.3f}{figures}")

    if plot_file:
        from guidance.report import plot_pointing_error

        plot_pointing_error(flights).figure.savefig(plot_file)


if __name__ == "__main__":
    main(*sys.argv[1:2])
