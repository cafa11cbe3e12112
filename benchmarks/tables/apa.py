"""Apa's drift correction, partial reconfiguration and swarm (chapter 7, appendix D)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.tables.rows import Computed
from dynamics import helix
from guidance import Reconfiguration, load_scenario, plan, verify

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
    flight = load_scenario("helix-to-pendulum").run()
    if flight.status != "ok" or flight.track is None:
        return
    for spacecraft in (2, 3, 5):
        slot = flight.slots[spacecraft - _FIRST_DEPUTY]
        place = None if slot is None else slot + _FIRST_DEPUTY
        yield Computed("7.10", f"place of spacecraft {spacecraft}", place)
    for spacecraft in (2, 3, 5):
        burnt = float(flight.track.propellant_kg[spacecraft - _FIRST_DEPUTY])
        yield Computed("7.11", f"spacecraft {spacecraft}, kg", burnt)
    yield Computed("7.11", "total, kg", flight.propellant_kg)


def _drift_correction() -> Iterator[Computed]:
    flights = {name: load_scenario("drift-correction", method=name).run() for name in _METHODS}
    each_s = flights["decentralized"].plan_s / flights["decentralized"].problem.deputy_count
    yield Computed("7.7", "centralized planning, s", flights["centralized"].plan_s)
    yield Computed("7.7", "decentralized planning per deputy, s", each_s)
    # Under thrust noise an open loop misses, as it does in the thesis: its figures still count.
    tracks = {name: flight.track for name, flight in flights.items() if flight.track}
    for name, track in tracks.items():
        yield Computed("7.8", f"{name}, worst miss, m", float(track.position_error_m.max()))
        yield Computed("7.8", f"{name}, mean miss, m", float(track.position_error_m.mean()))
    for name, track in tracks.items():
        yield Computed("7.9", f"{name}, total, kg", float(track.propellant_kg.sum()))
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
        yield Computed("D.3", "mean, kg", flight.propellant_kg / problem.deputy_count)
