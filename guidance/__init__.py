"""Plan formation manoeuvres, and fly them through the truth."""

from guidance.control import make_controller
from guidance.control.protocol import Controller, Measurement
from guidance.io.result_file import write_result
from guidance.io.scenario_file import load_scenario
from guidance.obstacles import Obstacle
from guidance.planners import plan
from guidance.problem import Reconfiguration
from guidance.results import Flight, Impulse, Plan
from guidance.simulation.failures import passive_safety
from guidance.simulation.loop import simulate, verify
from guidance.simulation.noise import Noise
from guidance.simulation.scenario import Scenario

__all__ = [
    "Controller",
    "Flight",
    "Impulse",
    "Measurement",
    "Noise",
    "Obstacle",
    "Plan",
    "Reconfiguration",
    "Scenario",
    "load_scenario",
    "make_controller",
    "passive_safety",
    "plan",
    "simulate",
    "verify",
    "write_result",
]
