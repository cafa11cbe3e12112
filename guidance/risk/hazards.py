"""The safety limits, as the two kinds of geometry that an error can break.

A hazard is followed along strands: a pair of bodies, or one deputy, named by two numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from dynamics.arrays import Array, Indices
from dynamics.errors import InputError
from guidance.constraints.path.constraint import PathConstraint
from guidance.constraints.path.limit import Cone
from guidance.constraints.separation.bodies import Bodies
from guidance.constraints.separation.limit import DistanceRows
from guidance.records.figures import Status
from guidance.risk.covariance import Covariance
from guidance.scp.constraint import Constraint
from guidance.scp.iterate import Iterate
from guidance.scp.sampling import instants, sample_places, split

REACH_SIGMAS = 6.5
"""What lies farther off than this has a probability under 1e-10, and is left out."""
MAX_SAMPLES, _MOST_SCREENED = 400_000, 5_000_000


class Hazard(Protocol):
    @property
    def forbids(self) -> bool:
        """Whether the state must stay outside each cone, and not inside."""

    def following(self, reference: Iterate) -> Self: ...

    def samples(self, covariance: Covariance) -> tuple[Indices, Array]:
        """Return strands (samples, 2) and places, wherever the limit is within reach of errors."""

    def at(self, strands: Indices, places: Array) -> tuple[Indices, Indices, Cone]:
        """Return the owners and cutoffs, as in `Cuts`, and the limit about the reference."""

    def describe(self, strand: Indices) -> str: ...


def hazards_of(constraints: Sequence[Constraint], reference: Iterate) -> tuple[Hazard, ...]:
    """Return the limits whose breach is unsafe, and not merely a miss."""
    found: list[Hazard] = []
    for each in constraints:
        if isinstance(each, PathConstraint):
            found += [_OwnState(each, reference)] if each.status == Status.UNSAFE else []
        elif isinstance(rows := each.linearize(reference, None), DistanceRows):
            found.append(_Distances(rows.bodies))
    return tuple(found)


def check_size(count: int, most: int, what: str) -> None:
    if count > most:
        remedy = f"it would take {count:,} {what}, past the limit of {most:,}"
        raise InputError("risk", None, f"{remedy}; use fewer deputies or steps, or less time")


@dataclass(frozen=True, eq=False)
class _Distances:
    bodies: Bodies
    forbids = True

    def following(self, reference: Iterate) -> Self:
        return replace(self, bodies=self.bodies.following(reference))

    def samples(self, covariance: Covariance) -> tuple[Indices, Array]:
        bodies = self.bodies
        spreads = covariance.spreads_m(bodies.owners, bodies.cutoffs)
        widest = REACH_SIGMAS * np.sqrt(2) * spreads.max()
        passing, intervals, shares = bodies.approaches(bodies.radii_m + widest)
        pairs, nodes = np.unique(passing, axis=0), np.arange(spreads.shape[1])
        check_size(len(pairs) * len(nodes), _MOST_SCREENED, "distances of near pairs")
        first, second = pairs.T
        rooms = np.linalg.norm(bodies.paths[first, :, :3] - bodies.paths[second, :, :3], axis=2)
        rooms -= bodies.pair_radii_m(pairs)[:, None]
        row, node = np.nonzero(rooms < REACH_SIGMAS * np.hypot(spreads[first], spreads[second]))
        strands = np.vstack([pairs[row], pairs[row], passing])
        places = np.concatenate([node, node + 0.5, intervals + shares])
        start, end = bodies.windows[strands[:, 1]].T
        if bodies.span is not None and len(strands):
            start, end = np.maximum(start, bodies.span[0]), np.minimum(end, bodies.span[1])
        counts = (start <= places) & (places <= end)
        return strands[counts], places[counts]

    def at(self, strands: Indices, places: Array) -> tuple[Indices, Indices, Cone]:
        bodies, count = self.bodies, len(places)
        lines = bodies.relative(strands, *split(bodies.transfer, places))[:, :3]
        matrices = np.broadcast_to(np.eye(3, 6), (count, 3, 6))
        cone = Cone(bodies.pair_radii_m(strands), np.zeros((count, 6)), lines, matrices)
        return bodies.owners[strands], bodies.cutoffs[strands], cone

    def describe(self, strand: Indices) -> str:
        return " and ".join(map(self.bodies.name, strand))


@dataclass(frozen=True, eq=False)
class _OwnState:
    limit: PathConstraint
    reference: Iterate

    @property
    def forbids(self) -> bool:
        return self.limit.forbids_region

    def following(self, reference: Iterate) -> Self:
        return replace(self, reference=reference)

    def samples(self, covariance: Covariance) -> tuple[Indices, Array]:
        transfer, limit = self.reference.transfer, self.limit
        places = sample_places(transfer, limit.from_s, limit.end_s)
        places = np.union1d(places[places % 0.5 == 0], [*places[:1], *places[-1:]])
        deputies = limit.rows(transfer.scene).repeat(len(places))
        strands = np.column_stack([deputies, np.full_like(deputies, -1)])
        return strands, np.resize(places, len(strands))

    def at(self, strands: Indices, places: Array) -> tuple[Indices, Indices, Cone]:
        transfer = self.reference.transfer
        cone = self.limit.region(instants(transfer, self.reference.paths, strands[:, 0], places))
        return strands, np.full_like(strands, len(transfer.open_steps)), cone

    def describe(self, strand: Indices) -> str:
        return f"the {self.limit.type} of {self.reference.transfer.scene.names[strand[0]]}"
