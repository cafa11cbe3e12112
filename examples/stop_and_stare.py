"""Two spacecraft in deep space widen their baseline, for the least time and fuel together.

The open-loop move is exact until something pushes. Give a file name to save the phase plane.
"""

import sys

from dynamics import DeepSpace, Spacecraft
from guidance import Noise, Reconfiguration, simulate, verify
from guidance.coupled import PhasePlane, RelativeStates, stop_and_stare, switch_times_s

MASS_KG, THRUST_N, FROM_M, TO_M = 100, 0.1, 20, 60


def baseline(length_m):
    return RelativeStates([[-length_m / 2, 0, 0, 0, 0, 0], [length_m / 2, 0, 0, 0, 0, 0]])


def show(label, flight, arrival_s=None):
    arrival = f"{arrival_s:.0f}" if arrival_s else ""
    figures = f"{flight.delta_v_m_s:13.4f}{1e3 * flight.miss_m:11.3f}{arrival:>11}"
    print(f"  {label:26}{flight.status:8}{figures}")


def main(plot_file=None):
    problem = Reconfiguration(
        DeepSpace(), Spacecraft(MASS_KG, max_thrust_n=THRUST_N, isp_s=220),
        initial=baseline(FROM_M), target=baseline(TO_M), duration_s=700, steps=700,
        keep_out_m=10, tolerance_m=0.05, virtual_chief=True,
    )  # fmt: skip
    pushed = Noise(disturbance_rtn_n=[[0, 0, 0], [-2e-3, 1e-3, 0]])
    print(f"{'':28}{'status':8}{'delta-v m/s':>13}{'miss mm':>11}{'arrival s':>11}")
    for weight in (0, 1000):
        times = switch_times_s(TO_M - FROM_M, 2 * THRUST_N / MASS_KG, weight)
        print(
            f"fuel weight {weight} s^2/m: coast at %.2f s, brake at %.2f s, stop at %.2f s" % times
        )
        plan = stop_and_stare(problem, fuel_weight_s2_m=weight)
        for name, noise in {"calm": None, "disturbed": pushed}.items():
            show(f"open loop, {name}", verify(plan, noise=noise))
            controller = PhasePlane(problem, fuel_weight_s2_m=weight)
            flight = simulate(problem, controller, noise=noise)
            show(f"phase plane, {name}", flight, controller.arrival_s)

    if plot_file:
        from guidance.report.plots.coupled import plot_phase_plane

        plot_phase_plane(controller).figure.savefig(plot_file)


if __name__ == "__main__":
    main(*sys.argv[1:2])
