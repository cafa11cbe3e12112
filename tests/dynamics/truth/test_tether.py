"""The tether's truth against order conditions, SciPy, conservation laws and the propagator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from dynamics import Environment, Orbit, Spacecraft
from dynamics.constants import EARTH_RADIUS, EARTH_SPIN, MU
from dynamics.frames import rtn_axes
from dynamics.spacecraft import Fleet
from dynamics.truth import FlightEnded, Propagator, tether
from dynamics.truth.tether import TetherPropagator, ram_pressure_pa
from dynamics.truth.tether_forces import BAND, TetherSegment, newton_step, pull
from dynamics.truth.tether_kernel import EMBEDDED, MATRIX

ORBIT = Orbit(6_940_500, 0.01, 30)
TWO_BODY = Environment(gravity="point-mass")
MASS = np.array([100.0, 2.0, 2.0, 60.0])
SEGMENT = TetherSegment(100.0, 47_312.0, 47.312)


def chain(offsets, segment=SEGMENT, step_error_m=1e-7):
    nodes = Fleet.of([Spacecraft(mass) for mass in MASS])
    return TetherPropagator(ORBIT.eci, offsets, nodes, segment, TWO_BODY, step_error_m)


def jerked():
    """A bent, slack chain whose ends fly apart, so that every segment snaps several times."""
    offsets = np.zeros((4, 6))
    offsets[:, 0], offsets[:, 1] = 99.9 * np.arange(-1.5, 2), [0, 1, -0.5, 0]
    offsets[:, 3], offsets[:, 5] = [-0.02, 0, 0, 0.03], [0, 0.01, 0, 0]
    return offsets


def scipy_rates(_, flat):
    """Aliberti's equations 3.15 to 3.20 and 3.30, with no code of the product."""
    rows = flat.reshape(-1, 2, 3)
    chief, (positions, velocities) = rows[0, 0], rows[1:].swapaxes(0, 1)
    at = np.vstack([chief, chief + positions])
    pulls = -MU * at / np.linalg.norm(at, axis=1, keepdims=True) ** 3
    pulls[1:] -= pulls[0]
    spans = np.diff(positions, axis=0)
    lengths = np.linalg.norm(spans, axis=1, keepdims=True)
    elastic = 47_312 * np.maximum(lengths / 100 - 1, 0)
    viscous = 47.312 * (np.diff(velocities, axis=0) * spans / lengths).sum(1, keepdims=True) / 100
    tension = (elastic + np.clip(viscous, -elastic, elastic)) * spans / lengths
    pulls[1:-1] += tension / MASS[:-1, None]
    pulls[2:] -= tension / MASS[1:, None]
    return np.stack([rows[:, 1], pulls], axis=1).ravel()


def test_the_method_has_order_four_and_its_estimate_order_three():
    a, c = MATRIX, MATRIX.sum(axis=1)
    trees = [c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c]
    exact = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    assert trees @ a[-1] == pytest.approx(exact, abs=1e-14)  # rounding
    assert trees[:4] @ EMBEDDED == pytest.approx(exact[:4], abs=1e-14)


@pytest.mark.slow
def test_snaps_converge_on_scipys_solution():
    start = np.vstack([ORBIT.eci, jerked()]).ravel()
    solved = solve_ivp(scipy_rates, (0, 15), start, "LSODA", rtol=1e-13, atol=1e-11)
    expected, errors = solved.y[:, -1].reshape(-1, 6)[1:, :3], []
    for step_error_m in (1e-5, 1e-7, 1e-9):
        truth = chain(jerked(), step_error_m=step_error_m)
        truth.advance(15.0)
        errors.append(np.abs(truth.offsets_eci[:, :3] - expected).max())
    least, most = truth.tension_range_n
    assert least == 0
    assert most > 1
    # Each hundredfold tighter step gains at least fivefold. Without the estimate for
    # switches the last error is 2e-4 m.
    assert errors[0] > 5 * errors[1] > 25 * errors[2]
    assert errors[2] < 3e-5


def relative_energy(truth, segment):
    """Of the motion about the centre of mass, with the tide's potential to second order."""
    rows = truth.offsets_eci - np.average(truth.offsets_eci, 0, MASS)
    lengths = np.linalg.norm(np.diff(rows[:, :3], axis=0), axis=1)
    stored = segment.stiffness_n / 100 * (np.maximum(lengths - 100, 0) ** 2).sum()
    radius = np.linalg.norm(truth.chief_eci[:3])
    tide = (rows[:, :3] ** 2).sum(axis=1) - 3 * (rows[:, :3] @ truth.chief_eci[:3] / radius) ** 2
    return (MASS @ ((rows[:, 3:] ** 2).sum(axis=1) + MU / radius**3 * tide) + stored) / 2


def test_snaps_keep_energy_and_momentum_and_damping_takes_only_energy():
    # So far out, the turning tide does no work that could hide a loss.
    far, nodes = Orbit(1e9).eci, Fleet.of([Spacecraft(mass) for mass in MASS])
    kept = []
    for segment in (SEGMENT._replace(damping_n_s=0.0), SEGMENT):
        truth = TetherPropagator(far, jerked(), nodes, segment, TWO_BODY, 1e-9)
        energy = relative_energy(truth, segment)
        truth.advance(30.0)
        before, after = jerked(), truth.offsets_eci
        assert MASS @ after[:, 3:] == pytest.approx(MASS @ before[:, 3:], abs=3e-7)  # the tide
        turning = [MASS @ np.cross(each[:, :3], each[:, 3:]) for each in (before, after)]
        assert turning[1] == pytest.approx(turning[0], abs=1e-5)  # of 1 kg m^2/s
        kept.append(relative_energy(truth, segment) / energy)
    # A switch may err by 1e-9 m in a step of 1 ms: 1e-6 m/s, against speeds of 0.03 m/s.
    assert kept[0] == pytest.approx(1, abs=2 * 1e-6 / 0.03)
    assert 0.5 < kept[1] < 0.999


