"""Cancels a small terminal defect by changing the burns that are already there."""

import numpy as np

from dynamics.arrays import Array, Indices, Mask
from guidance.scp.iterate import Iterate
from guidance.scp.ocp import Ocp

ON_BOUND = 1e-4
"""A command within this share of a bound or a floor is on it."""
_IDENTITY = np.eye(6)


def differential_correction(
    problem: Ocp, iterate: Iterate, deputies: Indices
) -> tuple[Array, Mask]:
    """Return the corrected commands (deputies, steps, inputs), and for whom the correction works.

    The change du minimizes sum |du[k]|^2 / |u[k]| subject to G du = defect. Weighting by each
    burn's size keeps the fuel optimal to first order. A burn on a bound or a floor can only turn.
    Any other input is weighted by its room to the nearer end of its range.
    """
    delta_v = iterate.delta_v.take(deputies, 0)
    count = len(deputies)
    fleet = problem.fleet_of(deputies)
    weights = sizes = fleet.sizes(delta_v)
    held = sizes > iterate.bounds_m_s.take(deputies, 0)[:, :, None] * (1 - ON_BOUND)
    for actuator in problem.actuators:
        if (rests := actuator.held(problem, deputies, sizes)) is not False:
            held |= rests
    free = terminal = iterate.linearization.stacked("rows", deputies)
    if np.count_nonzero(held):
        per_axis = fleet.per_axis[:, None, None]
        along = np.divide(delta_v, sizes, np.zeros(sizes.shape), where=held & (sizes > 0))
        free = terminal - (terminal @ along[..., None]) * (along * ~per_axis)[:, :, None]
        weights = sizes * ~(held & per_axis)
    if (others := delta_v[:, :, 3:]).size:
        weights[:, :, 3:] = np.minimum(others, problem.input_limits_m_s[deputies] - others)
    weights = (weights * problem.enabled.take(deputies, 0)).reshape(count, 1, -1)
    weighted = free.swapaxes(1, 2).reshape(count, 6, -1) * weights
    gramian = weighted @ terminal.swapaxes(2, 3).reshape(count, -1, 6)
    ridge = 1e-12 * gramian.trace(axis1=1, axis2=2) + 1e-100
    defect = (
        iterate.linearization.stacked("whiten", deputies)
        @ iterate.defects_rtn(deputies)[:, :, None]
    )
    dual = np.linalg.solve(gramian + ridge[:, None, None] * _IDENTITY, defect)
    change = (dual.swapaxes(1, 2) @ weighted).reshape(delta_v.shape)
    left = np.abs(defect - gramian @ dual).max(axis=(1, 2))
    works = left < 0.1 * np.abs(defect).max(axis=(1, 2))
    largest = iterate.settings.largest_correction_share * np.abs(delta_v).sum(axis=(1, 2))
    return delta_v + change, works & (np.abs(change).sum(axis=(1, 2)) < largest)
