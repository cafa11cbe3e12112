from dataclasses import replace

import numpy as np
import pytest

from dynamics import InputError, Spacecraft, helix
from guidance import Reconfiguration
from guidance.control.mpc.limits import ThrustLimits


def problem_of(chief, crafts, **settings):
    start = helix(len(crafts), 300, 200)
    return Reconfiguration(chief, crafts, initial=start, duration_s=800, steps=80, **settings)


@pytest.mark.parametrize("step_n", [None, 0.07, 0.6])
def test_every_bound_holds_exactly_whatever_is_asked(chief, craft, step_n):
    crafts = [
        craft,
        replace(craft, thrusters="per-axis", axes="TN"),
        replace(craft, propellant_kg=0.2),
        replace(craft, max_thrust_n=None, thrusters="per-axis", propellant_kg=0.5),
    ]
    problem = problem_of(chief, crafts, coast_windows_s=[(300, 350), (700, 800)])
    limits, fleet, rng = ThrustLimits(problem, step_n), problem.fleet, np.random.default_rng(0)
    thrust, mass = np.zeros((4, 3)), fleet.mass_kg.copy()
    for step, may_thrust in enumerate(problem.may_thrust(problem.times_s)):
        before = thrust
        thrust = limits.hold(step, rng.normal(1, 1, (4, 3)), before, mass)
        if step % 11 == 10:
            thrust = limits.safe(step, before)
        mass -= fleet.effort(thrust) * 10 / fleet.exhaust_m_s
        assert np.abs(thrust - before).max() <= (step_n or np.inf)
        assert (fleet.peak(thrust) <= fleet.max_thrust_n * (1 + 1e-15)).all()
        assert not thrust[~(fleet.axes & may_thrust)].any()
        assert (fleet.mass_kg - mass <= fleet.propellant_kg).all()
    assert (fleet.mass_kg - mass)[2:] == pytest.approx([0.2, 0.5], rel=0.05)


def test_a_command_within_the_bounds_is_left_alone(chief, craft):
    limits = ThrustLimits(problem_of(chief, [replace(craft, propellant_kg=1.0)]), 0.2)
    wanted, before = np.array([[0.3, -0.5, 0.1]]), np.array([[0.2, -0.4, 0.0]])
    assert (limits.hold(3, wanted, before, np.array([20.0])) == wanted).all()


def test_a_least_thrust_is_rounded_to_and_cannot_ramp(chief):
    craft = Spacecraft(20, max_thrust_n=1, min_thrust_n=0.2, isp_s=70, thrusters="per-axis")
    problem, wanted = problem_of(chief, [craft]), np.array([[0.05, -0.15, 0.5]])
    held = ThrustLimits(problem, None).hold(0, wanted, 0 * wanted, np.array([20.0]))
    np.testing.assert_allclose(held, [[0, -0.2, 0.5]])
    with pytest.raises(InputError, match="min_thrust_n"):
        ThrustLimits(problem, 0.1)
