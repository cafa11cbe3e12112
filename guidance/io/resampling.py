"""Flies a track again, to sample it closely enough for a polynomial to follow.

A track holds the step edges alone, and these may be an orbit apart with impulses between them.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError
from dynamics.frames import state_rtn_to_eci
from dynamics.truth import Propagator
from guidance.problem import Reconfiguration
from guidance.results import Flight

DEGREE = 5
MAX_STATES = 10_000_000
# At this arc between states, Lagrange's polynomial of DEGREE errs by under 1 mm in low orbit.
_ARC_RAD = 0.03
_AFTER_LAST_BURN_S = 1.0
_DECIMALS = 6  # many readers keep times to the microsecond, which is 8 mm of orbit


def check_size(problem: Reconfiguration, field: str) -> None:
    coasting = problem.duration_s * problem.chief.perigee_rate_rad_s / _ARC_RAD
    if coasting * (problem.deputy_count + 1) > MAX_STATES:
        remedy = f"the files would pass the limit of {MAX_STATES:,} states; shorten duration_s"
        raise InputError(field, None, remedy)


def smooth_arcs(flight: Flight, body: int) -> Iterator[tuple[Array, Array]]:
    """Yield times and GCRF states of the chief (0) or a deputy, in arcs between its burns.

    An arc ends at each impulse and each change of force, so that nothing jumps within it.
    """
    problem, track = flight.problem, flight.track
    assert track is not None
    edges, truth = track.times_s.round(_DECIMALS), _launch(problem, body)
    forces, kicks = _commands(flight, body)
    changes = edges[1:-1][np.diff(forces, axis=0).any(axis=(1, 2, 3))]
    breaks = sorted({0.0, *changes.tolist(), *kicks, float(edges[-1])})
    if breaks[-1] in kicks:
        breaks.append(round(breaks[-1] + _AFTER_LAST_BURN_S, _DECIMALS))
    for start, end in pairwise(breaks):
        for kick in kicks.get(start, ()):
            truth.kick(kick)
        step = np.searchsorted(edges, start, side="right") - 1
        force = forces[step] if step < len(forces) else (None, None)
        count = max(DEGREE, math.ceil((end - start) * problem.chief.perigee_rate_rad_s / _ARC_RAD))
        times = np.unique(np.linspace(start, end, count + 1).round(_DECIMALS))
        states = [truth.states_eci[-1]]
        states += [truth.advance(until, *force).states_eci[-1, -1] for until in times[1:].tolist()]
        yield times, np.array(states)


def _launch(problem: Reconfiguration, body: int) -> Propagator:
    """Return the truth of the chief, whose axes the forces are in, and of this body last."""
    states, crafts = [problem.chief.eci], [problem.chief_body or problem.deputies[0]]
    if body:
        states.append(state_rtn_to_eci(states[0], problem.initial_rtn[body - 1]))
        # Rounded times must not empty a tank that the flight left with its last drop.
        crafts.append(replace(problem.deputies[body - 1], propellant_kg=None))
    return Propagator(states, crafts, problem.environment, virtual_chief=problem.virtual_chief)


def _commands(flight: Flight, body: int) -> tuple[Array, dict[float, list[Array]]]:
    """Return thrust and disturbance as (steps, 2, bodies, 3), and the impulses by time."""
    track = flight.track
    assert track is not None
    forces = np.zeros((len(track.times_s) - 1, 2, 2 if body else 1, 3))
    kicks: dict[float, list[Array]] = {}
    if body:
        forces[:, 0, 1] = track.thrust_rtn_n[body - 1]
        if track.disturbance_rtn_n is not None:
            forces[:, 1, 1] = track.disturbance_rtn_n[body - 1]
        for burn in track.impulses[body - 1]:
            kick = np.array([(0.0, 0.0, 0.0), burn.delta_v_rtn_m_s])
            kicks.setdefault(float(np.round(burn.time_s, _DECIMALS)), []).append(kick)
    return forces, kicks
