"""Bae's reconfigurations in elliptic orbits (chapter 6).

The thesis's conventions live here and nowhere else: its end states have no along-track
velocity, and its "delta-v" is the norm of the two burns' summed absolute components.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import Environment, Orbit, Spacecraft, periodic
from dynamics.arrays import Array
from dynamics.constants import STANDARD_GRAVITY
from dynamics.orbits import anomaly_true_to_mean
from guidance import Flight, Reconfiguration, plan, search_anomalies, verify

_IMPULSIVE = Spacecraft(50, isp_s=300)
_CONTINUOUS = Spacecraft(50, isp_s=3000, thrusters="per-axis")  # the 1-norm of equation 5.4
_NO_ALONG_TRACK_VELOCITY = np.array([1, 1, 1, 1, 0, 1])
_RAPF, _ACPF = 0.0, 2.0
_CONTINUOUS_STEPS = 200
# Every anomaly in Tables 6.9 and 6.19 is a multiple of this.
_SEARCH_STEP_DEG = 10


def leader(e: float, anomaly_deg: float = 0.0) -> Orbit:
    """Table 3.1."""
    return Orbit(6_878_100, e, 66.01, 277, 45, anomaly_deg)


@dataclass(frozen=True)
class Case:
    e: float
    anomalies_deg: tuple[float, float]
    cross_track_ratios: tuple[float, float]
    radii_m: tuple[float, float] = (500, 1000)

    @cached_property
    def problem(self) -> Reconfiguration:
        """The transfer between truly periodic states."""
        chief = leader(self.e, self.anomalies_deg[0])
        first, last = anomaly_true_to_mean(np.radians(self.anomalies_deg), self.e)
        initial, target = map(periodic, (1, 1), self.radii_m, self.cross_track_ratios)
        return Reconfiguration(
            chief,
            _IMPULSIVE,
            initial=initial,
            target=target,
            duration_s=(last - first) / chief.mean_motion_rad_s,
            environment=Environment(gravity="point-mass"),
            virtual_chief=True,
        )

    def target_rtn(self, times_s: Array) -> Array:
        assert self.problem.slots is not None
        return np.array(
            [self.problem.slots.rtn(at)[0] for at in self.problem.chief.eci_at(times_s)]
        )

    @cached_property
    def printed(self) -> Reconfiguration:
        """The transfer between the thesis's states."""
        problem = self.problem
        return replace(
            problem,
            initial=problem.initial_rtn * _NO_ALONG_TRACK_VELOCITY,
            target=self.target_rtn(np.array([problem.duration_s])) * _NO_ALONG_TRACK_VELOCITY,
        )

    @cached_property
    def thesis_components(self) -> Array:
        """The summed absolute R, T and N components of the Lambert burns, between its states."""
        track = _flown(self.printed, "lambert").track
        if track is None:
            return np.full(3, np.nan)
        return np.asarray(np.abs([burn.delta_v_rtn_m_s for burn in track.impulses[0]]).sum(axis=0))

    @property
    def thesis_m_s(self) -> float:
        return float(np.linalg.norm(self.thesis_components))

    @cached_property
    def physical(self) -> dict[str, Flight]:
        methods = {"Real two-burn": "lambert", "Optimum": "impulsive"}
        return {heading: _flown(self.problem, method) for heading, method in methods.items()}

    def delta_v(self, table: str, name: str) -> Computed:
        beside = {heading: flight.delta_v_m_s for heading, flight in self.physical.items()}
        return Computed(table, name, self.thesis_m_s, beside)


# The table of the Lambert solution, the table that compares it with continuous thrust, the case.
CASES = {
    "RAPF": ("6.2", "6.6", Case(0.1, (98, 262), (_RAPF, _RAPF))),
    "RAPF-GMV": ("6.4", "6.7", Case(0.1, (0, 180), (_RAPF, _RAPF))),
    "ACPF": ("6.12", "6.16", Case(0.01, (95, 265), (_ACPF, _ACPF))),
    "ACPF-GMV": ("6.14", "6.17", Case(0.01, (10, 180), (_ACPF, _ACPF))),
    "RAPF to ACPF": ("6.21", "6.22", Case(0.1, (0, 270), (_RAPF, _ACPF), (500, 500))),
}
# For each eccentricity, the anomalies of the thesis's best and second-best transfers.
ECCENTRICITIES = (0.001, 0.01, 0.1, 0.3, 0.5)
_SETS = {
    "6.9": (_RAPF, [((0, 180), (190, 360))] * 5),
    "6.19": (
        _ACPF,
        [((190, 360), (10, 180)), ((10, 180), (190, 360))] + [((10, 180), (180, 350))] * 3,
    ),
}


def results() -> Iterator[Computed]:
    for name, (lambert_table, thrust_table, case) in CASES.items():
        for axis, component in zip("RTN", case.thesis_components.tolist(), strict=True):
            yield Computed(lambert_table, f"{name}: {axis} sum", component)
        yield case.delta_v(lambert_table, f"{name}: Delta-v")
        yield from _thrust_compared(thrust_table, name, case)
    for table, (ratio, sets) in _SETS.items():
        for e, (best, second) in zip(ECCENTRICITIES, sets, strict=True):
            ratios = ratio, ratio
            yield Case(e, best, ratios).delta_v(table, f"{e}: Best")
            yield Computed(table, f"{e}: Second best", Case(e, second, ratios).thesis_m_s)
            yield Computed(table, f"{e}: Least found", _searched_m_s(Case(e, (0, 360), ratios)))


def _thrust_compared(table: str, name: str, case: Case) -> Iterator[Computed]:
    for objective in ("energy", "fuel"):
        problem = replace(
            case.printed, spacecraft=_CONTINUOUS, objective=objective, steps=_CONTINUOUS_STEPS
        )
        flight = _flown(problem, "centralized")
        yield Computed(table, f"{name}: Least {objective}, m/s", flight.delta_v_m_s)
        yield Computed(table, f"{name}: Least {objective}, kg", flight.propellant_kg)
    assert _IMPULSIVE.isp_s is not None
    burnt = case.thesis_m_s / (_IMPULSIVE.isp_s * STANDARD_GRAVITY)
    yield Computed(table, f"{name}: Impulsive, kg", _IMPULSIVE.mass_kg * burnt)


def _searched_m_s(orbit: Case) -> float:
    """Return the least delta-v of any departure and arrival, by the thesis's conventions."""
    problem = orbit.problem
    search = search_anomalies(problem, step_deg=_SEARCH_STEP_DEG, model="yamanaka-ankersen")
    initial = periodic(1, orbit.radii_m[0], orbit.cross_track_ratios[0])
    burns = search.burns_rtn_m_s[:, :, 0].copy()
    # The along-track velocity that the thesis leaves out of the end states falls to the burns.
    burns[:, :, 0, 1] += [[initial.rtn(at)[0, 4]] for at in problem.chief.eci_at(search.times_s)]
    burns[:, :, 1, 1] -= orbit.target_rtn(search.times_s)[:, 4]
    return float(np.nanmin(np.linalg.norm(np.abs(burns).sum(axis=2), axis=2)))


def _flown(problem: Reconfiguration, method: str) -> Flight:
    """A flight that is not "ok" loses its track, so that none of its figures are reported."""
    with warnings.catch_warnings():
        # Some printed transfers are far from the least fuel, and are flown as printed.
        warnings.filterwarnings("ignore", ".*times the lower bound")
        flight = verify(plan(problem, method))
    return flight if flight.status == "ok" else replace(flight, track=None)
