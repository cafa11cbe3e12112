"""The constraints that a scenario can name."""

from collections.abc import Mapping

from guidance.constraints.keep_out import KeepOut
from guidance.scp.constraint import Constraint

CONSTRAINTS: Mapping[str, type[Constraint]] = {"keep-out": KeepOut}
"""By the `type` of a `[[constraints]]` entry. The entry's other keys are the class's fields."""
