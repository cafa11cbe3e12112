"""The rocket equation: between a step's velocity change and the constant force that gives it.

Planners decide velocity changes, shaped (deputies, steps, 3), because motion and fuel are linear
in them however the mass falls.
"""

import numpy as np

from dynamics.arrays import Array
from dynamics.spacecraft import Fleet


def masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each deputy's mass at every step edge."""
    spent = np.zeros((len(fleet), delta_v.shape[1] + 1))
    np.cumsum(fleet.effort(delta_v), axis=1, out=spent[:, 1:])
    # An absurd trial plan must not underflow to no mass at all.
    ratio = np.minimum(spent / fleet.exhaust_m_s[:, None], 100)
    return np.asarray(fleet.mass_kg[:, None] * np.exp(-ratio))


def mean_masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each step's logarithmic mean mass: its impulse over its velocity change."""
    ratio = fleet.effort(delta_v) / fleet.exhaust_m_s[:, None]
    return np.asarray(masses_kg(fleet, delta_v)[:, :-1] * exprel(-ratio))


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
    return np.asarray(np.divide(np.expm1(x), x, out=np.ones(np.shape(x)), where=x != 0))
