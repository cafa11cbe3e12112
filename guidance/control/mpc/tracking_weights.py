"""The tracking MPC's weights: the user's own, or by Bryson's rule.

That rule weights each quantity by one over the square of its largest acceptable value. The settling
time is one orbit, or a quarter of `duration_s` if that is shorter. Those values are:

- ROE: the formation's largest error at the start, and at least `tolerance_m`. Lambda gets the drift
  that this much semi-major axis causes in the settling time. If that time is under a radian of the
  orbit, all are divided by its angle.
- Force: `max_thrust_n`. With default weights or no limit, no more than clears the error in the
  settling time.
- Increment: `max_thrust_step_n`, and at most twice that force.
"""

from collections.abc import Sequence

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError, check_number
from guidance.control.mpc.tracking_qp import Tuning
from guidance.problem import Reconfiguration

_LARGEST_WEIGHT = 1e22  # an error of under a millimetre, even in geostationary orbit


def checked_weights(problem: Reconfiguration, state_weights: Sequence[float]) -> Array:
    """Return weights on dimensionless ROE as weights per square metre."""
    if not isinstance(state_weights, Sequence | np.ndarray) or len(state_weights) != 6:
        remedy = "give six numbers, for the dimensionless ROE a, lambda, ex, ey, ix and iy"
        raise InputError("state_weights", state_weights, remedy)
    weights = np.array([
        check_number(f"state_weights[{k}]", weight, 0, _LARGEST_WEIGHT)
        for k, weight in enumerate(state_weights)
    ])  # fmt: skip
    if not weights.any():
        raise InputError("state_weights", state_weights, "give at least one above zero")
    return np.asarray(weights / problem.chief.a_m**2)


def bryson(
    problem: Reconfiguration,
    row: int,
    horizon_steps: int,
    step_n: float,
    errors_m: Array,
    given_weights: Array | None,
) -> Tuning:
    """Return a deputy's weights: each one over the square of the largest acceptable value.

    Santarella, equations 4.9 to 4.11. `errors_m` is each ROE's largest error at the start.
    """
    fleet, chief = problem.fleet, problem.chief
    # An acceleration u moves the ROE at about u / n. More than would clear the error within an
    # orbit, or a quarter of the time, only wastes fuel.
    settle_s = min(chief.period_s, problem.duration_s / 4)
    # A relative semi-major axis clears this many times its size of relative longitude meanwhile.
    reach = np.array([1, max(1.5 * chief.mean_motion_rad_s * settle_s, 1), 1, 1, 1, 1])
    error_m = max((errors_m / reach).max(), problem.tolerance_m)
    # Crossing that distance in under a radian takes a speed that is itself a larger error of ROE.
    error_m /= min(chief.mean_motion_rad_s * settle_s, 1)
    ample_n = fleet.mass_kg[row] * error_m * chief.mean_motion_rad_s / settle_s
    thrust_n = fleet.max_thrust_n[row]
    if given_weights is None or np.isinf(thrust_n):
        thrust_n = min(thrust_n, ample_n)
    return Tuning(
        horizon_steps=horizon_steps,
        axes=np.flatnonzero(fleet.axes[row]),
        error_weights=(error_m * reach) ** -2 if given_weights is None else given_weights,
        thrust_scale_n=float(thrust_n),
        # Within the thrust limit, no increment is larger than a full reversal.
        increment_scale_n=float(min(step_n, 2 * thrust_n)),
        step_n=step_n,
    )
