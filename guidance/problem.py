"""The problem that every planner and controller solves."""

from dataclasses import dataclass

from guidance.problem_checks import check_geometry, check_settings
from guidance.statement import Statement


@dataclass(frozen=True, eq=False)
class Reconfiguration(Statement):
    """Move deputies from `initial` to the slots of `target`, for the least fuel.

    States are relative to the chief, in its radial, along-track and normal (RTN) axes. Bad input
    raises `InputError`.

    Args:
        chief: The `Orbit` at time zero, its `MeanElements`, or `DeepSpace()`.
        spacecraft: One for all deputies, or one for each.
        initial: A formation, or rows of RTN position (m) and velocity (m/s).
        target: The slots at the final time, in the same forms. A deputy with no slot coasts,
            unless a constraint makes it move.
        duration_s: The final time.
        steps: How many equal steps of constant thrust; by default 24 an orbit, and at least 50.
        keep_out_m: The least distance between any two spacecraft, at every instant.
        keep_out_margin_m: How far inside each constraint on the path planners aim. By default it is
            1% of a keep-out or an obstacle's radius, and 0.3% of `max_distance_m`.
        assign: Whether to choose who takes which slot. Otherwise deputy k takes slot k, and
            any further deputies have none.
        objective: "fuel", "energy" (the integral of squared acceleration), or "balanced" (the
            largest share of its propellant that any deputy burns). The MPC has its own values.
        tolerance_m: The final miss, in position or in each ROE, that counts as arrival.
        velocity_tolerance_m_s: The same for the final velocity. By default it is 10 `tolerance_m`
            / T, and at least 1 mm/s: 5.5 cm/s for 5 m in low orbit. T is the time that the chief
            takes for a radian at perigee, or the duration if that is shorter. In orbit, the
            duration counts as at least 1,000 s.
        max_burns_per_day: How many burns a deputy may start in any 24 hours. A burn is an
            unbroken span of thrust, or an impulse.
        coast_windows_s: Pairs of start and end. No step that overlaps one has thrust.
        max_distance_m: The greatest distance of any deputy from the chief.
        passive_safety_s: How long the keep-out and the obstacles must still hold after any one
            deputy's thrust fails.
        obstacles: Spheres to stay out of.
        constraints: Further `Constraint` objects, ours or your own.
        environment: The forces: by default J2 gravity, or none in deep space.
        chief_spacecraft: The chief's mass and areas; by default the first deputy's.
        virtual_chief: Whether the chief is only a point, which feels gravity alone.
        risk: The greatest probability that a flight breaks any safety limit, under the errors of
            `dispersion` and `noise`. It is from 1e-6 to 0.5.
        dispersion: The errors that last a flight, as far as the guidance is told of them. With
            these or `noise`, a plan has a `prediction`. A `Scenario` with a risk gives its own.
        noise: The same, for the errors of thrust and of the sensors.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_settings(self)
        windows = tuple(tuple(map(float, window)) for window in self.coast_windows_s)
        object.__setattr__(self, "coast_windows_s", windows)
        check_geometry(self)
