"""A limited supply of propellant."""

from dataclasses import dataclass

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.spacecraft import Fleet
from guidance.scp.actuator import Actuator
from guidance.scp.subproblem import Subproblem
from guidance.scp.transfer import Transfer

# Kept back from each tank, as a share of the mass, so that rounding cannot run it dry.
_RESIDUE = 1e-12
# A solve stays inside the budget by more than its tolerance and the later correction.
_PLANNED_SHARE = 1 - 1e-5


@dataclass(frozen=True)
class Tank(Actuator):
    """`propellant_kg`, which bounds the sum of the commands' sizes by the rocket equation."""

    def bound(
        self, transfer: Transfer, deputies: Indices, mass_kg: Array, bounds_m_s: Array
    ) -> Array:
        return np.where(transfer.budgets_m_s[deputies, None] > 0, bounds_m_s, 0.0)

    def constrain(self, program: Subproblem) -> None:
        budgets = program.transfer.budgets_m_s[program.deputies]
        build = program.assembly
        limited = program.can_bind(budgets[:, None])[:, 0]
        rows = np.zeros_like(program.programs)
        rows[limited] = build.at_most(program.programs[limited], budgets[limited] * _PLANNED_SHARE)
        counted = limited[program.size_members]
        build.put(rows[program.size_members[counted]], program.sizes[counted], 1.0)

    def project(self, transfer: Transfer, deputies: Indices, delta_v: Array) -> Array:
        budgets = transfer.budgets_m_s[deputies]
        spent = transfer.fleet_of(deputies).effort(delta_v).sum(axis=1)
        kept = np.divide(budgets, spent, np.ones_like(spent), where=spent > budgets)
        return np.asarray(delta_v * kept[:, None, None])

    def deliver(self, fleet: Fleet, span_s: Array, thrust_n: Array, mass_kg: Array) -> Array:
        dry_kg = fleet.mass_kg * (1 + _RESIDUE) - fleet.propellant_kg
        left_kg = np.maximum(mass_kg - dry_kg, 0)
        burnt_kg = fleet.effort(thrust_n) * (span_s[1] - span_s[0]) / fleet.exhaust_m_s
        share = np.divide(left_kg, burnt_kg, np.ones_like(left_kg), where=burnt_kg > left_kg)
        return np.asarray(thrust_n * share[:, None])
