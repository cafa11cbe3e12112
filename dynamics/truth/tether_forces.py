"""The pull of a chain of damped strings, and the Newton step that solves for it implicitly.

Segment k joins nodes k and k + 1. A node is a row of position and velocity.
"""

from typing import NamedTuple

from dynamics.arrays import Array
from dynamics.compiled import kernel
from dynamics.truth.vectors import Vector, dot, norm, plus, scaled, take

BAND = 6
"""The diagonals in the upper half of the Newton matrix: a node touches only its neighbours."""


class TetherSegment(NamedTuple):
    """One of the equal pieces of a tether: unstretched length, EA, and EA c."""

    length_m: float
    stiffness_n: float
    damping_n_s: float


@kernel
def pull(nodes: Array, k: int, segment: TetherSegment) -> tuple[float, float, float, float, Vector]:
    """Return a segment's tension, its slopes by length and by rate, its length and direction.

    Aliberti, equations 3.15 to 3.20. The damping is limited to the size of the elastic force, so
    that the tension never pushes, and does not jump when a slack segment comes taut.
    """
    span = plus(take(nodes, k + 1, 0), -1.0, take(nodes, k, 0))
    length = norm(span)
    if length <= segment.length_m:
        return 0.0, 0.0, 0.0, segment.length_m, (0.0, 0.0, 0.0)
    along = scaled(1 / length, span)
    spring, damper = segment.stiffness_n / segment.length_m, segment.damping_n_s / segment.length_m
    elastic = spring * (length - segment.length_m)
    viscous = damper * dot(plus(take(nodes, k + 1, 3), -1.0, take(nodes, k, 3)), along)
    if viscous > elastic:
        return 2 * elastic, 2 * spring, 0.0, length, along
    if viscous < -elastic:
        return 0.0, 0.0, 0.0, length, along
    return elastic + viscous, spring, damper, length, along


@kernel
def tensions(nodes: Array, segment: TetherSegment, out: Array) -> None:
    for k in range(len(out)):
        out[k] = pull(nodes, k, segment)[0]


@kernel
def newton_step(
    nodes: Array, mass: Array, lacking: Array, lead_s: float, segment: TetherSegment, band: Array
) -> None:
    """Turn `lacking` into the change of acceleration that balances every node, to first order.

    `lacking` comes as the external less the assumed acceleration, three numbers to a node. A change
    of acceleration moves a node's velocity by `lead_s` times itself, and its position by the
    square. The matrix is M + lead C + lead^2 K, which is banded and positive definite.
    """
    for row in range(len(lacking)):
        lacking[row] *= mass[row // 3]
        band[row, 0] = mass[row // 3]
        for offset in range(1, BAND):
            band[row, offset] = 0.0
    for k in range(len(nodes) - 1):
        tension, spring, damper, length, along = pull(nodes, k, segment)
        across = lead_s * lead_s * tension / length
        axial = lead_s * (lead_s * spring + damper) - across
        for i in range(3):
            row = 3 * k + i
            lacking[row] += tension * along[i]
            lacking[row + 3] -= tension * along[i]
            for j in range(3):
                entry = axial * along[i] * along[j] + (across if i == j else 0.0)
                band[row, 3 + j - i] -= entry
                if j >= i:
                    band[row, j - i] += entry
                    band[row + 3, j - i] += entry
    _solve_banded(band, lacking)


@kernel
def _solve_banded(band: Array, values: Array) -> None:
    """Eliminate in place. LAPACK's banded solver cannot be called from a cached kernel."""
    size = len(values)
    for row in range(size):
        inverse = 1 / band[row, 0]
        width = min(BAND, size - row)
        band[row, 0] = inverse
        for below in range(1, width):
            factor = band[row, below] * inverse
            values[row + below] -= factor * values[row]
            for offset in range(below, width):
                band[row + below, offset - below] -= factor * band[row, offset]
    for row in range(size - 1, -1, -1):
        total = values[row]
        for offset in range(1, min(BAND, size - row)):
            total -= band[row, offset] * values[row + offset]
        values[row] = total * band[row, 0]