@pytest.mark.parametrize(
    ("length", "rate", "tension"),
    [(100.1, 0, 47.312), (100.1, 1, 47.78512), (99.9, 50, 0), (100.001, -5, 0), (0, 0, 0)],
)
def test_a_segment_pulls_and_never_pushes(length, rate, tension):
    nodes = np.array([[0.0] * 6, [length, 0, 0, rate, 3, 0]])
    assert pull(nodes, 0, SEGMENT)[0] == pytest.approx(tension)


def test_a_newton_step_solves_the_linearized_equations():
    random, lead = np.random.default_rng(1), 0.3
    nodes = random.normal(0, 0.1, (4, 6))
    nodes[:, 0] += 101 * np.arange(4)
    nodes[:, 3:] = 0  # the matrix leaves out how a sideways velocity turns into stretch

    def unbalanced(change):
        moved = nodes + np.hstack([lead**2 * change, lead * change])
        rates = scipy_rates(0, np.vstack([[1e20, 0, 0, 0, 0, 0], moved]).ravel())
        return rates.reshape(-1, 6)[1:, 3:] - change

    wanted = random.normal(0, 1e-4, (4, 3))
    change = (-unbalanced(wanted)).ravel()
    newton_step(nodes, MASS, change, lead, SEGMENT, np.empty((12, BAND)))
    assert change == pytest.approx(wanted.ravel(), abs=1e-8)  # second order, in 1e-4


@pytest.mark.parametrize(
    "air", [{"atmosphere": "harris-priester"}, {"atmosphere": "msis", "f107_sfu": 150, "ap": 10}]
)
def test_slack_nodes_fly_as_free_spacecraft_do(air):
    if air["atmosphere"] == "msis":
        pytest.importorskip("pymsis")
    environment = Environment(gravity="jgm3", degree=4, solar_pressure=True, sun_moon=True, **air)
    crafts = [Spacecraft(20, isp_s=70, drag_area_m2=1, srp_area_m2=2), Spacecraft(5)]
    chief, offsets = Orbit(6.75e6, 0.001, 97).eci, np.array([[50.0, 0, 9, 0, 0.1, 0], [0.0] * 6])
    thrust, push = np.array([[[1, -2, 3], [0, 0, 1]], [[0, 1, 0], [1, 0, 0]]]) * 1e-3
    free = Propagator(
        [chief, *(chief + offsets)], [crafts[0], *crafts], environment, virtual_chief=True
    )
    free.advance(3000.0, *(np.vstack([[0, 0, 0], each]) for each in (thrust, push)))
    long = SEGMENT._replace(length_m=1e5)
    truth = TetherPropagator(chief, offsets, Fleet.of(crafts), long, environment, 1e-6)
    truth.advance(3000.0, thrust, push)
    expected = free.states_eci[1:, :3] - free.states_eci[0, :3]
    # The drag moves a node by 200 m, and MSIS is sampled at other times in the two.
    assert truth.offsets_eci[:, :3] == pytest.approx(expected, abs=0.02)
    assert truth.chief_eci[:3] == pytest.approx(free.states_eci[0, :3], abs=0.02)
    assert truth.mass_kg == pytest.approx(free.mass_kg[1:], rel=1e-12)
    assert truth.delta_v_m_s == pytest.approx(free.delta_v_m_s[1:], rel=1e-9)


def test_a_straightened_tether_takes_long_steps_however_stiff():
    axes, rate = rtn_axes(ORBIT.eci)
    for stiffness in (5e4, 1e8):
        truth = chain(jerked(), SEGMENT._replace(stiffness_n=stiffness), 1e-6)
        truth.straighten(axes[0], rate * axes[1])
        start = truth.tension_n
        truth.advance(100.0)
        assert truth.tension_n == pytest.approx(start, rel=2e-3)  # the tide barely changes
        assert truth.steps < 100  # an explicit method would need thousands


def test_a_flight_past_the_limit_of_work_ends_with_a_remedy(monkeypatch):
    monkeypatch.setattr(tether, "MAX_NODE_STEPS", 100)
    with pytest.raises(FlightEnded, match="fewer lumps"):
        chain(jerked()).advance(15.0)


def test_an_empty_tank_ends_the_flight():
    nodes = Fleet.of([Spacecraft(10), Spacecraft(10, isp_s=70, propellant_kg=0.01)])
    truth = TetherPropagator(ORBIT.eci, jerked()[:2], nodes, SEGMENT, TWO_BODY, 1e-6)
    with pytest.raises(FlightEnded, match="empty-tank: spacecraft 1"):
        truth.advance(10.0, np.ones((2, 3)))


def test_ram_pressure_is_half_the_density_times_the_airspeed_squared():
    air = {"density_kg_m3": 1e-10, "reference_altitude_m": 3e5, "scale_height_m": 5e4}
    orbit, times = Orbit(EARTH_RADIUS + 3e5), np.array([0.0, 1000.0])
    airspeed = (orbit.mean_motion_rad_s - EARTH_SPIN) * orbit.a_m
    environment = replace(TWO_BODY, atmosphere="exponential", **air)
    found = ram_pressure_pa(environment, times, orbit.eci_at(times))
    assert found == pytest.approx(0.5e-10 * airspeed**2, rel=1e-9)
