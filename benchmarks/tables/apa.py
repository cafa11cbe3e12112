"""Apa's drift correction, partial reconfiguration and swarm (chapter 7, appendix D)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import cartwheel_pendulum, helix
from guidance import Flight, Reconfiguration, load_scenario, plan, verify

_METHODS = ("pd", "decentralized", "centralized", "closed-loop")
# The thesis numbers the leader and its place 1.
_FIRST_DEPUTY = 2
# A helix starts at the thesis's phase, and turns back this far in the 0.05 orbits of a correction.
_PHASE_DEG, _TURN_DEG = 9, 18


def results() -> Iterator[Computed]:
    yield from _partial_reconfiguration()
    yield from _drift_correction()
    yield from _swarm()


def _partial_reconfiguration() -> Iterator[Computed]:
    scenario = load_scenario("helix-to-pendulum")
    printed = replace(scenario.problem, target=cartwheel_pendulum(650, 450, 350, 90))  # Table 5.4
    beside = _places(verify(plan(printed, scenario.method)))
    for key, value in _places(scenario.run()).items():
        yield Computed(*key, value, {"Printed target": beside.get(key)})


def _places(flight: Flight) -> dict[tuple[str, str], float]:
    if flight.status != "ok" or flight.track is None:
        return {}
    burnt_kg = flight.track.propellant_kg
    found = {("7.11", "total, kg"): float(burnt_kg.sum())}
    for deputy, slot in enumerate(flight.slots):
        if slot is not None:
            found["7.10", f"spacecraft at place {slot + _FIRST_DEPUTY}"] = deputy + _FIRST_DEPUTY
            found["7.11", f"to place {slot + _FIRST_DEPUTY}, kg"] = float(burnt_kg[deputy])
    return found


def _drift_correction() -> Iterator[Computed]:
    flights = {name: load_scenario("drift-correction", method=name).run() for name in _METHODS}
    each_s = flights["decentralized"].plan_s / flights["decentralized"].problem.deputy_count
    yield Computed("7.7", "centralized planning, s", flights["centralized"].plan_s)
    yield Computed("7.7", "decentralized planning per deputy, s", each_s)
    # Under thrust noise an open loop misses, as it does in the thesis: its figures still count.
    tracks = {name: flight.track for name, flight in flights.items() if flight.track}
    for name, track in tracks.items():
        yield Computed("7.8", f"{name}: Worst miss, m", float(track.position_error_m.max()))
        yield Computed("7.8", f"{name}: Mean miss, m", float(track.position_error_m.mean()))
        closest = {"Closest approach, m": track.closest and track.closest.distance_m}
        yield Computed("7.9", f"{name}, kg", float(track.propellant_kg.sum()), closest)
    reassigned = verify(plan(replace(flights["centralized"].problem, assign=True)))
    if reassigned.status == "ok":
        yield Computed("7.9", "centralized with `assign`, kg", reassigned.propellant_kg)
    for name, track in tracks.items():
        if name != "centralized" and "centralized" in tracks:
            ratio = track.propellant_kg.sum() / tracks["centralized"].propellant_kg.sum()
            yield Computed("7.9", f"{name} over centralized", float(ratio))


def _swarm() -> Iterator[Computed]:
    """Tables D.1 and D.2, with the along-track drifts of the six-deputy case repeated."""
    six: Reconfiguration = load_scenario("drift-correction").problem
    drifts = six.initial_rtn[:, 1] - helix(6, 200, 100, _PHASE_DEG).rtn(six.chief.eci)[:, 1]
    initial = helix(80, 800, 200, _PHASE_DEG).rtn(six.chief.eci)
    initial[:, 1] += np.resize(drifts, len(initial))
    target = helix(80, 800, 200, _PHASE_DEG - _TURN_DEG)
    problem = replace(
        six, spacecraft=six.deputies[0], initial=initial, target=target, steps=20, keep_out_m=5
    )
    flight = verify(plan(problem, "decentralized"))
    if flight.status == "ok" and flight.propellant_kg is not None:
        yield Computed("D.3", "total, kg", flight.propellant_kg)
