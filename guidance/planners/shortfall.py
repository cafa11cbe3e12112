"""Explains an impossible transfer: who cannot arrive, and what would let them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dynamics.constants import EARTH_RADIUS, RE_ENTRY_M
from dynamics.models import Model
from guidance.convex.transfer import Transfer
from guidance.planners.draft import Draft, Unsolved
from guidance.planners.scp import Scp
from guidance.problem import Reconfiguration
from guidance.progress import watching
from guidance.summary import name_list

_MOST_THRUST, _MOST_TIME = 2.0**30, 2.0**10
_LONGEST_RAD = 2_000


def foresee_re_entry(problem: Reconfiguration, model: Model) -> str:
    """Say when the model has the chief come down, if it does: no plan about it means anything."""
    if problem.environment.atmosphere is None:
        return ""
    times_s = np.linspace(0, problem.duration_s, 200)
    heights_m = np.linalg.norm(model.chief_eci(times_s)[:, :3], axis=1) - EARTH_RADIUS
    is_down = ~(heights_m > RE_ENTRY_M)
    if not is_down.any():
        return ""
    when = f"by about {times_s[is_down.argmax()]:.4g} s"
    return f"the chief re-enters {when}; raise its perigee or shorten duration_s"


def explain_shortfall(problem: Reconfiguration, slots: tuple[int | None, ...], draft: Draft) -> str:
    stranded = np.flatnonzero(draft.stranded)
    worst = int(stranded[draft.misses_m[stranded].argmax()])
    who = name_list([f"{problem.names[row]} (slot {slots[row]})" for row in stranded])
    with watching(None):
        need = _need(problem, draft.transfer.only(np.array([worst])))
    return f"{who} cannot arrive: {problem.names[worst]} {need}"


def _need(problem: Reconfiguration, alone: Transfer) -> str:
    fleet, infinite = alone.fleet, np.array([np.inf])
    filled = replace(fleet, propellant_kg=infinite)
    unlimited = replace(alone, fleet=replace(filled, max_thrust_n=infinite), max_impulse_m_s=np.inf)
    is_impulsive = (alone.response.grid.durations_s == 0).any()
    if _least_delta_v(unlimited) is None:
        every_axis = replace(unlimited.fleet, axes=np.ones((1, 3), dtype=bool))
        if _least_delta_v(replace(unlimited, fleet=every_axis)) is not None:
            return "has no thruster along an axis that it needs; add it to axes"
        if _least_delta_v(replace(unlimited, linear=True)) is not None:
            return (
                "strays too far from the chief; use more thrust, steps, or states that drift less"
            )
        if is_impulsive:
            return "has too little time to burn in; shorten coast_windows_s or min_burn_gap_s"
        return "has too few steps in which to thrust; raise steps, or shorten coast_windows_s"

    def longer(factor: float) -> bool:
        edges = alone.response.grid.edges_s[: alone.arrival + 1] * factor
        if edges[-1] * alone.model.chief.perigee_rate_rad_s > _LONGEST_RAD:
            return False
        response, open_steps = alone.model.discretize(edges), problem.may_thrust(edges)
        if is_impulsive:
            open_steps &= alone.open_steps[: alone.arrival]
        return _least_delta_v(replace(alone, response=response, open_steps=open_steps)) is not None

    def stronger(factor: float) -> Transfer:
        thrust = np.maximum(filled.max_thrust_n, 1e-9) * factor
        most = alone.max_impulse_m_s * factor
        return replace(alone, fleet=replace(filled, max_thrust_n=thrust), max_impulse_m_s=most)

    needs, thrust = (
        [],
        _least_factor(lambda f: _least_delta_v(stronger(f)) is not None, _MOST_THRUST),
    )
    if thrust is not None and thrust > 1:
        limit = alone.max_impulse_m_s if is_impulsive else max(fleet.max_thrust_n[0], 1e-9)
        key = "max_impulse_m_s" if is_impulsive else "max_thrust_n"
        needs.append(f"{key} = {_rounded_up(limit * thrust):g}")
    spent = _least_delta_v(stronger(thrust)) if thrust is not None else None
    if spent is not None and spent > alone.budgets_m_s[0]:
        burnt = -fleet.mass_kg[0] * math.expm1(-spent / fleet.exhaust_m_s[0])
        needs.append(f"propellant_kg = {_rounded_up(burnt):g}")
    options = [" and ".join(needs)] if needs else []
    if time := _least_factor(longer, _MOST_TIME):
        options.append(f"duration_s = {_rounded_up(problem.duration_s * time):g}")
    if not options:
        return "needs far more thrust, propellant or time"
    return "needs about " + ", or ".join(options)


def _least_delta_v(alone: Transfer) -> float | None:
    scp = Scp(alone, max_solves_each=12)
    try:
        settled = scp.arrive()
    except Unsolved:
        return None
    return float(scp.draft.spent_m_s[0]) if settled and not scp.draft.stranded[0] else None


def _least_factor(suffices: Callable[[float], bool], most: float) -> float | None:
    """Return, within 1%, the least factor from 1 up that suffices."""
    low, high = 1.0, 1.0
    while not suffices(high):
        low, high = high, max(2 * high, high**1.25)
        if high > most:
            return None
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.ceil(value / unit) * unit
