"""What every part of a problem may know about the rest of it."""

from dataclasses import dataclass

from dynamics.environment import Environment
from dynamics.orbits import Orbit


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene:
    """The mission as it was stated. It stays the same when a controller plans again in flight."""

    names: tuple[str, ...]
    """The deputies', in order."""
    chief: Orbit
    """At time zero."""
    virtual_chief: bool
    environment: Environment
    duration_s: float
