"""The user's problem, and its way to the optimal control problem that the engine solves."""

from guidance.problem.reconfiguration import Reconfiguration as Reconfiguration
