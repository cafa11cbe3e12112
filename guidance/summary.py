"""Plans and flights in a few lines of text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dynamics.environment import DEFAULT_EPOCH
from dynamics.errors import one_line

if TYPE_CHECKING:
    from guidance.results import Flight, Plan


def describe_plan(plan: "Plan") -> str:
    return aligned(_common_rows(plan))


def describe_flight(flight: "Flight") -> str:
    return aligned(flight_rows(flight))


def flight_rows(flight: "Flight") -> list[tuple[str, str]]:
    """Return the verdict and the totals, as labels and values."""
    problem, track = flight.problem, flight.track
    rows = _common_rows(flight)
    if track:
        rows.append(("propellant", f"{flight.propellant_kg:.4g} kg"))
    if track and (closest := track.closest):
        who = f"{closest.first} and {closest.second} at {closest.time_s:.0f} s"
        limit = f"keep-out {problem.keep_out_m:g} m"
        rows.append(("closest approach", f"{closest.distance_m:.2f} m, {who} ({limit})"))
    if (failure := flight.passive_safety) and failure.closest:
        who = f"if {failure.closest.first} fails at {failure.failure_time_s:.0f} s"
        rows.append(("after a failure", f"{failure.closest.distance_m:.2f} m, {who}"))
    if flight.ei_separation_m is not None:
        rows.append(("e/i separation", f"{flight.ei_separation_m:.2f} m at the end"))
    if track and track.farthest:
        limit = f"limit {problem.max_distance_m:g} m"
        rows.append(("farthest", f"{track.farthest.distance_m:.2f} m ({limit})"))
    if flight.miss_m is not None:
        rows.append(
            ("largest miss", f"{flight.miss_m:.3g} m (tolerance {problem.tolerance_m:g} m)")
        )
    if (epoch := problem.environment.epoch) != DEFAULT_EPOCH:
        rows.append(("epoch", epoch.isoformat().replace("+00:00", "Z")))
    rows.append(("time", f"{flight.plan_s:.3g} s to plan, {flight.verify_s:.3g} s to verify"))
    return rows


def name_list(names: Sequence[str], most: int = 5) -> str:
    """Return the names as a phrase, cut short if there are many."""
    shown = [*names[:most], f"{len(names) - most} more"] if len(names) > most else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _common_rows(result: "Plan | Flight") -> list[tuple[str, str]]:
    counts = (f"{name.replace('_', ' ')} {n}" for name, n in result.counts.items() if n)
    rows = [
        ("status", ": ".join(filter(None, [result.status, result.message]))),
        ("method", ", ".join([result.method, *counts])),
    ]
    delta_v, bound = result.delta_v_m_s, result.delta_v_lower_bound_m_s
    if delta_v is not None:
        rows.append(("delta-v", f"{delta_v:.4f} m/s"))
    if delta_v is not None and bound:
        side = "above" if delta_v >= bound * (1 - 5e-5) else "below"
        gap = f"delta-v is {abs(delta_v / bound - 1):.2%} {side} it"
        rows.append(("lower bound", f"{bound:.4f} m/s ({gap})"))
    return rows


def aligned(rows: list[tuple[str, str]]) -> str:
    rows = [(one_line(label), value) for label, value in rows]
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:<{width}}  {one_line(value)}" for label, value in rows)
