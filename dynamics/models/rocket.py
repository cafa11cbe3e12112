"""The rocket equation: between a step's velocity change and the constant force that gives it.

Planners decide velocity changes, shaped (deputies, steps, 3), because motion and fuel are linear
in them however the mass falls.
"""

import numpy as np

from dynamics.arrays import Array
from dynamics.spacecraft import Fleet


def masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each deputy's mass at every step edge."""
    return _masses_kg(fleet, _log_ratios(fleet, delta_v))


def mean_masses_kg(fleet: Fleet, delta_v: Array) -> Array:
    """Return each step's logarithmic mean mass: its impulse over its velocity change."""
    return burn(fleet, delta_v)[1]


def burn(fleet: Fleet, delta_v: Array) -> tuple[Array, Array, Array]:
    """Return each step's first mass, its mean mass and the mass that it burns, in kg."""
    logs = _log_ratios(fleet, delta_v)
    firsts = _masses_kg(fleet, logs)[:, :-1]
    means = firsts * exprel(logs)
    return firsts, means, means * -logs


def _log_ratios(fleet: Fleet, delta_v: Array) -> Array:
    """Return ln(mass after each step / mass before it) = -effort / exhaust speed."""
    return fleet.effort(delta_v) / -fleet.exhaust_m_s[:, None]


def _masses_kg(fleet: Fleet, logs: Array) -> Array:
    sums = np.zeros((len(logs), logs.shape[1] + 1))
    sums[:, 1:] = logs.cumsum(axis=1)
    # An absurd trial plan must not underflow to no mass at all.
    return np.asarray(fleet.mass_kg[:, None] * np.exp(np.maximum(sums, -100.0)))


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
