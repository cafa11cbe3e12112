"""The rocket equation: between a step's velocity change and the constant force that gives it.

Planners decide velocity changes, shaped (deputies, steps, 3), because motion and fuel are linear
in them however the mass falls.
"""

import math

import numpy as np

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.spacecraft import Fleet

_LEAST_SHARE = math.exp(-100)


def masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each deputy's mass at every step edge."""
    return np.asarray(_table(fleet, delta_v)[0])


def mean_masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each step's logarithmic mean mass: its impulse over its velocity change."""
    return np.asarray(_table(fleet, delta_v)[1, :, :-1])


def burn(fleet: Fleet, delta_v: Array) -> Array:
    """Return each step's first mass, mean mass and burnt mass, (3, deputies, steps)."""
    return _table(fleet, delta_v)[:, :, :-1]


def _table(fleet: Fleet, delta_v: Array) -> Array:
    efforts = fleet.effort(delta_v)
    table = np.empty((3, len(efforts), efforts.shape[1] + 1))
    table[0, :, 0] = fleet.mass_kg
    _burn(efforts / fleet.exhaust_m_s[:, None], table)
    return table


@kernel
def _burn(ratios: Array, table: Array) -> None:
    """Each step leaves exp(-ratio) of the mass, for its ratio of effort to exhaust speed."""
    for row in range(len(ratios)):
        for step in range(ratios.shape[1]):
            mass = table[0, row, step]
            ratio = ratios[row, step]
            burnt = -mass * math.expm1(-ratio) if ratio else 0.0
            table[1, row, step] = burnt / ratio if ratio else mass
            table[2, row, step] = burnt
            # An absurd trial plan must still leave some mass.
            table[0, row, step + 1] = max(mass - burnt, _LEAST_SHARE * table[0, row, 0])


def thrust_n(fleet: Fleet, delta_v: Array, durations_s: Array) -> Array:
    """Return the constant force over each step. A step of no length has none."""
    per_second = np.divide(1, durations_s, np.zeros_like(durations_s), where=durations_s > 0)
    return np.asarray(delta_v[..., :3] * (mean_masses_kg(fleet, delta_v) * per_second)[..., None])


def delta_v_m_s(fleet: Fleet, thrust_n: Array, durations_s: Array | float) -> Array:
    """Return each step's velocity change under a constant force. It inverts `thrust_n`."""
    burnt_kg = fleet.effort(thrust_n) * durations_s / fleet.exhaust_m_s[:, None]
    after_kg = fleet.mass_kg[:, None] - np.cumsum(burnt_kg, axis=1)
    mean_kg = after_kg * exprel(np.log1p(burnt_kg / after_kg))
    return np.asarray(thrust_n * (durations_s / mean_kg)[..., None])


def delta_v_budget_m_s(fleet: Fleet) -> Array:
    """Return the delta-v in each deputy's tank."""
    limited = np.isfinite(fleet.propellant_kg)
    budget = np.full(len(fleet), np.inf)
    share = fleet.propellant_kg[limited] / fleet.mass_kg[limited]
    budget[limited] = -fleet.exhaust_m_s[limited] * np.log1p(-share)
    return budget


def exprel(x: Array) -> Array:
    """Return (e^x - 1) / x, which is 1 at zero."""
    x = np.where(x, x, 1e-300)
    return np.asarray(np.expm1(x) / x)
