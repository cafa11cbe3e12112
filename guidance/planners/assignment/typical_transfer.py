"""What the costs of an assignment are linearized about."""

from dataclasses import replace

import numpy as np
import scipy

from dynamics.arrays import Array
from guidance.progress import watching
from guidance.scp.iterate import Iterate
from guidance.scp.laps import solve_over_laps
from guidance.scp.ocp import Ocp
from guidance.scp.relinearization import relinearized
from guidance.scp.settings import ScpSettings


def is_far(ocp: Ocp, targets: Array, settings: ScpSettings) -> bool:
    """Return whether the chief's response cannot serve."""
    farthest_m = np.abs(np.vstack([ocp.initial_rtn, targets])[:, :3]).max()
    return not ocp.is_linear and bool(
        ocp.nonlinearity(farthest_m) >= settings.shared_response_error
    )


def free_arrivals(ocp: Ocp, targets: Array) -> Array:
    """Return where no thrust would lead, as seen from each deputy's path to its nearest slot."""
    everyone, scale, linear = ocp.everyone, ocp.to_metres, ocp.linear_coasts
    nearest = targets[scipy.spatial.KDTree(targets * scale).query(ocp.initial_rtn * scale)[1]]
    guess = ocp.least_squares(nearest)
    arrivals = ocp.fly(everyone, guess)[:, ocp.arrival_node]
    arrivals -= ocp.linearization.effect(everyone, guess)
    # An absurd transfer says nothing about the others.
    is_sane = np.abs((arrivals - linear) * scale).max(axis=1) < 0.1 * ocp.model.chief.a_m
    return np.where(is_sane[:, None], arrivals, linear)


def far_transfers(ocp: Ocp, targets: Array, settings: ScpSettings) -> Iterate:
    """Return each deputy's transfer to its nearest slot, with a response of its own."""
    nearest = targets[scipy.spatial.KDTree(targets[:, :3]).query(ocp.initial_rtn[:, :3])[1]]
    with watching(None):
        result = solve_over_laps(replace(ocp.only(ocp.everyone), goals_rtn=nearest), settings)
    if result.failure:
        raise result.failure
    return relinearized(result.iterate, ocp.everyone, is_slow=True, may_share=False)[0]


def middle(states: Array, to_metres: Array) -> int:
    """Return which state is nearest to the mean."""
    return int(np.linalg.norm((states - states.mean(axis=0)) * to_metres, axis=1).argmin())


def about_the_middle(
    ocp: Ocp, targets: Array, settings: ScpSettings
) -> tuple[Ocp, Array, Array] | None:
    """Return the problem, its slots and its free arrivals, about one transfer that is far out.

    That is from the middle of the swarm to the middle of the target. States are then measured in
    elements about that slot. None if either is too wide for the one response to serve.
    """
    row, slot = middle(ocp.initial_rtn, ocp.to_metres), middle(targets, ocp.to_metres)
    ways = np.vstack([ocp.initial_rtn - ocp.initial_rtn[row], targets - targets[slot]])
    if ocp.nonlinearity(np.abs(ways[:, :3]).max()) >= settings.shared_response_error:
        return None
    typical = far_transfers(ocp.only(np.array([row])), targets[[slot]], settings)
    linear = typical.linearization
    commands = typical.delta_v.repeat(len(ocp.fleet), axis=0)
    arrivals = ocp.fly(ocp.everyone, commands)[:, ocp.arrival_node]
    ends, coasts = (
        -ocp.model.difference(ocp.final_chief_eci, each, np.tile(targets[slot], (len(each), 1)))
        for each in (targets, arrivals)
    )
    coasts -= linear.effect(np.array([0]), typical.delta_v)
    return replace(ocp, response=linear.responses[0], linear=True), ends, coasts
