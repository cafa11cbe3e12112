"""The e/i-vector separation of a flown formation (D'Amico and Montenbruck 2006)."""

import numpy as np

from dynamics.arrays import Array
from dynamics.errors import InputError
from dynamics.roe import chief_elements, ei_separation_m, state_rtn_to_roe
from guidance.problem import Reconfiguration

MAX_DEPUTIES = 500  # every pair is looked at


def least_ei_separation_m(
    problem: Reconfiguration, chief_eci: Array, states_rtn: Array
) -> float | None:
    """Return the least radial-normal distance of any pair, in the target's kind of elements.

    None unless the formation is given in ROE. A virtual chief counts only for a lone deputy.
    """
    elements = getattr(problem.slots or problem.initial, "elements", None)
    if elements is None or len(states_rtn) > MAX_DEPUTIES:
        return None
    try:
        roe = state_rtn_to_roe(chief_eci, states_rtn, elements=elements)
        roe_m = roe * chief_elements(chief_eci, elements=elements)[0]
    except InputError:
        return None
    if not problem.virtual_chief or len(roe_m) == 1:
        roe_m = np.vstack([np.zeros(6), roe_m])
    first, second = np.triu_indices(len(roe_m), 1)
    return float(ei_separation_m(roe_m[first] - roe_m[second]).min())
