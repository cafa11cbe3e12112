"""The safety limits that errors can break, and how far off they are looked for."""

from collections.abc import Sequence

from dynamics.errors import InputError
from guidance.scp.constraint import Constraint
from guidance.scp.cut_pool import Limit, limit_of
from guidance.scp.iterate import Iterate

REACH_SIGMAS = 6.5
"""What lies farther off than this has a probability under 1e-10, and is left out."""
MAX_SAMPLES = 400_000


def hazards_of(constraints: Sequence[Constraint], reference: Iterate) -> tuple[Limit, ...]:
    """Return the limits whose breach is unsafe, and not merely a miss."""
    limits = (limit_of(each, reference) for each in constraints)
    return tuple(each for each in limits if each and each.is_safety)


def check_size(count: int, most: int, what: str) -> None:
    if count > most:
        remedy = f"it would take {count:,} {what}, past the limit of {most:,}"
        raise InputError("risk", None, f"{remedy}; use fewer deputies or steps, or less time")
