"""What happens: the nonlinear propagator that checks every plan."""

from dynamics.truth.propagator import FlightEnded, Propagator

__all__ = ["FlightEnded", "Propagator"]
