"""The fuel-optimal MPC: arrival by a given time, then station-keeping."""

from guidance.control.mpc.fuel.controller import FuelMpc

__all__ = ["FuelMpc"]
