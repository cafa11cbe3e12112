"""Plan formation manoeuvres, and fly them through the truth."""

from guidance.constraints.keep_out import KeepOut
from guidance.constraints.path import PathConstraint
from guidance.control import make_controller
from guidance.control.protocol import Controller, Measurement
from guidance.executors import dask_executor, local_executor
from guidance.io.burn_table import write_burns
from guidance.io.campaign_file import write_campaign
from guidance.io.export_c import export_c
from guidance.io.oem_file import write_oem
from guidance.io.result_file import read_result, write_result
from guidance.io.scenario_file import load_scenario
from guidance.io.states import read_states
from guidance.io.timing_file import write_timing
from guidance.navigation.protocol import Navigator
from guidance.obstacles import Obstacle
from guidance.planners import plan
from guidance.planners.impulsive.search import AnomalySearch, search_anomalies
from guidance.planners.trade import Trade, trade_duration
from guidance.problem import Reconfiguration
from guidance.records import Approach, Iteration, Margin, PassiveSafety, Track
from guidance.results import Flight, Impulse, Plan
from guidance.scp.constraint import Constraint
from guidance.scp.settings import ScpSettings
from guidance.simulation.dispersion.campaign import disperse
from guidance.simulation.dispersion.result import Campaign
from guidance.simulation.dispersion.settings import Dispersion
from guidance.simulation.failures import passive_safety
from guidance.simulation.loop import simulate, verify
from guidance.simulation.noise import Noise
from guidance.simulation.scenario import Scenario
from guidance.simulation.timing.result import Timing
from guidance.simulation.timing.study import time_solvers
from guidance.statuses import Status

__all__ = [
    "AnomalySearch",
    "Approach",
    "Campaign",
    "Constraint",
    "Controller",
    "Dispersion",
    "Flight",
    "Impulse",
    "Iteration",
    "KeepOut",
    "Margin",
    "Measurement",
    "Navigator",
    "Noise",
    "Obstacle",
    "PassiveSafety",
    "PathConstraint",
    "Plan",
    "Reconfiguration",
    "Scenario",
    "ScpSettings",
    "Status",
    "Timing",
    "Track",
    "Trade",
    "dask_executor",
    "disperse",
    "export_c",
    "load_scenario",
    "local_executor",
    "make_controller",
    "passive_safety",
    "plan",
    "read_result",
    "read_states",
    "search_anomalies",
    "simulate",
    "time_solvers",
    "trade_duration",
    "verify",
    "write_burns",
    "write_campaign",
    "write_oem",
    "write_result",
    "write_timing",
]
